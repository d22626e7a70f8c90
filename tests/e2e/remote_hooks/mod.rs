//! Hooks from git repositories that the tests make, with packages from an index on loopback.

mod environments;
mod lefthook;
mod pins;
mod running;

use std::os::unix::fs::symlink;
use std::path::PathBuf;

use serde_json::json;

use crate::support::{Finished, Project, Report, Started, tools};

const CONFIG: &str = ".pre-commit-config.yaml";
const MANIFEST: &str = ".pre-commit-hooks.yaml";

/// A user with no version manager, so that every machine gives the same tools.
struct User {
    project: Project,
    search_path: String,
    index: Option<Started>,
}

impl User {
    fn new() -> Self {
        let project = Project::new("");
        std::fs::remove_file(project.path("pinfold.toml")).unwrap();
        let search_path = format!(
            "{}:/usr/bin:/bin:/usr/local/bin",
            project.home.join("bin").display()
        );
        std::fs::create_dir(project.home.join("bin")).unwrap();
        Self {
            project,
            search_path,
            index: None,
        }
    }

    /// Serves the packages, and names that server in the user's settings for pip and npm.
    fn with_index(mut self) -> Self {
        let (project, served) = (&self.project, self.project.elsewhere.join("index"));
        project.write(served.join("simple/.keep"), "");
        for file in tools::hook_packages()
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap())
        {
            let name = file.file_name().into_string().unwrap();
            let directory = served
                .join("simple")
                .join(name.split('-').next().unwrap().replace('_', "-"));
            project.write(directory.join(".keep"), "");
            symlink(file.path(), directory.join(name)).unwrap();
        }
        let arguments = ["-u", "-m", "http.server", "0", "--bind", "127.0.0.1"];
        let mut command = project.command(
            "sh",
            &[
                &["-c", "exec /usr/bin/python3 \"$@\" >&2", "sh"],
                arguments.as_slice(),
            ]
            .concat(),
        );
        let mut server = Started::new(command.current_dir(&served));
        server.wait_for_output("/) ...");
        let said = server.stderr_so_far();
        let url = said.split(['(', ')']).nth(1).unwrap();
        let version = json!({ "name": "prettier", "version": "3.6.2", "bin": { "prettier": "bin/prettier.cjs" }, "dist": { "tarball": format!("{url}simple/prettier/prettier-3.6.2.tgz") } });
        project
            .write(served.join("prettier"), json!({ "name": "prettier", "dist-tags": { "latest": "3.6.2" }, "versions": { "3.6.2": version } }).to_string())
            .write(project.home.join(".config/pip/pip.conf"), format!("[global]\nindex-url = {url}simple\n"))
            .write(project.home.join(".npmrc"), format!("registry={url}\naudit=false\nupdate-notifier=false\n"));
        self.index = Some(server);
        self
    }

    fn with_uv(self) -> Self {
        std::fs::copy(tools::python_tool("uv"), self.project.home.join("bin/uv")).unwrap();
        self
    }

    fn repository(&self, name: &str) -> PathBuf {
        self.project.elsewhere.join(name)
    }

    /// Commits the files there as `v1`, and returns that commit.
    fn publish(&self, name: &str, files: &[(&str, &str)]) -> String {
        let directory = self.repository(name);
        for (path, content) in files {
            self.project.write_executable(directory.join(path), content);
        }
        let git = |arguments: &[&str]| {
            self.project
                .git(&[&["-C", directory.to_str().unwrap()], arguments].concat())
        };
        git(&["init", "--quiet"]);
        git(&["add", "--all"]);
        git(&["commit", "--quiet", "--allow-empty", "--message=release"]);
        git(&["tag", "--force", "--annotate", "--message=release", "v1"]);
        git(&["rev-parse", "HEAD"]).trim().to_owned()
    }

    /// One hook, which is named as its repository is.
    fn publish_hook(&self, name: &str, keys: &str, files: &[(&str, &str)]) -> String {
        let manifest = format!("- {{ id: {name}, name: {name}, {keys} }}\n");
        self.publish(name, &[&[(MANIFEST, manifest.as_str())], files].concat())
    }

    /// Each hook comes with its further keys.
    fn configure(&self, hooks: &[(&str, &str)]) -> &Self {
        let entry = |(name, keys): &(&str, &str)| {
            format!(
                "- repo: {}\n  rev: v1\n  hooks: [{{ id: {name}, {keys} }}]\n",
                self.repository(name).display()
            )
        };
        self.project
            .write(
                CONFIG,
                "repos:\n".to_owned() + &hooks.iter().map(entry).collect::<String>(),
            )
            .commit_all();
        self
    }

    #[track_caller]
    fn pinfold(&self, arguments: &[&str]) -> Finished {
        Started::new(
            self.project
                .pinfold_command(arguments)
                .env("PATH", &self.search_path),
        )
        .finish()
    }

    #[track_caller]
    fn run(&self) -> Report {
        self.pinfold(&["run", "--json"]).report()
    }

    /// The names of the clones and environments that count.
    fn stored(&self) -> Vec<String> {
        let slots = self
            .project
            .home
            .join(".cache/pinfold/hooks")
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap());
        let mut names: Vec<_> = slots
            .filter(|slot| slot.path().join("ready").exists())
            .map(|slot| slot.file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }
}

/// `setup.py`, as mirrors of tools have it.
fn package(name: &str, before: &str, keys: &str) -> String {
    format!(
        "{before}\nfrom setuptools import setup\nsetup(name='hook-{name}', version='1', {keys})\n"
    )
}

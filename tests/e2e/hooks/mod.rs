//! Hooks, as the real git fires them.

mod budget;
mod builtins;
mod commit;
mod conditions;
mod events;
mod fixers;
mod install;
mod push;
mod safety;
mod trust;

use crate::support::{Finished, Project, Started};

impl Project {
    /// A repository that has committed this workflow and installed its hooks.
    fn hooked(workflow: &str) -> Self {
        let project = Self::new(workflow);
        project.commit_all().pinfold(&["install"]).exits(0);
        project
    }

    /// The same, for one job on pre-commit.
    fn on_commit(keys: &str) -> Self {
        Self::hooked(&format!("[jobs.job]\non = 'pre-commit'\n{keys}"))
    }

    fn trusted(self) -> Self {
        self.pinfold(&["trust", "--always"]).exits(0);
        self
    }

    fn stage(&self, path: &str, content: impl AsRef<[u8]>) -> &Self {
        self.write(path, content)
            .git(&["--literal-pathspecs", "add", "--", path]);
        self
    }

    fn start_git(&self, arguments: &[&str]) -> Started {
        Started::new(&mut self.command("git", arguments))
    }

    #[track_caller]
    fn try_git(&self, arguments: &[&str]) -> Finished {
        self.start_git(arguments).finish()
    }

    #[track_caller]
    fn commit(&self) -> Finished {
        self.try_git(&["commit", "--allow-empty", "--message=work"])
    }

    fn staged(&self, path: &str) -> String {
        self.git(&["show", &format!(":{path}")])
    }

    fn committed(&self, path: &str) -> String {
        self.git(&["show", &format!("HEAD:{path}")])
    }

    fn status(&self) -> String {
        self.git(&["status", "--short"])
    }

    /// Adds a bare repository as `origin`, and pushes what there is without hooks.
    fn with_remote(self) -> Self {
        self.git(&["init", "--quiet", "--bare", "../remote.git"]);
        self.git(&["remote", "add", "origin", "../remote.git"]);
        self.git(&[
            "push",
            "--quiet",
            "--no-verify",
            "--set-upstream",
            "origin",
            "main",
        ]);
        self
    }
}

impl Finished {
    /// What the job named `job` printed in a hook.
    fn log(&self) -> String {
        self.stderr
            .split_inclusive('\n')
            .filter_map(|line| line.strip_prefix("[job] "))
            .collect()
    }

    #[track_caller]
    fn says(self, part: &str) -> Self {
        crate::support::assert_has(&self.all(), part);
        self
    }
}

/// A job that fails on the word, in a sandbox or outside.
const FORBID: &str = "files = '*.txt'\nrun = '! grep -H forbidden {files}'";

/// Each place that treats a commit's files in its own way.
const PLACES: [&str; 3] = ["", "isolation = 'relaxed'", "runs-on = 'local'"];

//! A directory to run pinfold in, beside a home directory of its own.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Finished, Report, Started, tools};

pub const PINFOLD: &str = env!("CARGO_BIN_EXE_pinfold");

pub struct Project {
    pub root: PathBuf,
    pub home: PathBuf,
    /// A directory that is neither the root nor the home.
    pub elsewhere: PathBuf,
    _base: tempfile::TempDir,
}

impl Project {
    pub fn outside_git(workflow: &str) -> Self {
        let base = tempfile::tempdir().unwrap();
        let [root, home, elsewhere] = ["my project", "home", "elsewhere"]
            .map(|name| base.path().canonicalize().unwrap().join(name));
        // Compiled code is shared between tests, or each would wait for the shell.
        let compiled = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compiled");
        for directory in [&root, &elsewhere, &compiled, &home.join(".cache/pinfold")] {
            fs::create_dir_all(directory).unwrap();
        }
        symlink(compiled, home.join(".cache/pinfold/compiled")).unwrap();
        let project = Self {
            root,
            home,
            elsewhere,
            _base: base,
        };
        project.write("pinfold.toml", workflow);
        project
    }

    pub fn new(workflow: &str) -> Self {
        let project = Self::outside_git(workflow);
        project.write(
            project.home.join(".gitconfig"),
            "[user]\nname = test\nemail = test@example.org\n",
        );
        project.git(&["init", "--quiet", "--initial-branch=main"]);
        project
    }

    /// A repository whose one job is `job`, with these keys.
    pub fn with_job(keys: &str) -> Self {
        Self::new(&format!("[jobs.job]\n{keys}\n"))
    }

    pub fn set_job(&self, keys: &str) -> &Self {
        self.write("pinfold.toml", format!("[jobs.job]\n{keys}\n"))
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(&path).parent().unwrap()).unwrap();
        fs::write(self.path(path), content).unwrap();
        self
    }

    pub fn write_executable(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> &Self {
        self.write(&path, content).set_mode(path, 0o755)
    }

    pub fn set_mode(&self, path: impl AsRef<Path>, mode: u32) -> &Self {
        fs::set_permissions(self.path(path), fs::Permissions::from_mode(mode)).unwrap();
        self
    }

    pub fn mode(&self, path: impl AsRef<Path>) -> u32 {
        fs::metadata(self.path(path)).unwrap().permissions().mode() & 0o7777
    }

    pub fn link(&self, path: impl AsRef<Path>, target: impl AsRef<Path>) -> &Self {
        symlink(target, self.path(path)).unwrap();
        self
    }

    pub fn add_guest(&self, name: &str) -> &Self {
        self.write(name, fs::read(tools::guest(name)).unwrap())
    }

    pub fn configure(&self, settings: &str) -> &Self {
        self.write(self.home.join(".config/pinfold/config.toml"), settings)
    }

    pub fn forget_compiled_code(&self) -> &Self {
        fs::remove_file(self.home.join(".cache/pinfold/compiled")).unwrap();
        self
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    pub fn has(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    /// Everything in the work tree: each path with its kind, and its bytes or target.
    pub fn snapshot(&self) -> BTreeMap<PathBuf, String> {
        let (mut found, mut unvisited) = (BTreeMap::new(), vec![self.root.clone()]);
        while let Some(path) = unvisited.pop() {
            let description = if path.is_symlink() {
                format!("link to {}", path.read_link().unwrap().display())
            } else if path.is_dir() {
                let children = fs::read_dir(&path)
                    .unwrap()
                    .map(|child| child.unwrap().path());
                unvisited.extend(children.filter(|child| *child != self.path(".git")));
                "directory".to_owned()
            } else {
                format!(
                    "{:o} {}",
                    self.mode(&path) & 0o700,
                    fs::read(&path).unwrap().escape_ascii()
                )
            };
            found.insert(
                path.strip_prefix(&self.root).unwrap().to_owned(),
                description,
            );
        }
        found
    }

    pub fn command(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> Command {
        let path = format!(
            "{}:{}",
            Path::new(PINFOLD).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(&self.root)
            .stdin(Stdio::null())
            .env_clear();
        command
            .env("PATH", path)
            .env("HOME", &self.home)
            .env("GIT_CONFIG_NOSYSTEM", "1");
        command
    }

    pub fn pinfold_command(&self, arguments: &[&str]) -> Command {
        self.command(PINFOLD, arguments)
    }

    pub fn start(&self, arguments: &[&str]) -> Started {
        Started::new(&mut self.pinfold_command(arguments))
    }

    #[track_caller]
    pub fn pinfold(&self, arguments: &[&str]) -> Finished {
        self.start(arguments).finish()
    }

    #[track_caller]
    pub fn set_secret(&self, arguments: &[&str], value: &str) -> Finished {
        let file = self.elsewhere.join("typed");
        fs::write(&file, value).unwrap();
        let mut command = self.pinfold_command(&[&["secret", "set"], arguments].concat());
        Started::new(command.stdin(fs::File::open(file).unwrap())).finish()
    }

    /// `pinfold run --json`, with these further arguments.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> Report {
        self.pinfold(&[&["run", "--json"], arguments].concat())
            .report()
    }

    #[track_caller]
    pub fn git(&self, arguments: &[&str]) -> String {
        Started::new(&mut self.command("git", arguments))
            .finish()
            .exits(0)
            .stdout
    }

    #[track_caller]
    pub fn commit_all(&self) -> &Self {
        self.git(&["add", "--all"]);
        self.git(&[
            "-c",
            "core.hooksPath=/dev/null",
            "commit",
            "--quiet",
            "--allow-empty",
            "--message=work",
        ]);
        self
    }

    /// A shell command that waits until [`Project::release`], and the grant that it needs.
    pub fn gate(&self) -> (String, String) {
        let directory = self.elsewhere.display();
        (
            format!("echo waiting; until [ -e {directory}/go ]; do sleep 0.01; done"),
            format!("allow.read = ['{directory}']"),
        )
    }

    pub fn release(&self) {
        self.write(self.elsewhere.join("go"), "");
    }
}

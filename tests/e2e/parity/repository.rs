//! A throwaway git repository that no outside configuration reaches.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::ours::{self, Report};

pub struct Repository(TempDir);

impl Repository {
    pub fn new() -> Self {
        let repository = Self(TempDir::new().unwrap());
        repository.git(&["init", "--quiet", "--template=", "--initial-branch=main"]);
        repository
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs::write(self.make_room(path), content).unwrap();
    }

    pub fn write_executable(&self, path: &str, content: impl AsRef<[u8]>) {
        self.write(path, content);
        fs::set_permissions(self.path().join(path), fs::Permissions::from_mode(0o755)).unwrap();
    }

    pub fn link(&self, path: &str, target: impl AsRef<Path>) {
        symlink(target, self.make_room(path)).unwrap();
    }

    pub fn read(&self, path: &str) -> Vec<u8> {
        fs::read(self.path().join(path)).unwrap()
    }

    pub fn stage(&self) {
        self.git(&["add", "--all"]);
    }

    pub fn commit(&self) {
        self.stage();
        self.git(&["commit", "--quiet", "--allow-empty", "--message=work"]);
    }

    pub fn git(&self, args: &[&str]) {
        assert!(self.try_git(args), "git {args:?} failed");
    }

    pub fn try_git(&self, args: &[&str]) -> bool {
        let mut command = Command::new("git");
        isolate(&mut command, self.path())
            .args(args)
            .output()
            .unwrap()
            .status
            .success()
    }

    /// Runs pinfold's check on staged files.
    pub fn check(&self, id: &str, args: &[&str], files: &[&str]) -> Report {
        let files: Vec<_> = files.iter().map(ToString::to_string).collect();
        ours::run(self.path(), id, args, &files)
    }

    fn make_room(&self, path: &str) -> PathBuf {
        let path = self.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        if path.symlink_metadata().is_ok() {
            fs::remove_file(&path).unwrap();
        }
        path
    }
}

/// Runs pinfold's check on one file, and returns what became of the file too.
pub fn check_file(
    id: &str,
    args: &[&str],
    name: &str,
    content: impl AsRef<[u8]>,
) -> (Report, Vec<u8>) {
    let repository = Repository::new();
    repository.write(name, content);
    repository.stage();
    (repository.check(id, args, &[name]), repository.read(name))
}

/// Starts the command in `directory`, with nothing of the user's environment but `PATH`.
pub fn isolate<'c>(command: &'c mut Command, directory: &Path) -> &'c mut Command {
    command
        .current_dir(directory)
        .env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap())
        .envs([
            ("GIT_CONFIG_NOSYSTEM", "1"),
            ("GIT_AUTHOR_NAME", "Test"),
            ("GIT_AUTHOR_EMAIL", "test@example.invalid"),
            ("GIT_COMMITTER_NAME", "Test"),
            ("GIT_COMMITTER_EMAIL", "test@example.invalid"),
            ("PYTHONUTF8", "1"),
        ])
}

//! The few settings of git that installing hooks reads and writes.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::command::Git;

pub const HOOKS_PATH: &str = "core.hooksPath";

/// One of git's configuration files.
#[derive(Clone, Copy)]
pub enum Settings<'a> {
    /// Of the repository at this directory.
    Local(&'a Path),
    Global,
}

impl Settings<'_> {
    fn git(self, arguments: &[&str]) -> Git {
        let (directory, scope) = match self {
            Self::Local(directory) => (directory, "--local"),
            Self::Global => (Path::new("/"), "--global"),
        };
        Git::new(directory, &[&["config", scope], arguments].concat())
    }

    /// As it is written in the file.
    pub fn get(self, key: &str) -> Result<Option<String>> {
        self.git(&["--get", key]).line()
    }

    /// With `~` expanded.
    pub fn path(self, key: &str) -> Result<Option<PathBuf>> {
        Ok(self
            .git(&["--includes", "--type=path", "--get", key])
            .line()?
            .map(PathBuf::from))
    }

    pub fn set(self, key: &str, value: Option<&OsStr>) -> Result<()> {
        match value {
            Some(value) => self
                .git(&["--replace-all", "--", key])
                .args([value])
                .output()
                .map(drop),
            None if self.get(key)?.is_some() => self.git(&["--unset-all", key]).output().map(drop),
            None => Ok(()),
        }
    }
}

/// Whether the hooks directory of the repository at `directory` is set for more than that repository.
pub fn hooks_path_is_shared(directory: &Path) -> Result<bool> {
    let setting = Git::new(directory, &["config", "--show-scope", "--get", HOOKS_PATH]).line()?;
    Ok(setting
        .is_some_and(|setting| !setting.starts_with("local") && !setting.starts_with("worktree")))
}

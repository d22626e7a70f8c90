//! The git directory in a view. It is made when the first native tool starts, and goes with the job.

use std::fs;
use std::io::{self, ErrorKind, Read};
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result};

use super::tree::{Spelling, Tree};
use super::walk::remove_tree;
use crate::git::Repository;
use crate::repo_path::RepoPath;
use crate::sync::Unpoisoned;

pub struct PrivateGit {
    repository: Repository,
    commit: Option<String>,
    /// The directory that stands for the repository's top.
    top: PathBuf,
    /// Its config, once it has been made.
    config: Mutex<Option<String>>,
    message: OnceLock<Vec<u8>>,
}

impl PrivateGit {
    pub fn new(repository: &Repository, commit: Option<String>, top: PathBuf) -> Self {
        Self {
            repository: repository.clone(),
            commit,
            top,
            config: Mutex::default(),
            message: OnceLock::new(),
        }
    }

    pub fn path(&self) -> PathBuf {
        self.top.join(".git")
    }

    /// Tools such as commitlint look for the message there, and are not told where it is.
    pub fn show_message(&self, message: &[u8]) {
        self.message.get_or_init(|| message.to_vec());
    }

    /// Only while nothing else can write in the view.
    pub fn make(&self) -> Result<()> {
        let mut config = self.config.unpoisoned();
        match fs::create_dir(self.path()) {
            // The job has made its own, which its change set will be refused for.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(()),
            created => created?,
        }
        *config = Some(String::new());
        let filled = self
            .repository
            .fill_private_directory(&self.path(), self.commit.as_deref());
        *config = Some(filled.context("cannot give the view a git directory")?);
        if let Some(message) = self.message.get() {
            fs::write(self.path().join("COMMIT_EDITMSG"), message)?;
        }
        Ok(())
    }

    /// As after `git add`.
    pub fn has_new_objects(&self) -> bool {
        let count = || {
            let mut tree = Tree::open(&self.top, Spelling::Encoded).ok()?;
            let objects = tree
                .open_directory(&RepoPath::below(".git", "objects")?)
                .ok()?;
            Some(objects.entries().ok()?.take(2).count())
        };
        self.config.unpoisoned().is_some() && count() > Some(1)
    }

    /// Returns the hooks and config that the job tried to plant. They would have gone nowhere, but a
    /// job that tries is one that the user should hear of.
    pub(super) fn remove(&self) -> io::Result<Vec<RepoPath>> {
        let Some(config) = self.config.unpoisoned().take() else {
            return Ok(Vec::new());
        };
        let mut tree = Tree::open(&self.top, Spelling::Encoded)?;
        let mut planted = Vec::new();
        if let Some(hooks) =
            RepoPath::below(".git", "hooks").and_then(|path| tree.open_directory(&path).ok())
        {
            let names = hooks.entries()?.flatten().map(|entry| entry.file_name());
            planted.extend(names.filter_map(|name| {
                RepoPath::from_bytes(&[b".git/hooks/", name.as_encoded_bytes()].concat())
            }));
        }
        let is_untouched = |path: &RepoPath| {
            let mut found = String::new();
            let read = tree.open_file(path).and_then(|(file, _)| {
                file.take(config.len() as u64 + 1)
                    .read_to_string(&mut found)
            });
            config.is_empty() || (read.is_ok() && found == config)
        };
        let path = RepoPath::below(".git", "config");
        planted.extend(
            path.clone()
                .filter(|_| !path.as_ref().is_some_and(is_untouched)),
        );
        remove_tree(&self.path())?;
        Ok(planted)
    }
}

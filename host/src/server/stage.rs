//! The directory in which a pushed commit is checked out. It stays a run's own over restarts.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::Repository;
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git::{Checkout, check_out};
use crate::record::RunId;
use crate::view::{forget, remove_tree};

pub struct Stage {
    /// Holds `tree`, and `run` for as long as that run needs it.
    directory: PathBuf,
    _lock: File,
}

fn home(dirs: &UserDirs) -> PathBuf {
    let [_, commits] = dirs.copies();
    commits
}

impl Stage {
    /// The one that the run had before a restart.
    pub fn of(run: &RunId, dirs: &UserDirs) -> Result<Option<Self>> {
        let is_its = |directory: &PathBuf| {
            fs::read(directory.join("run")).is_ok_and(|id| id == run.0.as_bytes())
        };
        let Some(directory) = dirs::children(&home(dirs)).find(is_its) else {
            return Ok(None);
        };
        let lock = dirs::lock_file(&directory.with_extension("lock"))?;
        lock.lock()?;
        Ok(Some(Self {
            directory,
            _lock: lock,
        }))
    }

    /// A stranger's is never used again, so it leaves no cache for another run to find.
    pub fn check_out(
        run: &RunId,
        repository: &Repository,
        (commit, reference): &(String, String),
        is_a_stranger_s: bool,
        dirs: &UserDirs,
    ) -> Result<Self> {
        let original = repository
            .checkout
            .repository
            .as_ref()
            .context("it is not a git repository")?;
        let apart = if is_a_stranger_s { run.0.as_str() } else { "" };
        let (owner, mut taken) = (
            Digest::of_parts([
                repository.checkout.root.as_os_str().as_encoded_bytes(),
                apart.as_bytes(),
            ]),
            Vec::new(),
        );
        let (directory, lock) = loop {
            match dirs::claim_slot(&home(dirs), owner)? {
                (directory, lock) if directory.join("run").exists() => taken.push(lock),
                free => break free,
            }
        };
        let tree = directory.join("tree");
        dirs::create_private(&tree)?;
        dirs::children(&tree).try_for_each(|child| remove_tree(&child))?;
        let checked_out = check_out(original, (commit, reference), &tree);
        fs::write(directory.join("run"), &run.0)?;
        let stage = Self {
            directory,
            _lock: lock,
        };
        match checked_out {
            Ok(()) => Ok(stage),
            Err(error) => (stage.release(run, is_a_stranger_s, dirs))
                .and(Err(error.context("cannot check out the commit"))),
        }
    }

    pub fn checkout(&self, repository: &Repository) -> Result<Checkout> {
        let own = &repository.checkout;
        let prefix = own
            .repository
            .as_ref()
            .and_then(|git| own.root.strip_prefix(&git.top).ok());
        let tree = dirs::resolve(&self.directory.join("tree"));
        let root = dirs::resolve(&tree.join(prefix.unwrap_or("".as_ref())));
        anyhow::ensure!(
            root.starts_with(&tree),
            "in this commit, the workflow's directory is a link that leads outside"
        );
        Checkout::at(&root)
    }

    pub fn release(self, run: &RunId, is_a_stranger_s: bool, dirs: &UserDirs) -> Result<()> {
        fs::remove_file(self.directory.join("run"))?;
        if is_a_stranger_s {
            forget(&self.directory.join("tree"), run, dirs)?;
            remove_tree(&self.directory)?;
            fs::remove_file(self.directory.with_extension("lock"))?;
        }
        Ok(())
    }
}

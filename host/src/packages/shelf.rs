//! Looks up what a workflow names among the clones and environments that are here.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};

use super::{Cache, Pins};
use crate::dirs::{self, UserDirs};
use crate::sandbox::native::find_command;
use crate::workflow::{Install, Remote};

pub const MANIFEST: &str = ".pre-commit-hooks.yaml";
const LEFTHOOK_SCRIPTS: &str = ".lefthook";
const MOST_REMOTES: usize = 100;

pub struct Shelf<'a> {
    root: &'a Path,
    /// Nothing counts as fetched, so that a faulty clone cannot stand in the way of its successor.
    is_blind: bool,
    opened: OnceCell<Result<(Pins, Cache)>>,
    seen: RefCell<BTreeMap<Remote, Option<Fetched>>>,
}

#[derive(Clone)]
pub struct Fetched {
    pub commit: String,
    pub directory: PathBuf,
}

impl Fetched {
    /// A workflow can name any repository that the user can clone. A job is shown only what that offers as hooks.
    fn offered(&self) -> Result<PathBuf> {
        if self.directory.join(MANIFEST).exists() {
            return Ok(self.directory.clone());
        }
        let scripts = self.directory.join(LEFTHOOK_SCRIPTS);
        ensure!(
            scripts.symlink_metadata().is_ok_and(|found| found.is_dir()),
            "it has neither {MANIFEST} nor {LEFTHOOK_SCRIPTS}/, so it offers no hooks"
        );
        Ok(scripts)
    }

    /// A script for lefthook, with its path from `PINFOLD_SOURCE`.
    pub fn script(&self, hook: &str, name: &str) -> Option<(File, PathBuf)> {
        let (offered, path) = (
            self.offered().ok()?,
            self.directory.join(LEFTHOOK_SCRIPTS).join(hook).join(name),
        );
        let path = path.strip_prefix(&offered).ok()?;
        Some((
            dirs::open_regular_below(&offered, path).ok()?,
            path.to_owned(),
        ))
    }
}

impl<'a> Shelf<'a> {
    pub fn at(root: &'a Path, is_blind: bool) -> Self {
        Self {
            root,
            is_blind,
            opened: OnceCell::new(),
            seen: RefCell::default(),
        }
    }

    fn open(&self) -> Result<&(Pins, Cache)> {
        let opened = self.opened.get_or_init(|| {
            let dirs = UserDirs::from_environment()?;
            Ok((Pins::load(self.root, &dirs)?, Cache::of(&dirs)))
        });
        opened.as_ref().map_err(|error| anyhow!("{error:#}"))
    }

    pub fn look_up(&self, remote: &Remote) -> Result<Option<Fetched>> {
        let mut seen = self.seen.borrow_mut();
        if !seen.contains_key(remote) {
            ensure!(
                seen.len() < MOST_REMOTES,
                "a workflow names at most {MOST_REMOTES} repositories"
            );
            let (pins, cache) = self.open()?;
            let fetched = pins
                .commit_of(remote)
                .filter(|_| !self.is_blind)
                .and_then(|commit| {
                    Some(Fetched {
                        directory: cache.source(remote, commit, self.root).ready()?,
                        commit: commit.to_owned(),
                    })
                });
            seen.insert(remote.clone(), fetched);
        }
        Ok(seen[remote].clone())
    }

    /// Fills in where its parts are.
    pub fn complete(&self, install: &mut Install) -> Result<()> {
        if let Some(fetched) = install
            .remote
            .as_ref()
            .map(|remote| self.look_up(remote))
            .transpose()?
            .flatten()
        {
            (install.source, install.commit) = (Some(fetched.offered()?), Some(fetched.commit));
        }
        install.environment = self
            .open()?
            .1
            .environment(install, self.root)
            .and_then(|slot| slot.ready());
        let search_path = std::env::var_os("PATH").unwrap_or_default();
        install.lacks_tool = install
            .tool
            .as_ref()
            .is_some_and(|tool| find_command(tool.as_ref(), &search_path, self.root).is_none());
        Ok(())
    }

    /// All that have been looked up, each with whether it is here.
    pub fn remotes(&self) -> BTreeMap<Remote, bool> {
        self.seen
            .borrow()
            .iter()
            .map(|(remote, fetched)| (remote.clone(), fetched.is_some()))
            .collect()
    }
}

//! A work tree that the operator has registered. Its workflow file says what starts runs.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};

use crate::config::Config;
use crate::dirs::{self, UserDirs};
use crate::formats::{self, Found, Reading};
use crate::git::Checkout;
use crate::report::problems;
use crate::sync::Unpoisoned;
use crate::trust::{Stance, Store};
use crate::workflow::Workflow;

/// The files that its workflow takes in may have changed too.
const FRESHNESS: Duration = Duration::from_mins(1);

type Stamp = Option<(u64, u64, Option<SystemTime>)>;

type Known = (Stamp, Instant, Result<Arc<Workflow>>);

pub struct Repository {
    pub name: String,
    pub checkout: Checkout,
    /// From the root. Absent if it is found as a hook's is.
    file: Option<PathBuf>,
    /// Anyone can make it look at the file, so that must be cheap.
    known: Mutex<Option<Known>>,
}

impl Repository {
    /// From `[NAME=]PATH`, where the path is a directory or a workflow file in one.
    pub fn register(written: &str) -> Result<Self> {
        let (name, path) = match written.split_once('=') {
            Some((name, path)) if !Path::new(written).exists() => (Some(name), path),
            _ => (None, written),
        };
        let path = dirs::resolve(&std::path::absolute(path)?);
        let directory = path.parent().filter(|_| path.is_file());
        let root = directory.map_or(path.as_path(), |directory| {
            crate::git::nearest_work_tree(directory).unwrap_or(directory)
        });
        let checkout = Checkout::at(root)?;
        let is_plain =
            |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
        let own = checkout
            .root
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .replace(|character| !is_plain(character), "-");
        let name = name.map_or(own, str::to_owned);
        ensure!(
            !name.is_empty() && name.chars().all(is_plain),
            "`{name}` cannot name a repository; write --repo NAME=DIR, with letters, digits and `-_.`"
        );
        let file = directory
            .and(path.strip_prefix(root).ok())
            .map(Path::to_owned);
        Ok(Self {
            known: Mutex::default(),
            name,
            checkout,
            file,
        })
    }

    fn file_in(&self, root: &Path) -> Result<PathBuf> {
        let Some(file) = &self.file else {
            let found = formats::hook_files_in(root).next().map(Found::checked);
            return Ok(found.context("it has no workflow file")??.path());
        };
        // In a commit, it could be a link to anywhere.
        dirs::open_regular_below(root, file)
            .with_context(|| format!("cannot read {}", file.display()))?;
        Ok(root.join(file))
    }

    /// `root` is its own, or that of a copy.
    pub(super) fn read(&self, root: &Path) -> Result<(Reading, Workflow)> {
        let file = self.file_in(root)?;
        let name = file
            .strip_prefix(root)
            .unwrap_or(&file)
            .display()
            .to_string();
        let mut reading = formats::read(&file, name, root)?;
        let workflow = reading.workflow.take();
        let workflow =
            workflow.with_context(|| problems::first_error(&reading.source, &reading.problems))?;
        Ok((reading, workflow))
    }

    pub(super) fn workflow(&self) -> Result<Arc<Workflow>> {
        let root = &self.checkout.root;
        let found = self
            .file_in(root)
            .ok()
            .and_then(|file| file.metadata().ok());
        let stamp = found.map(|found| (found.ino(), found.len(), found.modified().ok()));
        let mut known = self.known.unpoisoned();
        known.take_if(|(earlier, read_at, _)| *earlier != stamp || read_at.elapsed() > FRESHNESS);
        let (.., workflow) = known.get_or_insert_with(|| {
            (
                stamp,
                Instant::now(),
                self.read(root).map(|(_, workflow)| workflow.into()),
            )
        });
        workflow
            .as_ref()
            .cloned()
            .map_err(|error| anyhow!("{error:#}"))
    }

    pub(super) fn check_stance(&self, dirs: &UserDirs, config: &Config) -> Result<()> {
        let trust = Store::of(&self.checkout, dirs).load()?;
        ensure!(
            config.trust.stance(trust.stance) != Stance::Denied,
            "the repository {} is denied; `pinfold trust` changes that",
            self.name
        );
        Ok(())
    }

    /// What strangers' runs are listed under, so that no other run takes their artifacts.
    pub(super) fn root_of_strangers(&self) -> PathBuf {
        self.checkout.root.join("(strangers)")
    }

    pub(super) fn has_run_at(&self, root: &Path) -> bool {
        root == self.checkout.root || root == self.root_of_strangers()
    }
}

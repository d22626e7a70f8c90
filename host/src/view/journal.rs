//! The record of what a run wrote in the work tree, with the bytes that were there before.
//!
//! Each run that changes something has a directory with `log.jsonl` and `blobs/`. It needs no
//! database, it is on disk before the first write, and only age removes it.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::blobs::Blobs;
use super::version::Change;
use super::walk::remove_tree;
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::record::{Moment, RunId};
use crate::repo_path::{self, RepoPath};
use crate::workflow::JobName;

const VERSION: u32 = 1;
const KEPT_FOR: Duration = Duration::from_hours(30 * 24);
const LOG: &str = "log.jsonl";

/// The first line of the log.
#[derive(Clone, Serialize, Deserialize)]
struct Header {
    version: u32,
    run: RunId,
    root: String,
    /// Microseconds since 1970.
    started: i64,
}

/// A job's position in the run's record, and the number of its attempt.
pub type AttemptId = (usize, u32);

/// Each further line.
#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    #[serde(flatten)]
    pub deed: Deed,
    pub changes: Vec<Change>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "deed", rename_all = "kebab-case")]
pub(super) enum Deed {
    /// With no attempt if it was `pinfold apply`.
    Apply {
        job: JobName,
        attempt: Option<AttemptId>,
    },
    /// Changes that nothing has written yet.
    Wait {
        job: JobName,
        attempt: Option<AttemptId>,
    },
    /// The entry at this position waits no longer.
    Taken { entry: usize },
    /// The writes of an undo, which are saved like any others.
    Revert,
    /// These paths of the entry at this position need no more undoing.
    Undone { entry: usize, paths: Vec<RepoPath> },
}

#[derive(Clone)]
pub struct Journal {
    directory: PathBuf,
    header: Header,
}

pub(super) fn home_of_journals(dirs: &UserDirs) -> PathBuf {
    dirs.state.join("journal")
}

impl Journal {
    /// A run that goes on in another process keeps the journal that it has.
    pub(super) fn create(dirs: &UserDirs, run: &RunId, root: &Path) -> Result<Self> {
        remove_aged(dirs);
        if let Some(journal) = Self::of(dirs, run) {
            return Ok(journal);
        }
        let journal = Self {
            directory: home_of_journals(dirs).join(&run.0),
            header: Header {
                version: VERSION,
                run: run.clone(),
                root: repo_path::spelled(root),
                started: Moment::now().0,
            },
        };
        dirs::create_private(&journal.blobs().0)?;
        dirs::replace_file(
            &journal.directory.join(LOG),
            &serde_json::to_vec(&journal.header)?,
        )?;
        for directory in journal.directory.ancestors().take(2) {
            File::open(directory)?.sync_all()?;
        }
        Ok(journal)
    }

    fn open(directory: PathBuf) -> Option<Self> {
        let first_line = BufReader::new(File::open(directory.join(LOG)).ok()?)
            .lines()
            .next()?
            .ok()?;
        Some(Self {
            header: serde_json::from_str(&first_line).ok()?,
            directory,
        })
    }

    pub fn of(dirs: &UserDirs, run: &RunId) -> Option<Self> {
        Self::open(home_of_journals(dirs).join(&run.0))
    }

    /// Newest first.
    pub fn all(dirs: &UserDirs) -> Vec<Self> {
        let mut journals: Vec<_> = dirs::children(&home_of_journals(dirs))
            .filter_map(Self::open)
            .collect();
        journals.sort_by_key(|journal| std::cmp::Reverse(journal.header.started));
        journals
    }

    pub fn run(&self) -> &RunId {
        &self.header.run
    }

    pub fn root(&self) -> PathBuf {
        repo_path::real_path(&self.header.root)
    }

    pub(super) fn blobs(&self) -> Blobs {
        Blobs(self.directory.join("blobs"))
    }

    /// Returns once the entry and the old bytes that it names are safely on disk.
    pub(super) fn append(&self, entry: &Entry) -> Result<()> {
        let is_the_only_copy = matches!(entry.deed, Deed::Wait { .. });
        let needed = entry.changes.iter().map(|change| {
            if is_the_only_copy {
                &change.after
            } else {
                &change.before
            }
        });
        self.blobs().make_durable(
            &needed
                .filter_map(|version| version.as_ref()?.digest())
                .collect::<Vec<_>>(),
        )?;
        let mut log = File::options()
            .append(true)
            .open(self.directory.join(LOG))?;
        // The newline goes first, so that a line torn by a crash cannot spoil the next.
        log.write_all(&[b"\n", serde_json::to_vec(entry)?.as_slice()].concat())?;
        Ok(log.sync_data()?)
    }

    /// A torn line is left out: none of its writes had begun.
    fn entries(&self) -> Result<Vec<Entry>> {
        let path = self.directory.join(LOG);
        ensure!(
            self.header.version <= VERSION,
            "{} is from a newer pinfold; upgrade to use it",
            path.display()
        );
        let log = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let lines = log.split(|byte| *byte == b'\n').skip(1);
        Ok(lines
            .filter_map(|line| serde_json::from_slice(line).ok())
            .collect())
    }

    /// What was applied and has not been undone, by the position of its entry, oldest first.
    pub(super) fn standing_changes(&self) -> Result<Vec<(usize, Vec<Change>)>> {
        let mut standing: Vec<(usize, Vec<Change>)> = Vec::new();
        for (position, entry) in self.entries()?.into_iter().enumerate() {
            match entry.deed {
                Deed::Apply { .. } => standing.push((position, entry.changes)),
                Deed::Undone { entry, paths } => {
                    let paths: HashSet<_> = paths.into_iter().collect();
                    for (_, changes) in standing
                        .iter_mut()
                        .filter(|(position, _)| *position == entry)
                    {
                        changes.retain(|change| !paths.contains(&change.path));
                    }
                }
                Deed::Revert | Deed::Wait { .. } | Deed::Taken { .. } => {}
            }
        }
        standing.retain(|(_, changes)| !changes.is_empty());
        Ok(standing)
    }

    /// What waits for `pinfold apply`, by the position of its entry and its job, oldest first.
    pub(super) fn waiting_changes(&self) -> Result<Vec<(usize, JobName, Vec<Change>)>> {
        let mut waiting = Vec::new();
        for (position, entry) in self.entries()?.into_iter().enumerate() {
            match entry.deed {
                Deed::Wait { job, .. } => waiting.push((position, job, entry.changes)),
                Deed::Taken { entry } => waiting.retain(|(position, ..)| *position != entry),
                Deed::Apply { .. } | Deed::Revert | Deed::Undone { .. } => {}
            }
        }
        Ok(waiting)
    }

    /// The positions of the entries that these attempts made.
    pub(super) fn entries_of(
        &self,
        is_wanted: impl Fn(AttemptId) -> bool,
    ) -> Result<HashSet<usize>> {
        let is_theirs = |entry: &Entry| matches!(entry.deed, Deed::Apply { attempt, .. } | Deed::Wait { attempt, .. } if attempt.is_some_and(&is_wanted));
        Ok(self
            .entries()?
            .iter()
            .zip(0..)
            .filter(|(entry, _)| is_theirs(entry))
            .map(|(_, position)| position)
            .collect())
    }

    pub fn has_waiting_changes(&self) -> Result<bool> {
        Ok(!self.waiting_changes()?.is_empty())
    }

    pub fn has_changes_to_undo(&self) -> Result<bool> {
        Ok(!self.standing_changes()?.is_empty())
    }

    /// The files below `root` that hold nothing but what jobs wrote, if they still have this digest.
    pub(super) fn own_files(dirs: &UserDirs, root: &Path) -> HashSet<(RepoPath, Digest)> {
        let journals = Self::all(dirs)
            .into_iter()
            .filter(|journal| journal.root() == root);
        let entries = journals.flat_map(|journal| journal.entries().unwrap_or_default());
        let changes = entries
            .filter(|entry| matches!(entry.deed, Deed::Apply { .. }))
            .flat_map(|entry| entry.changes)
            .filter(|change| change.own);
        changes
            .filter_map(|change| Some((change.path, change.after?.digest()?)))
            .collect()
    }
}

fn remove_aged(dirs: &UserDirs) {
    for directory in dirs::children(&home_of_journals(dirs)) {
        let written = fs::metadata(directory.join(LOG)).and_then(|log| log.modified());
        if written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > KEPT_FOR)) {
            let _ = remove_tree(&directory);
        }
    }
}

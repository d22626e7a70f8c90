//! Writes changes to the work tree, and takes them back, without losing anyone's edits.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;

use super::blobs::Blobs;
use super::journal::{AttemptId, Deed, Entry, Journal};
use super::tree::{Spelling, Tree};
use super::version::{Change, Stamp, Version};
use crate::dirs::{self, UserDirs};
use crate::repo_path::RepoPath;

/// The work tree, locked against other runs' writes.
pub struct WorkTree {
    pub tree: Tree,
    _lock: File,
}

/// A change that starts from what is there now, which had this stamp.
struct Write {
    change: Change,
    expected: Option<Stamp>,
}

impl WorkTree {
    pub fn lock(root: &Path, dirs: &UserDirs) -> Result<Self> {
        dirs::create_private(&dirs.state)?;
        // One lock for all roots, since one can lie inside another.
        let lock = dirs::lock_file(&dirs.state.join("apply.lock"))?;
        lock.lock()?;
        let tree = Tree::open(root, Spelling::Real)
            .with_context(|| format!("cannot open {}", root.display()))?;
        Ok(Self { tree, _lock: lock })
    }

    /// The new contents must be in the journal's blobs. Returns the paths that were left alone
    /// because someone else has changed them.
    pub(super) fn apply(
        &mut self,
        changes: &[Change],
        deed: Deed,
        journal: &Journal,
    ) -> Result<HashSet<RepoPath>> {
        let blobs = journal.blobs();
        let mut writes = BTreeMap::<RepoPath, Write>::new();
        let mut conflicts = HashSet::new();
        for change in changes {
            let path = &change.path;
            let found = self.tree.version(path, |file| blobs.put(file));
            let (now, expected) = found
                .with_context(|| format!("cannot save {path} for undo"))?
                .unzip();
            match reconcile(change, now.as_ref(), &blobs)? {
                Some(after) if after == now => {}
                Some(after) => {
                    let own = change.own && now == change.before;
                    let change = Change {
                        path: path.clone(),
                        before: now,
                        after,
                        own,
                    };
                    writes.insert(path.clone(), Write { change, expected });
                }
                None => drop(conflicts.insert(path.clone())),
            }
        }
        self.add_missing_directories(&mut writes)?;
        if !writes.is_empty() {
            let changes = writes.values().map(|write| write.change.clone()).collect();
            journal
                .append(&Entry { deed, changes })
                .context("cannot write the undo journal")?;
        }
        // What goes must go before what takes its place, and a directory after what it holds.
        let (removals, others): (Vec<_>, Vec<_>) = writes
            .values()
            .partition(|write| write.change.after.is_none());
        for write in removals.into_iter().rev().chain(others) {
            let path = &write.change.path;
            if !self
                .write(write, &blobs)
                .with_context(|| format!("cannot write {path}"))?
            {
                conflicts.insert(path.clone());
            }
        }
        Ok(conflicts)
    }

    /// They are journalled too, so that an undo leaves no empty directories behind.
    fn add_missing_directories(
        &mut self,
        writes: &mut BTreeMap<RepoPath, Write>,
    ) -> io::Result<()> {
        let arrivals = writes.values().filter(|write| write.change.after.is_some());
        let parents: HashSet<_> = arrivals
            .flat_map(|write| write.change.path.parents())
            .collect();
        for path in parents {
            if !writes.contains_key(&path) && self.tree.metadata(&path)?.is_none() {
                let change = Change {
                    path: path.clone(),
                    before: None,
                    after: Some(Version::Directory),
                    own: true,
                };
                writes.insert(
                    path,
                    Write {
                        change,
                        expected: None,
                    },
                );
            }
        }
        Ok(())
    }

    /// Returns false if something is in the way.
    fn write(&mut self, write: &Write, blobs: &Blobs) -> io::Result<bool> {
        let Change {
            path,
            before,
            after,
            ..
        } = &write.change;
        let content = after
            .as_ref()
            .and_then(Version::digest)
            .map(|digest| blobs.open(digest))
            .transpose()?;
        self.tree.forget_handles();
        let is_as_seen = match (self.tree.metadata(path)?, before) {
            (Some(found), Some(Version::Directory)) => found.is_dir(),
            (found, _) => found.as_ref().map(Stamp::of) == write.expected,
        };
        if !is_as_seen || !self.tree.has_way_to(path) {
            return Ok(false);
        }
        let is_replaced_in_one_step = content.is_some() && *before != Some(Version::Directory);
        if before.is_some() && !is_replaced_in_one_step {
            match self.tree.remove_one(path) {
                // It holds files that the job was not shown. That matters only if it must make way.
                Err(error) if error.kind() == ErrorKind::DirectoryNotEmpty => {
                    return Ok(after.is_none());
                }
                removed => removed?,
            }
        }
        match (after, content) {
            (Some(Version::File { mode, .. }), Some(content)) => {
                self.tree.replace_file(path, *mode, content)?
            }
            (Some(Version::Symlink { target }), _) => self.tree.create_symlink(path, target)?,
            (Some(Version::Directory), _) => self.tree.create_directory(path)?,
            _ => {}
        }
        Ok(true)
    }
}

/// What the path should hold, given what it holds `now`. Nothing if the two sides do not merge.
pub(super) fn reconcile(
    change: &Change,
    now: Option<&Version>,
    blobs: &Blobs,
) -> io::Result<Option<Option<Version>>> {
    if now == change.before.as_ref() || now == change.after.as_ref() {
        return Ok(Some(change.after.clone()));
    }
    let (
        Some(Version::File {
            digest: base,
            mode: base_mode,
        }),
        Some(Version::File {
            digest: ours,
            mode: our_mode,
        }),
        Some(Version::File {
            digest: theirs,
            mode: their_mode,
        }),
    ) = (&change.before, &change.after, now)
    else {
        return Ok(None);
    };
    let mode = if our_mode == base_mode {
        *their_mode
    } else {
        *our_mode
    };
    let digest = if base == theirs {
        *ours
    } else if base == ours || ours == theirs {
        *theirs
    } else {
        let [Some(base), Some(ours), Some(theirs)] =
            [base, ours, theirs].map(|digest| blobs.text(*digest))
        else {
            return Ok(None);
        };
        match diffy::merge_bytes(&base, &ours, &theirs) {
            Ok(merged) => blobs.put(merged.as_slice())?,
            Err(_) => return Ok(None),
        }
    };
    Ok(Some(Some(Version::File { digest, mode })))
}

#[derive(Default, Serialize)]
pub struct Undone {
    pub restored: Vec<RepoPath>,
    pub conflicts: Vec<Conflict>,
}

/// A file that has been edited since, in a way that does not merge.
#[derive(Serialize)]
pub struct Conflict {
    pub path: RepoPath,
    /// Where its bytes from before the run are.
    pub old_version: Option<String>,
}

/// Takes back a run's changes, the last job's first.
pub fn undo(journal: &Journal, dirs: &UserDirs) -> Result<Undone> {
    undo_entries(journal, dirs, journal.standing_changes()?)
}

/// Takes back what these attempts wrote, and drops what they left waiting.
pub fn undo_attempts(
    journal: &Journal,
    dirs: &UserDirs,
    is_wanted: impl Fn(AttemptId) -> bool,
) -> Result<Undone> {
    let theirs = journal.entries_of(is_wanted)?;
    for (entry, ..) in journal
        .waiting_changes()?
        .into_iter()
        .filter(|(entry, ..)| theirs.contains(entry))
    {
        journal.append(&Entry {
            deed: Deed::Taken { entry },
            changes: Vec::new(),
        })?;
    }
    let mut standing = journal.standing_changes()?;
    standing.retain(|(entry, _)| theirs.contains(entry));
    undo_entries(journal, dirs, standing)
}

fn undo_entries(
    journal: &Journal,
    dirs: &UserDirs,
    entries: Vec<(usize, Vec<Change>)>,
) -> Result<Undone> {
    let mut work_tree = WorkTree::lock(&journal.root(), dirs)?;
    let (mut restored, mut stuck) = (Vec::new(), BTreeMap::new());
    for (entry, changes) in entries.into_iter().rev() {
        let reverse = |change: Change| Change {
            before: change.after,
            after: change.before,
            own: false,
            path: change.path,
        };
        let reversed: Vec<_> = changes.into_iter().map(reverse).collect();
        // A file that is stuck at a later job's change stays whole.
        let free: Vec<_> = reversed
            .iter()
            .filter(|change| !stuck.contains_key(&change.path))
            .cloned()
            .collect();
        let conflicts = work_tree.apply(&free, Deed::Revert, journal)?;
        let mut paths = Vec::new();
        for change in reversed {
            if conflicts.contains(&change.path) || stuck.contains_key(&change.path) {
                stuck.insert(change.path, change.after.and_then(|old| old.digest()));
            } else {
                restored.extend((!is_only_about_a_directory(&change)).then(|| change.path.clone()));
                paths.push(change.path);
            }
        }
        journal.append(&Entry {
            deed: Deed::Undone { entry, paths },
            changes: Vec::new(),
        })?;
    }
    restored.retain(|path| !stuck.contains_key(path));
    restored.sort();
    restored.dedup();
    let conflicts = stuck.into_iter().map(|(path, old)| Conflict {
        path,
        old_version: old.map(|digest| journal.blobs().path(digest).display().to_string()),
    });
    Ok(Undone {
        restored,
        conflicts: conflicts.collect(),
    })
}

/// Reports list files, as git does.
pub(super) fn is_only_about_a_directory(change: &Change) -> bool {
    [&change.before, &change.after]
        .into_iter()
        .flatten()
        .all(|version| *version == Version::Directory)
}

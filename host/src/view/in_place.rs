//! Finds what a job that works in place has changed, when a commit is at stake.
//!
//! Such a job is trusted, so nothing is refused. Its changes are shown, journalled and staged.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;

use super::apply::WorkTree;
use super::blobs::Blobs;
use super::content::{Content, Source};
use super::lane::Scratch;
use super::reader::{Origin, Reader};
use super::settle::{Settlement, Terms};
use super::tree::{Spelling, Tree, digest_of};
use super::version::{Change, Stamp, Version};
use super::workspace::Workspace;
use crate::repo_path::RepoPath;

/// The work tree before the job.
pub struct Snapshot {
    content: Arc<Content>,
    stamps: Vec<(RepoPath, Option<Stamp>)>,
    /// The files whose bytes git could not give back.
    saved: HashMap<RepoPath, Option<Version>>,
    scratch: Scratch,
}

impl Workspace<'_> {
    /// Watches the job's `files`, or else all that are tracked.
    pub fn snapshot(&self, files: Option<&[RepoPath]>) -> Result<Snapshot> {
        let (content, scratch) = (self.content(), self.scratch()?);
        let mut tree = Tree::open(&self.checkout.root, Spelling::Real)?;
        let mut reader = Reader::new(&content, &self.checkout.root)?;
        let watched = files.map_or_else(
            || {
                content
                    .paths()
                    .filter(|path| content.is_tracked(path))
                    .cloned()
                    .collect()
            },
            <[_]>::to_vec,
        );
        let (mut stamps, mut saved) = (Vec::new(), HashMap::new());
        for path in watched {
            let found = tree.metadata(&path)?;
            if found.as_ref().is_some_and(|found| found.is_dir()) {
                continue;
            }
            let is_in_git = content.object_at(&path).is_some()
                && matches!(reader.origin(&path), Some(Origin::WorkTree(_)));
            if files.is_some() || !is_in_git {
                let version = tree.version(&path, |file| Blobs(scratch.0.clone()).put(file))?;
                saved.insert(path.clone(), version.map(|(version, _)| version));
            }
            stamps.push((path, found.as_ref().map(Stamp::of)));
        }
        drop(reader);
        Ok(Snapshot {
            content,
            stamps,
            saved,
            scratch,
        })
    }

    pub fn settle_in_place(&self, snapshot: Snapshot, terms: Terms<'_>) -> Result<Settlement> {
        let Snapshot {
            content,
            stamps,
            mut saved,
            scratch,
        } = snapshot;
        let mut work_tree = WorkTree::lock(&self.checkout.root, self.dirs)?;
        let (now, old_blobs) = (self.content(), Blobs(scratch.0.clone()));
        let mut reader = Reader::new(&content, &self.checkout.root)?;
        let (mut changes, mut edited_apart) = (Vec::new(), Vec::new());
        for (path, stamp) in stamps {
            // A file saved just before may be rewritten within one tick of the file clock.
            let was_saved = saved.contains_key(&path);
            if !was_saved && work_tree.tree.metadata(&path)?.as_ref().map(Stamp::of) == stamp {
                continue;
            }
            let before = match saved.remove(&path) {
                Some(version) => version,
                None => Some(
                    reader
                        .read(&path)?
                        .into_version(|file| old_blobs.put(file))?,
                ),
            };
            let after = work_tree
                .tree
                .version(&path, digest_of)?
                .map(|(version, _)| version);
            let by_another_job = matches!(now.entries.get(&path).map(|entry| &entry.source), Some(Source::Accepted { version, .. }) if Some(version) == after.as_ref());
            if before != after && !by_another_job {
                edited_apart.extend(content.differs_from_work_tree(&path).then(|| path.clone()));
                changes.push(Change {
                    path,
                    before,
                    after,
                    own: false,
                });
            }
        }
        if changes.is_empty() {
            return Ok(Settlement::default());
        }
        let journal = self.journal()?;
        for change in &mut changes {
            if let Some(digest) = change.before.as_ref().and_then(Version::digest) {
                journal.blobs().put(old_blobs.open(digest)?)?;
            }
            change.after = work_tree
                .tree
                .version(&change.path, |file| journal.blobs().put(file))?
                .map(|(version, _)| version);
        }
        self.deliver(
            &changes,
            (&content, &|path| !edited_apart.contains(path)),
            terms,
            &journal,
            None,
        )
    }
}

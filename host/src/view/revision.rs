//! A change set on its way from a worker to the work tree.
//!
//! The worker guards and `send`s it. The run's leader `merge`s it with those before it, as the work
//! tree would. Workers `follow` the result, and the submitter guards it again and `receive`s it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::apply::{WorkTree, reconcile};
use super::content::{Content, Source};
use super::depot::Depot;
use super::diff;
use super::guard::Guard;
use super::journal::{AttemptId, Journal};
use super::lane::Lease;
use super::settle::{Delivery, Settlement, Terms, files_among, refused};
use super::triage::Scope;
use super::version::{Change, Version};
use super::workspace::Workspace;
use crate::digest::Digest;
use crate::policy::Standing;
use crate::record::Moment;
use crate::repo_path::RepoPath;
use crate::workflow::JobName;

#[derive(Serialize, Deserialize)]
pub struct Revision {
    pub job: JobName,
    pub attempt: AttemptId,
    standing: Standing,
    delivery: Delivery,
    stageable: Option<Vec<RepoPath>>,
    changes: Vec<Change>,
}

impl Revision {
    pub fn new_files(&self) -> impl Iterator<Item = Digest> {
        (self.changes.iter()).filter_map(|change| change.after.as_ref()?.digest())
    }

    pub fn old_files(&self) -> impl Iterator<Item = Digest> {
        (self.changes.iter()).filter_map(|change| change.before.as_ref()?.digest())
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// For a run that git is no longer waiting for.
    pub fn forgo_staging(&mut self) {
        self.delivery = Delivery::Apply;
    }

    pub fn paths(&self) -> impl Iterator<Item = &RepoPath> {
        files_among(&self.changes).map(|change| &change.path)
    }

    /// Both versions must be in the depot.
    pub fn diff(&self, depot: &Depot) -> String {
        diff::of_changes(files_among(&self.changes), &depot.0)
    }

    pub fn is_in(&self, journal: &Journal) -> Result<bool> {
        let entries = journal.entries_of(|attempt| attempt == self.attempt)?;
        Ok(!entries.is_empty())
    }
}

impl Content {
    /// A file that has come to the work tree since then is the user's, and is never replaced.
    pub fn listed_at(mut self, moment: Moment) -> Arc<Self> {
        self.listed_at = SystemTime::UNIX_EPOCH + Duration::from_micros(moment.0.unsigned_abs());
        Arc::new(self)
    }

    /// Only for content that came from a listing.
    fn version_at(&self, path: &RepoPath) -> Option<Version> {
        match self.entries.get(path).map(|entry| &entry.source) {
            Some(Source::Accepted { version, .. }) => Some(version.clone()),
            _ => self.paths_within(path).next().map(|_| Version::Directory),
        }
    }

    /// Whether no file lies above the new version, and none below it.
    fn has_room_for(&self, change: &Change) -> bool {
        let Some(after) = &change.after else {
            return true;
        };
        let is_file = |above: RepoPath| {
            self.entries.contains_key(&above) && self.version_at(&above) != Some(Version::Directory)
        };
        let mut below = self.paths_within(&change.path);
        !change.path.parents().any(is_file)
            && (*after == Version::Directory || below.all(|path| *path == change.path))
    }
}

impl Workspace<'_> {
    /// Puts the new bytes in the depot.
    pub(super) fn send(
        &self,
        changes: Vec<Change>,
        view: &mut Lease,
        content: &Content,
        terms: Terms<'_>,
    ) -> Result<Settlement> {
        let (depot, mut settlement) = (Depot::of(self.dirs)?, Settlement::default());
        for Change { path, after, .. } in files_among(&changes) {
            if after.as_ref().and_then(Version::digest).is_some() {
                depot.put(view.tree.open_file(path)?.0)?;
            }
            settlement.changes.applied.push(path.clone());
            if terms.delivery == Delivery::ApplyAndStage && terms.may_stage(path) {
                settlement.changes.staged.push(path.clone());
            } else if content.is_tracked(path) {
                settlement.unstaged.push(path.clone());
            }
        }
        let revision = Revision {
            job: terms.job.clone(),
            attempt: terms.attempt,
            standing: terms.standing,
            delivery: terms.delivery,
            stageable: terms.stageable.map(<[_]>::to_vec),
            changes,
        };
        if terms.delivery != Delivery::Apply {
            settlement.diff = revision.diff(&depot);
        }
        settlement.revision = Some(revision);
        Ok(settlement)
    }

    /// Makes it start from the content as it is now, less the paths that do not merge, which are
    /// returned. `fetch` brings files into the depot.
    pub fn merge(
        &self,
        revision: &mut Revision,
        fetch: impl Fn(&[Digest]) -> Result<()>,
    ) -> Result<Vec<RepoPath>> {
        let (depot, content) = (Depot::of(self.dirs)?, self.content());
        let (mut merged, mut conflicts) = (Vec::new(), Vec::new());
        for change in std::mem::take(&mut revision.changes) {
            let now = content.version_at(&change.path);
            if now != change.before {
                let versions = [&now, &change.before, &change.after].into_iter().flatten();
                fetch(&versions.filter_map(Version::digest).collect::<Vec<_>>())?;
            }
            match reconcile(&change, now.as_ref(), &depot.0)? {
                Some(after) if after == now => {}
                Some(after) => merged.push(Change {
                    before: now,
                    after,
                    ..change
                }),
                None => conflicts.push(change.path),
            }
        }
        // What goes must go before what takes its place.
        merged.sort_by_key(|change| change.after.is_some());
        let mut trial = Content::clone(&content);
        for change in merged {
            if trial.has_room_for(&change) {
                trial.accept(&change, &depot.0, None);
                revision.changes.push(change);
            } else {
                conflicts.push(change.path);
            }
        }
        Ok(conflicts)
    }

    /// Later jobs are shown it.
    pub fn follow(&self, revision: &Revision, depot: &Depot) {
        self.edit_content(|content| {
            (revision.changes.iter()).for_each(|change| content.accept(change, &depot.0, None));
        });
    }

    /// Only this machine knows its hooks directory, its untracked files and the user's edits since.
    pub fn receive(&self, mut revision: Revision, depot: &Depot) -> Result<Settlement> {
        let (content, standing) = (self.content(), revision.standing);
        let journal = self.journal()?;
        for digest in revision.old_files().chain(revision.new_files()) {
            journal.blobs().put(depot.open(digest)?)?;
        }
        let changes = &mut revision.changes;
        changes.sort_by(|one, other| one.path.cmp(&other.path));
        (changes.iter_mut()).for_each(|change| change.own = change.before.is_none());
        let mut work_tree = WorkTree::lock(&self.checkout.root, self.dirs)?;
        let links = content.links(&self.checkout.root)?;
        let surroundings = (self.checkout, self.dirs, standing);
        let mut refusals =
            Guard::new(changes, links.iter(), &content, surroundings)?.refusals(changes);
        if refusals.is_empty() {
            refusals = self.claim_untracked(changes, &mut work_tree, &content, standing)?;
        }
        if !refusals.is_empty() {
            let paths = changes.iter().map(|change| change.path.clone());
            return Ok(refused(refusals, paths));
        }
        let terms = Terms {
            job: &revision.job,
            attempt: revision.attempt,
            scope: Scope::NotIgnored,
            standing,
            delivery: revision.delivery,
            pinned: &[],
            stageable: revision.stageable.as_deref(),
            is_sent: false,
        };
        let shown = (&*content, &(|_: &RepoPath| true) as _);
        self.deliver(changes, shown, terms, &journal, Some(&mut work_tree))
    }
}

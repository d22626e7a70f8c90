//! Decides what becomes of a job's changes, and carries that out.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::apply::{WorkTree, is_only_about_a_directory};
use super::content::Content;
use super::diff;
use super::guard::Guard;
use super::journal::{AttemptId, Deed, Entry, Journal};
use super::lane::Lease;
use super::revision::Revision;
use super::stage::Staging;
use super::tree::digest_of;
use super::triage::{Scope, Triage, triage};
use super::version::{Change, Version};
use super::workspace::{Holding, Tenancy, Workspace};
use crate::policy::{Protection, Standing};
use crate::record::Changes;
use crate::record::Handed;
use crate::repo_path::RepoPath;
use crate::workflow::JobName;

/// On what terms a job's changes are taken.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    pub job: &'a JobName,
    pub attempt: AttemptId,
    pub scope: Scope<'a>,
    pub standing: Standing,
    pub delivery: Delivery,
    /// Files that trusted jobs of this run are about to execute, if this job is not one of them.
    pub pinned: &'a [RepoPath],
    /// Sorted. Absent if any change may be staged.
    pub stageable: Option<&'a [RepoPath]>,
    /// The work tree is on another machine.
    pub is_sent: bool,
}

impl Terms<'_> {
    pub fn may_stage(&self, path: &RepoPath) -> bool {
        self.stageable
            .is_none_or(|paths| paths.binary_search(path).is_ok())
    }
}

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Delivery {
    Apply,
    /// A commit is at stake, so the user is shown the diff.
    ApplyAndShow,
    ApplyAndStage,
    /// Nobody asked for this run and nothing is at stake, so nothing is written until they do.
    Wait,
}

#[derive(Default)]
pub struct Settlement {
    pub changes: Changes,
    pub refusals: Vec<(RepoPath, Protection)>,
    /// Where the job's own version of each conflicting file is kept.
    pub rescued: HashMap<RepoPath, PathBuf>,
    /// Tracked files that were changed and not staged.
    pub unstaged: Vec<RepoPath>,
    pub diff: String,
    pub handed: Option<Handed>,
    /// The changes themselves, if they are to be sent.
    pub revision: Option<Revision>,
}

impl Workspace<'_> {
    /// Takes what the job changed within its scope, unless any change is refused.
    pub fn settle(&self, mut tenancy: Tenancy, terms: Terms<'_>) -> Result<Settlement> {
        let planted = tenancy.unfurnish().context("cannot tidy its view")?;
        let (content, Holding::Own(mut view, leftovers)) = (tenancy.content, tenancy.holding)
        else {
            return Ok(Settlement::default());
        };
        let sorted = triage(
            &mut view,
            (terms.scope, leftovers.is_a_workspace()),
            &content,
            self.checkout,
        )
        .context("cannot read what the job left in its view")?;
        let Triage {
            in_scope: mut changes,
            mut left,
            kept,
        } = sorted;
        left.extend(planted);
        if let Some(beneath) = &tenancy.beneath {
            self.rebase(&mut changes, &content, beneath)?;
        }
        let content = tenancy.beneath.unwrap_or(content);
        if changes.is_empty() && left.is_empty() && kept.is_empty() {
            return Ok(Settlement::default());
        }
        let mut work_tree = WorkTree::lock(&self.checkout.root, self.dirs)?;
        let mut guard = Guard::new(
            &changes,
            view.links(),
            &content,
            (self.checkout, self.dirs, terms.standing),
        )?;
        guard.pin(terms.pinned);
        let mut refusals = guard.refusals(&changes);
        refusals.extend(
            left.iter()
                .chain(&kept)
                .filter_map(|path| Some((path.clone(), guard.judge_path(path)?))),
        );
        if refusals.is_empty() {
            refusals =
                self.claim_untracked(&mut changes, &mut work_tree, &content, terms.standing)?;
        }
        if !refusals.is_empty() {
            if leftovers.is_a_workspace() {
                leftovers.put_back(&mut view);
            }
            return Ok(refused(
                refusals,
                left.into_iter()
                    .chain(changes.into_iter().map(|change| change.path)),
            ));
        }
        let mut settlement = Settlement::default();
        if !changes.is_empty() && terms.is_sent {
            settlement = self.send(changes, &mut view, &content, terms)?;
        } else if !changes.is_empty() {
            let journal = self.journal()?;
            export(&changes, &mut view, &journal).context("cannot write the undo journal")?;
            settlement = match terms.delivery {
                Delivery::Wait => self.keep_waiting(changes, terms, &journal)?,
                _ => self.deliver(
                    &changes,
                    (&content, &|_| true),
                    terms,
                    &journal,
                    Some(&mut work_tree),
                )?,
            };
        }
        drop(work_tree);
        (settlement.changes.left, settlement.changes.kept) = (left, kept.clone());
        settlement.handed = leftovers.move_out_of(&mut view, kept)?;
        if let Some(handed) = &settlement.handed {
            handed.sign(self.run)?;
            self.lane.note_growth();
        }
        Ok(settlement)
    }

    /// Lets changes replace untracked files that the job was not shown, where that is allowed,
    /// and returns the others.
    pub(super) fn claim_untracked(
        &self,
        changes: &mut [Change],
        work_tree: &mut WorkTree,
        content: &Content,
        standing: Standing,
    ) -> Result<Vec<(RepoPath, Protection)>> {
        let own_files = LazyCell::new(|| Journal::own_files(self.dirs, &self.checkout.root));
        let is_own = |path: &RepoPath, version: &Version| {
            version
                .digest()
                .is_some_and(|digest| own_files.contains(&(path.clone(), digest)))
        };
        let rule =
            Protection::until_trusted("it would overwrite a file that the job was not shown");
        let mut refusals = Vec::new();
        for change in changes
            .iter_mut()
            .filter(|change| !content.is_tracked(&change.path))
        {
            if let Some(before) = &change.before {
                change.own = is_own(&change.path, before);
            } else if let Some((found, stamp)) = work_tree.tree.version(&change.path, digest_of)?
                && matches!(found, Version::File { .. } | Version::Symlink { .. })
                && change.after.as_ref() != Some(&found)
                // A file that has come since the run began is a conflict instead.
                && stamp.changed_at() < content.listed_at
            {
                change.own = is_own(&change.path, &found);
                change.before = Some(found);
                if !change.own && rule.holds_for(standing) {
                    refusals.push((change.path.clone(), rule));
                }
            }
        }
        Ok(refusals)
    }

    fn keep_waiting(
        &self,
        changes: Vec<Change>,
        terms: Terms<'_>,
        journal: &Journal,
    ) -> Result<Settlement> {
        let mut settlement = Settlement::default();
        settlement.changes.waiting = files_among(&changes)
            .map(|change| change.path.clone())
            .collect();
        self.edit_content(|content| {
            changes
                .iter()
                .for_each(|change| content.accept(change, &journal.blobs(), None))
        });
        journal.append(&Entry {
            deed: Deed::Wait {
                job: terms.job.clone(),
                attempt: Some(terms.attempt),
            },
            changes,
        })?;
        Ok(settlement)
    }

    /// Writes changes whose bytes are in the journal's blobs to the work tree, unless the job has
    /// made them there itself, and stages them if the terms say so. See [`Staging::prepare`].
    pub(super) fn deliver(
        &self,
        changes: &[Change],
        shown: (&Content, &dyn Fn(&RepoPath) -> bool),
        terms: Terms<'_>,
        journal: &Journal,
        work_tree: Option<&mut WorkTree>,
    ) -> Result<Settlement> {
        let (blobs, deed) = (
            journal.blobs(),
            Deed::Apply {
                job: terms.job.clone(),
                attempt: Some(terms.attempt),
            },
        );
        let repository = self
            .checkout
            .repository
            .as_ref()
            .filter(|_| terms.delivery == Delivery::ApplyAndStage);
        let mut staging = repository
            .map(|repository| Staging::prepare(changes, shown, &blobs, repository, self.dirs))
            .transpose()?;
        let conflicts = match work_tree {
            Some(work_tree) => work_tree.apply(changes, deed, journal)?,
            None => journal
                .append(&Entry {
                    deed,
                    changes: changes.to_vec(),
                })
                .map(|()| HashSet::new())?,
        };
        if let Some(staging) = &mut staging {
            let others = changes
                .iter()
                .map(|change| &change.path)
                .filter(|path| !terms.may_stage(path));
            conflicts
                .iter()
                .chain(others)
                .for_each(|path| staging.leave_out(path));
            staging.commit()?;
        }
        let mut settlement = Settlement::default();
        self.edit_content(|content| {
            for change in changes
                .iter()
                .filter(|change| !conflicts.contains(&change.path) && shown.1(&change.path))
            {
                content.accept_written(
                    change,
                    &blobs,
                    staging
                        .as_ref()
                        .and_then(|staging| staging.whole_object(&change.path)),
                );
            }
        });
        for Change { path, after, .. } in files_among(changes) {
            if conflicts.contains(path) {
                settlement.changes.conflicts.push(path.clone());
                settlement.rescued.extend(
                    after
                        .as_ref()
                        .and_then(Version::digest)
                        .map(|digest| (path.clone(), blobs.path(digest))),
                );
                continue;
            }
            settlement.changes.applied.push(path.clone());
            if staging.as_ref().is_some_and(|staging| staging.has(path)) {
                settlement.changes.staged.push(path.clone());
            } else if shown.0.is_tracked(path) {
                settlement.unstaged.push(path.clone());
            }
        }
        if terms.delivery != Delivery::Apply {
            settlement.diff = diff::of_changes(files_among(changes), &blobs);
        }
        Ok(settlement)
    }
}

pub(super) fn files_among(changes: &[Change]) -> impl Iterator<Item = &Change> {
    changes
        .iter()
        .filter(|change| !is_only_about_a_directory(change))
}

pub(super) fn refused(
    mut refusals: Vec<(RepoPath, Protection)>,
    others: impl Iterator<Item = RepoPath>,
) -> Settlement {
    refusals.sort_by(|a, b| a.0.cmp(&b.0));
    let refused: Vec<_> = refusals.iter().map(|(path, _)| path.clone()).collect();
    let left = others
        .filter(|path| refused.binary_search(path).is_err())
        .collect();
    Settlement {
        changes: Changes {
            refused,
            left,
            ..Changes::default()
        },
        refusals,
        ..Settlement::default()
    }
}

/// Copies the new bytes, and the old ones that a merge or a diff needs, out of the view.
fn export(changes: &[Change], view: &mut Lease, journal: &Journal) -> Result<()> {
    let blobs = journal.blobs();
    for change in changes {
        if change.after.as_ref().and_then(Version::digest).is_some() {
            blobs.put(view.tree.open_file(&change.path)?.0)?;
        }
        if let Some(base) = view.merge_base(&change.path) {
            blobs.put(base.as_slice())?;
        }
    }
    Ok(())
}

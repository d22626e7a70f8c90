//! A run's files: it lends each job a view, and settles what the job did there.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};
use std::time::SystemTime;

use anyhow::{Context, Result};

use super::apply::{WorkTree, is_only_about_a_directory};
use super::content::Content;
use super::guard::Guard;
use super::journal::{Deed, Journal};
use super::lane::{Lane, Lease, Scratch};
use super::leftovers::{Handed, Leftovers};
use super::mirror::Supply;
use super::tree::digest_of;
use super::triage::{Scope, Triage, triage};
use super::version::{Change, Version};
use super::walk::remove_tree;
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git::Checkout;
use crate::policy::{Capabilities, Files, Protection, Standing};
use crate::record::{Changes, RunId};
use crate::repo_path::RepoPath;
use crate::sync::Unpoisoned;
use crate::units::ByteSize;
use crate::workflow::JobName;

pub struct Workspace<'a> {
    run: &'a RunId,
    checkout: &'a Checkout,
    dirs: &'a UserDirs,
    most: ByteSize,
    started: SystemTime,
    content: Mutex<Arc<Content>>,
    /// The view that read-only jobs share, and the generation of its content.
    shared: Mutex<(Weak<Lease>, u64)>,
    journal: Mutex<Option<Journal>>,
    lane: Lane,
}

/// The job that asks for a view.
pub struct Tenant<'a> {
    pub name: &'a JobName,
    /// Of what the job was granted. Caches are never shared across grants.
    pub grant: Digest,
    pub capabilities: &'a Capabilities,
    pub from_needs: &'a [Handed],
    pub is_cancelled: &'a dyn Fn() -> bool,
}

/// A view while a job has it.
pub struct Tenancy {
    content: Arc<Content>,
    holding: Holding,
}

enum Holding {
    Shared(Arc<Lease>),
    Own(Box<Lease>, Leftovers),
}

impl Tenancy {
    fn view(&self) -> &Lease {
        match &self.holding {
            Holding::Shared(view) => view,
            Holding::Own(view, _) => view,
        }
    }

    pub fn path(&self) -> PathBuf {
        self.view().path()
    }

    /// The space that the repository's own files take, which the job is not charged for.
    pub fn placed_bytes(&self) -> u64 {
        self.view().placed_bytes()
    }

    pub fn has(&self, path: &RepoPath) -> bool {
        self.view().placed().contains_key(path)
    }
}

#[derive(Default)]
pub struct Settlement {
    pub changes: Changes,
    pub refusals: Vec<(RepoPath, Protection)>,
    /// Where the job's own version of each conflicting file is kept.
    pub rescued: HashMap<RepoPath, PathBuf>,
    pub handed: Option<Handed>,
}

impl<'a> Workspace<'a> {
    pub fn open(
        run: &'a RunId,
        checkout: &'a Checkout,
        content: Content,
        dirs: &'a UserDirs,
        most: ByteSize,
    ) -> Result<Self> {
        Ok(Self {
            lane: Lane::claim(&checkout.root, dirs, most)?,
            started: SystemTime::now(),
            content: Mutex::new(Arc::new(content)),
            shared: Mutex::default(),
            journal: Mutex::default(),
            run,
            checkout,
            dirs,
            most,
        })
    }

    pub fn scratch(&self) -> Result<Scratch> {
        self.lane.scratch()
    }

    /// A `HOME` that lasts between runs.
    pub fn home(&self, grant: Digest) -> Result<PathBuf> {
        let home = self.lane.home(grant);
        dirs::create_private(&home)?;
        if dirs::children(&home).next().is_some() {
            self.lane.note_growth();
        }
        Ok(home)
    }

    /// Call when a job has worked in place.
    pub fn reread_work_tree(&self) -> Result<()> {
        let newer = Content::of_work_tree(self.checkout, self.dirs)?;
        Arc::make_mut(&mut self.content.unpoisoned()).refresh(newer);
        Ok(())
    }

    pub fn lend(&self, tenant: &Tenant<'_>) -> Result<Tenancy> {
        let supply = Supply {
            root: &self.checkout.root,
            most: self.most,
            is_cancelled: tenant.is_cancelled,
        };
        let mut content = Arc::clone(&self.content.unpoisoned());
        let shown = &tenant.capabilities.shown;
        if !shown.is_empty() {
            content = Arc::new(content.also_showing(shown, &self.checkout.root)?);
        } else if tenant.capabilities.files == Files::ReadOnlyView && tenant.from_needs.is_empty() {
            return Ok(Tenancy {
                holding: Holding::Shared(self.shared_view(&content, &supply)?),
                content,
            });
        }
        let key = Digest::of_parts([tenant.name.as_str(), &tenant.grant.to_string()]);
        let mut leftovers = Leftovers::open(self.lane.leftovers(key));
        let mut view = self.lane.lease(leftovers.last_view())?;
        view.sync(&content, &supply)?;
        view.lend();
        leftovers.move_into(&mut view, tenant.from_needs)?;
        Ok(Tenancy {
            content,
            holding: Holding::Own(Box::new(view), leftovers),
        })
    }

    fn shared_view(&self, content: &Content, supply: &Supply<'_>) -> Result<Arc<Lease>> {
        let mut shared = self.shared.unpoisoned();
        if let Some(view) = shared
            .0
            .upgrade()
            .filter(|_| shared.1 == content.generation)
        {
            return Ok(view);
        }
        let mut view = self.lane.lease(None)?;
        view.sync(content, supply)?;
        let view = Arc::new(view);
        *shared = (Arc::downgrade(&view), content.generation);
        Ok(view)
    }

    /// For a job that was stopped: its changes may be half written, so only its old caches stay.
    pub fn abandon(&self, tenancy: Tenancy) {
        if let Holding::Own(mut view, leftovers) = tenancy.holding {
            let roots = leftovers.known_roots();
            let _ = leftovers.move_out_of(&mut view, roots);
        }
    }

    /// For a job that broke its disk limit: frees the space, caches too, or every run would fail.
    pub fn evict(&self, tenancy: Tenancy, grant: Digest) -> Result<()> {
        if let Holding::Own(mut view, _) = tenancy.holding {
            view.rebuild()?;
            dirs::children(&self.lane.home(grant)).try_for_each(|child| remove_tree(&child))?;
        }
        Ok(())
    }

    /// Applies what the job changed within its scope, unless any change is refused.
    pub fn settle(
        &self,
        tenancy: Tenancy,
        job: &JobName,
        scope: Scope<'_>,
        standing: Standing,
    ) -> Result<Settlement> {
        let Holding::Own(mut view, leftovers) = tenancy.holding else {
            return Ok(Settlement::default());
        };
        let content = tenancy.content;
        let sorted = triage(&mut view, scope, &content, self.checkout)
            .context("cannot read what the job left in its view")?;
        let Triage {
            in_scope: mut changes,
            left,
            kept,
        } = sorted;
        let mut settlement = Settlement::default();
        if changes.is_empty() && left.is_empty() && kept.is_empty() {
            return Ok(settlement);
        }
        let mut work_tree = WorkTree::lock(&self.checkout.root, self.dirs)?;
        let mut guard = Guard::new(
            &changes,
            &view,
            &content,
            (self.checkout, self.dirs, standing),
        )?;
        let by_name = left
            .iter()
            .chain(&kept)
            .filter_map(|path| Some((path.clone(), guard.judge_path(path)?)));
        settlement.refusals = by_name.collect();
        let in_full = changes
            .iter()
            .filter_map(|change| Some((change.path.clone(), guard.judge(change)?)));
        settlement.refusals.extend(in_full);
        if settlement.refusals.is_empty() {
            settlement.refusals =
                self.claim_untracked(&mut changes, &mut work_tree, &content, standing)?;
        }
        settlement.changes.left = left;
        if !settlement.refusals.is_empty() {
            settlement.refusals.sort_by(|a, b| a.0.cmp(&b.0));
            let Changes { refused, left, .. } = &mut settlement.changes;
            *refused = settlement
                .refusals
                .iter()
                .map(|(path, _)| path.clone())
                .collect();
            left.extend(changes.into_iter().map(|change| change.path));
            left.retain(|path| refused.binary_search(path).is_err());
            return Ok(settlement);
        }
        if !changes.is_empty() {
            self.apply(&changes, job, &mut view, &mut work_tree, &mut settlement)?;
        }
        drop(work_tree);
        settlement.changes.kept.clone_from(&kept);
        settlement.handed = leftovers.move_out_of(&mut view, kept)?;
        if settlement.handed.is_some() {
            self.lane.note_growth();
        }
        Ok(settlement)
    }

    /// Lets changes replace untracked files that the job was not shown, where that is allowed,
    /// and returns the others.
    fn claim_untracked(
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
                && stamp.changed_at() < self.started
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

    fn journal(&self) -> Result<Journal> {
        let mut journal = self.journal.unpoisoned();
        let create = || {
            Journal::create(self.dirs, self.run, &self.checkout.root)
                .context("cannot start the undo journal")
        };
        let opened = journal.take().map_or_else(create, Ok)?;
        Ok(journal.insert(opened).clone())
    }

    fn apply(
        &self,
        changes: &[Change],
        job: &JobName,
        view: &mut Lease,
        work_tree: &mut WorkTree,
        settlement: &mut Settlement,
    ) -> Result<()> {
        let journal = self.journal()?;
        let blobs = journal.blobs();
        for change in changes {
            if change.after.as_ref().and_then(Version::digest).is_some() {
                blobs.put(view.tree.open_file(&change.path)?.0)?;
            }
            if let Some(base) = view.merge_base(&change.path) {
                blobs.put(base.as_slice())?;
            }
        }
        let conflicts = work_tree.apply(changes, Deed::Apply { job: job.clone() }, &journal)?;
        let accepted = changes
            .iter()
            .filter(|change| !conflicts.contains(&change.path));
        Arc::make_mut(&mut self.content.unpoisoned()).accept(accepted);
        for change in changes {
            if conflicts.contains(&change.path) {
                settlement.changes.conflicts.push(change.path.clone());
                let own_version = change.after.as_ref().and_then(Version::digest);
                settlement
                    .rescued
                    .extend(own_version.map(|digest| (change.path.clone(), blobs.path(digest))));
            } else if !is_only_about_a_directory(change) {
                settlement.changes.applied.push(change.path.clone());
            }
        }
        Ok(())
    }
}

//! A run's files: it lends each job a view, and keeps the content up to date as jobs end.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Context, Result};

use super::artifacts::Bundle;
use super::content::{Content, Untracked};
use super::dependencies::{Dependency, Links};
use super::git_files::GitFiles;
use super::journal::Journal;
use super::lane::{Extent, Lane, Lease, Scratch};
use super::leftovers::Leftovers;
use super::mirror::Supply;
use super::named::Named;
use super::private_git::PrivateGit;
use super::tree::{Spelling, Tree, digest_of};
use super::walk::{Owner, remove_tree, walk};
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git::Checkout;
use crate::policy::{Capabilities, Files};
use crate::record::Handed;
use crate::record::RunId;
use crate::repo_path::RepoPath;
use crate::sync::Unpoisoned;
use crate::units::ByteSize;
use crate::workflow::JobName;

pub struct Workspace<'a> {
    pub(super) run: &'a RunId,
    pub(super) checkout: &'a Checkout,
    pub(super) dirs: &'a UserDirs,
    pub(super) most: ByteSize,
    content: Mutex<Arc<Content>>,
    /// All that a narrow view holds.
    narrow: BTreeSet<RepoPath>,
    /// The view of each extent that read-only jobs share, and the generation of its content.
    shared: [Mutex<(Weak<Lease>, u64)>; 3],
    journal: Mutex<Option<Journal>>,
    /// Shared by the relaxed jobs that overlap, so that none takes another's damage for the original.
    git_files: Mutex<Weak<GitFiles>>,
    pub(super) lane: Lane,
}

/// The job that asks for a view.
pub struct Tenant<'a> {
    pub name: &'a JobName,
    /// Of what the job was granted. Caches are never shared across grants.
    pub grant: Digest,
    pub capabilities: &'a Capabilities,
    pub extent: Extent,
    /// The files of [`Extent::Doubtful`].
    pub doubtful: &'a [RepoPath],
    /// Present if it may start native tools, which also get a git directory.
    pub dependencies: Option<&'a [Dependency]>,
    pub from_needs: &'a [Handed],
    pub artifacts: &'a Bundle,
    /// The artifacts that it is to make, which must not be left over from its last run.
    pub products: &'a [RepoPath],
    pub workspace: Option<&'a str>,
    /// Whether a job outside that workspace is to get what it leaves there.
    pub shares_workspace_files: bool,
    pub is_cancelled: &'a dyn Fn() -> bool,
}

/// A view while a job has it.
pub struct Tenancy {
    pub(super) content: Arc<Content>,
    /// If artifacts were laid over the content, what it was without them.
    pub(super) beneath: Option<Arc<Content>>,
    pub(super) holding: Holding,
    links: Option<Links>,
    git: Option<Arc<PrivateGit>>,
}

pub(super) enum Holding {
    Shared(Arc<Lease>),
    Own(Box<Lease>, Box<Leftovers>),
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
        self.view().placed_bytes() + self.links.as_ref().map_or(0, |links| links.bytes)
    }

    /// The directory that stands for the repository's top. It holds [`Self::path`], or is that.
    pub fn top(&self) -> PathBuf {
        self.view().top()
    }

    /// Of all that the view holds. Call before its job starts.
    pub fn digest(&self) -> Result<Digest> {
        let view = self.view();
        let mut versions: BTreeMap<_, _> = view
            .placed()
            .iter()
            .map(|(path, placed)| (path.clone(), placed.version.clone()))
            .collect();
        // Only a view that is not shared gets files beside the content.
        if let Holding::Own(..) = self.holding {
            let (mut others, mut tree) = (Vec::new(), Tree::open(&view.path(), Spelling::Encoded)?);
            walk(tree.root(), Owner::Pinfold, |name, _| {
                others.extend(
                    str::from_utf8(name)
                        .ok()
                        .and_then(RepoPath::from_encoded)
                        .filter(|path| !versions.contains_key(path)),
                );
                true
            })?;
            for path in others {
                versions.extend(
                    tree.version(&path, digest_of)?
                        .map(|(version, _)| (path, version)),
                );
            }
        }
        Ok(Digest::of(postcard::to_stdvec(&versions)?))
    }

    pub fn git(&self) -> Option<Arc<PrivateGit>> {
        self.git.clone()
    }

    /// Takes out what was there for native tools, and returns what the job planted in git's directory.
    pub(super) fn unfurnish(&mut self) -> std::io::Result<Vec<RepoPath>> {
        if let (Some(links), Holding::Own(view, _)) = (self.links.take(), &mut self.holding) {
            links.move_out(&mut view.tree)?;
        }
        self.git.take().map_or(Ok(Vec::new()), |git| git.remove())
    }
}

impl<'a> Workspace<'a> {
    pub fn open(
        run: &'a RunId,
        checkout: &'a Checkout,
        (content, narrow): (Arc<Content>, BTreeSet<RepoPath>),
        dirs: &'a UserDirs,
        most: ByteSize,
    ) -> Result<Self> {
        Ok(Self {
            lane: Lane::claim(checkout, dirs, most)?,
            content: Mutex::new(content),
            shared: Default::default(),
            journal: Mutex::default(),
            git_files: Mutex::default(),
            narrow,
            run,
            checkout,
            dirs,
            most,
        })
    }

    pub fn content(&self) -> Arc<Content> {
        Arc::clone(&self.content.unpoisoned())
    }

    pub(super) fn edit_content(&self, edit: impl FnOnce(&mut Content)) {
        edit(Arc::make_mut(&mut self.content.unpoisoned()));
    }

    pub(super) fn journal(&self) -> Result<Journal> {
        let mut journal = self.journal.unpoisoned();
        let create = || {
            Journal::create(self.dirs, self.run, &self.checkout.root)
                .context("cannot start the undo journal")
        };
        let opened = journal.take().map_or_else(create, Ok)?;
        Ok(journal.insert(opened).clone())
    }

    pub fn scratch(&self) -> Result<Scratch> {
        self.lane.scratch()
    }

    /// The view, the exchange, the scratch and the home that a job would be likely to get.
    pub fn likely_directories(&self, grant: Digest) -> [PathBuf; 4] {
        let [view, scratch] = self.lane.likely_places();
        [
            view,
            scratch.join("io"),
            scratch.join("tmp"),
            self.lane.home(grant),
        ]
    }

    /// Holds the results of one cached job.
    pub fn results(&self, job: Digest) -> PathBuf {
        self.lane.results(job)
    }

    pub fn note_growth(&self) {
        self.lane.note_growth();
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

    pub fn save_git_files(&self) -> Result<Option<Arc<GitFiles>>> {
        let (mut shared, Some(repository)) =
            (self.git_files.unpoisoned(), &self.checkout.repository)
        else {
            return Ok(None);
        };
        let files = shared
            .upgrade()
            .map_or_else(|| GitFiles::save(repository).map(Arc::new), Ok)?;
        *shared = Arc::downgrade(&files);
        Ok(Some(files))
    }

    /// Returns the paths that had changed, and the directory that has what they had become.
    pub fn restore_git_files(&self, files: &GitFiles) -> Result<(Vec<PathBuf>, PathBuf)> {
        let _turn = self.git_files.unpoisoned();
        let rescue = self.dirs.state.join("displaced").join(RunId::generate().0);
        Ok((files.restore(&rescue)?, rescue))
    }

    /// Call when a job has worked in place.
    pub fn reread_work_tree(&self, untracked: Untracked) -> Result<()> {
        if !self.content().is_recorded() {
            let newer = Content::of_work_tree(self.checkout, self.dirs, untracked)?;
            self.edit_content(|content| content.refresh(newer));
        }
        Ok(())
    }

    pub fn lend(&self, tenant: &Tenant<'_>) -> Result<Tenancy> {
        let supply = Supply {
            root: &self.checkout.root,
            most: self.most,
            is_cancelled: tenant.is_cancelled,
        };
        let (shown, extent) = (&tenant.capabilities.shown, tenant.extent);
        let content = match extent {
            Extent::Narrow => Arc::new(self.content().narrowed_to(&self.narrow)),
            Extent::Doubtful => Arc::new(self.content().cut_down_to(tenant.doubtful)),
            Extent::Whole if shown.is_empty() => self.content(),
            Extent::Whole => Arc::new(self.content().also_showing(shown, &self.checkout.root)?),
        };
        let has_artifacts = !tenant.artifacts.is_empty();
        let beneath = has_artifacts.then(|| Arc::clone(&content));
        let content = if has_artifacts {
            tenant.artifacts.lay_over(&content).into()
        } else {
            content
        };
        let from_needs = if extent == Extent::Whole {
            tenant.from_needs
        } else {
            &[]
        };
        if tenant.capabilities.files == Files::ReadOnlyView
            && from_needs.is_empty()
            && shown.is_empty()
            && !has_artifacts
            && tenant.workspace.is_none()
        {
            return Ok(Tenancy {
                holding: Holding::Shared(self.shared_view(extent, &content, &supply)?),
                content,
                beneath,
                links: None,
                git: None,
            });
        }
        let key = Digest::of_parts([
            tenant.name.as_str(),
            &tenant.grant.to_string(),
            extent.name(),
        ]);
        let mut leftovers = match tenant.workspace {
            Some(name) => {
                let named = Named::claim(
                    self.lane
                        .workspace(Digest::of_parts([name, &tenant.grant.to_string()])),
                    tenant.is_cancelled,
                )?;
                Leftovers::of_workspace(
                    named,
                    tenant
                        .shares_workspace_files
                        .then(|| self.lane.leftovers(Digest::of(key.to_string()))),
                )
            }
            None => Leftovers::open(self.lane.leftovers(key)),
        };
        let mut view = self.lane.lease(extent, leftovers.last_view())?;
        view.sync(&content, &supply)?;
        view.lend();
        leftovers.move_into(&mut view, tenant.products, from_needs)?;
        let (path, top) = (view.path(), view.top());
        let link = |dependencies| {
            Links::move_in(
                dependencies,
                self.lane.links(key),
                &self.checkout.root,
                (&mut view.tree, &path),
            )
        };
        let links = tenant
            .dependencies
            .filter(|dependencies| !dependencies.is_empty())
            .map(link)
            .transpose()?;
        if top != path {
            remove_tree(&top.join(".git"))?;
        }
        let repository = self
            .checkout
            .repository
            .as_ref()
            .filter(|_| tenant.dependencies.is_some());
        let git = repository
            .map(|repository| PrivateGit::new(repository, content.commit.clone(), top).into());
        Ok(Tenancy {
            content,
            beneath,
            holding: Holding::Own(view.into(), leftovers.into()),
            links,
            git,
        })
    }

    fn shared_view(
        &self,
        extent: Extent,
        content: &Content,
        supply: &Supply<'_>,
    ) -> Result<Arc<Lease>> {
        let mut shared = self.shared[extent as usize].unpoisoned();
        if let Some(view) = shared
            .0
            .upgrade()
            .filter(|_| shared.1 == content.generation)
        {
            return Ok(view);
        }
        let mut view = self.lane.lease(extent, None)?;
        view.sync(content, supply)?;
        let view = Arc::new(view);
        *shared = (Arc::downgrade(&view), content.generation);
        Ok(view)
    }

    /// For a job that was stopped: its changes may be half written, so only its old caches stay.
    pub fn abandon(&self, mut tenancy: Tenancy) {
        let _ = tenancy.unfurnish();
        if let Holding::Own(mut view, leftovers) = tenancy.holding {
            leftovers.put_back(&mut view);
        }
    }

    /// For an attempt that is to be repeated. Its caches may be half written too, so only a named
    /// workspace stays.
    pub fn discard(&self, mut tenancy: Tenancy) {
        match &tenancy.holding {
            Holding::Own(_, leftovers) if leftovers.is_a_workspace() => self.abandon(tenancy),
            _ => drop(tenancy.unfurnish()),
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
}

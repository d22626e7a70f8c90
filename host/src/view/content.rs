//! Which paths a run's jobs are shown, and where each one's bytes come from.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use crate::checks::Mode;
use anyhow::{Context, Result};

use super::blobs::Blobs;
use super::cleanliness::{IndexMark, Unasked};
use super::objects::Objects;
use super::reader::Reader;
use super::tree::{Spelling, Tree};
use super::version::{Change, Version};
use super::walk::{Owner, walk};
use crate::dirs::UserDirs;
use crate::git::{Changed, Checkout, Listed, Object, Repository, Unstaged, Watch};
use crate::policy::{fold, is_named_like_a_secret, is_surely_installed, protection_of};
use crate::repo_path::RepoPath;
use crate::sync::both;

#[derive(Clone)]
pub struct Content {
    pub(super) entries: BTreeMap<RepoPath, Entry>,
    /// Differs between any two contents, so a view that has this one needs no look at its files.
    pub(super) generation: u64,
    /// A file that has changed since is no longer known to be clean.
    pub(super) listed_at: SystemTime,
    /// Present if the content is git's record, and not the work tree.
    pub(super) objects: Option<Arc<Objects>>,
    /// Present if that record is a commit, and not the index.
    pub(super) commit: Option<String>,
    index: Option<Arc<IndexMark>>,
    /// While this is present, a recorded file that is marked as clean may not be.
    unasked: Option<Arc<Unasked>>,
}

#[derive(Clone)]
pub(super) struct Entry {
    pub source: Source,
    pub is_tracked: bool,
}

#[derive(Clone)]
pub(super) enum Source {
    WorkTree,
    /// The same, where the file system has no permission bits and only the index knows the mode.
    WorkTreeAs(Mode),
    /// A clean file is taken from the work tree, which is faster, and has what LFS stands for.
    Recorded {
        object: Object,
        is_clean: bool,
    },
    /// As a job of this run left it.
    Accepted {
        version: Version,
        blobs: Blobs,
        staged_as: Option<Object>,
    },
}

/// Whether files that git does not track are shown. They are in a run that was started by hand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Untracked {
    Shown,
    Hidden,
}

const UNTRACKED: Entry = Entry {
    source: Source::WorkTree,
    is_tracked: false,
};

fn tracked(source: Source) -> Entry {
    Entry {
        source,
        is_tracked: true,
    }
}

fn next_generation() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// The private directories that lie at or below a root.
pub(super) struct PrivateParts(Vec<Option<RepoPath>>);

impl PrivateParts {
    pub fn among<'a>(private: impl IntoIterator<Item = &'a Path>, root: &Path) -> Self {
        let below = private
            .into_iter()
            .filter_map(|private| private.strip_prefix(root).ok());
        Self(
            below
                .map(|rest| RepoPath::from_bytes(rest.as_os_str().as_encoded_bytes()))
                .collect(),
        )
    }

    pub fn hold(&self, path: &RepoPath) -> bool {
        self.0
            .iter()
            .any(|part| part.as_ref().is_none_or(|part| path.is_within(part)))
    }
}

/// Tells which untracked files may be shown.
fn untracked_filter(root: &Path, dirs: &UserDirs) -> impl Fn(&RepoPath) -> bool + use<> {
    let private = PrivateParts::among(dirs.private(), root);
    move |path| {
        !private.hold(path)
            && !is_surely_installed(path.as_str())
            && !is_named_like_a_secret(path.as_str())
    }
}

impl Content {
    pub(super) fn empty() -> Self {
        Self {
            entries: BTreeMap::new(),
            generation: next_generation(),
            listed_at: SystemTime::now(),
            objects: None,
            commit: None,
            index: None,
            unasked: None,
        }
    }

    pub fn of_work_tree(
        checkout: &Checkout,
        dirs: &UserDirs,
        untracked: Untracked,
    ) -> Result<Self> {
        let (mut content, may_show) = (Self::empty(), untracked_filter(&checkout.root, dirs));
        let Some(repository) = &checkout.repository else {
            content.add_directory(&checkout.root, None, may_show)?;
            return Ok(content);
        };
        let (files, trusts_modes) = both(
            || repository.files(untracked == Untracked::Shown),
            || repository.trusts_modes(),
        )?;
        let entry = |(path, listed)| {
            let entry = match listed {
                Listed::Tracked(object, _) if object.mode == Mode::Submodule => {
                    tracked(Source::Recorded {
                        object,
                        is_clean: true,
                    })
                }
                Listed::Tracked(object, _) if !trusts_modes => {
                    tracked(Source::WorkTreeAs(object.mode))
                }
                Listed::Tracked(..) => tracked(Source::WorkTree),
                Listed::Untracked if may_show(&path) => UNTRACKED,
                Listed::Untracked => return None,
            };
            Some((path, entry))
        };
        content.entries = files.into_iter().filter_map(entry).collect();
        Ok(content)
    }

    /// The index, and what it changes.
    pub fn of_staged(
        repository: &Repository,
        dirs: &UserDirs,
        untracked: Untracked,
    ) -> Result<(Self, Vec<Changed>)> {
        let mut content = Self::before_listing(repository, None, dirs);
        let changes = || {
            let staged = repository.staged_or_announced()?;
            Ok((Unasked::apart_from(&staged, repository)?, staged))
        };
        let (files, ((unstaged, unasked), mut staged)) =
            both(|| repository.files(untracked == Untracked::Shown), changes)?;
        staged.retain(|change| unstaged.get(&change.path) != Some(&Unstaged::OnlyAnnounced));
        content.take_index(
            files,
            &unstaged,
            (untracked, untracked_filter(repository.directory(), dirs)),
        );
        content.unasked = unasked.map(Arc::new);
        Ok((content, staged))
    }

    fn before_listing(repository: &Repository, commit: Option<&str>, dirs: &UserDirs) -> Self {
        Self {
            objects: Some(Objects::new(repository, dirs).into()),
            commit: commit.map(str::to_owned),
            index: Some(IndexMark::of(repository).into()),
            ..Self::empty()
        }
    }

    fn take_index(
        &mut self,
        files: Vec<(RepoPath, Listed)>,
        unstaged: &HashMap<RepoPath, Unstaged>,
        (untracked, may_show): (Untracked, impl Fn(&RepoPath) -> bool),
    ) {
        let entry = |(path, listed): (RepoPath, Listed)| {
            let entry = match (listed, unstaged.get(&path)) {
                (Listed::Tracked(_, Watch::Unmerged), _) => tracked(Source::WorkTree),
                (Listed::Untracked, _) | (_, Some(Unstaged::OnlyAnnounced)) => {
                    (untracked == Untracked::Shown && may_show(&path)).then_some(UNTRACKED)?
                }
                (Listed::Tracked(object, watch), edit) => tracked(Source::Recorded {
                    object,
                    is_clean: watch == Watch::Watched && edit.is_none(),
                }),
            };
            Some((path, entry))
        };
        self.entries = files.into_iter().filter_map(entry).collect();
    }

    /// The index, or else `commit`.
    pub fn of_record(
        repository: &Repository,
        commit: Option<&str>,
        dirs: &UserDirs,
        untracked: Untracked,
    ) -> Result<Self> {
        let mut content = Self::before_listing(repository, commit, dirs);
        let (files, unstaged) = both(
            || repository.files(untracked == Untracked::Shown),
            || repository.unstaged(&[]),
        )?;
        content.take_index(
            files,
            &unstaged,
            (untracked, untracked_filter(repository.directory(), dirs)),
        );
        if let Some(commit) = commit {
            let index: HashMap<_, _> = content
                .entries
                .extract_if(.., |_, entry| entry.is_tracked)
                .collect();
            let files = repository.files_of(commit)?;
            // An untracked file could otherwise lie where the commit has a directory.
            content.entries.clear();
            content.entries.extend(files.into_iter().map(|(path, object)| {
                let in_index = index.get(&path).map(|entry| &entry.source);
                let is_clean = matches!(in_index, Some(Source::Recorded { object: staged, is_clean: true }) if *staged == object);
                (path, tracked(Source::Recorded { object, is_clean }))
            }));
        }
        Ok(content)
    }

    /// Leaves out what a sparse checkout has left out, unless it is `wanted`.
    pub fn trim_to_checkout(
        &mut self,
        repository: &Repository,
        is_wanted: impl Fn(&RepoPath) -> bool,
    ) {
        if repository.is_sparse() {
            let is_present = |path: &RepoPath| {
                repository
                    .directory()
                    .join(path.to_os_string())
                    .symlink_metadata()
                    .is_ok()
            };
            self.entries.retain(|path, entry| {
                matches!(entry.source, Source::Recorded { is_clean: true, .. })
                    || is_wanted(path)
                    || is_present(path)
            });
        }
    }

    /// This content, and whatever the work tree has at or below `paths`.
    pub(super) fn also_showing(&self, paths: &[RepoPath], root: &Path) -> Result<Self> {
        let mut content = Self {
            generation: next_generation(),
            ..self.clone()
        };
        for path in paths {
            content.entries.entry(path.clone()).or_insert(UNTRACKED);
            if Tree::open(root, Spelling::Real)?
                .metadata(path)?
                .is_some_and(|found| found.is_dir())
            {
                content.add_directory(root, Some(path), |_| true)?;
            }
        }
        Ok(content)
    }

    /// Only these paths, as a content of its own.
    pub(super) fn cut_down_to(&self, paths: &[RepoPath]) -> Self {
        Self {
            generation: next_generation(),
            ..self.narrowed_to(paths)
        }
    }

    /// Only these paths. The generation stays, so the same paths must always be given.
    pub(super) fn narrowed_to<'a>(&self, paths: impl IntoIterator<Item = &'a RepoPath>) -> Self {
        let entries = paths
            .into_iter()
            .filter_map(|path| Some((path.clone(), self.entries.get(path)?.clone())));
        Self {
            entries: entries.collect(),
            objects: self.objects.clone(),
            commit: self.commit.clone(),
            index: self.index.clone(),
            unasked: self.unasked.clone(),
            ..*self
        }
    }

    fn add_directory(
        &mut self,
        root: &Path,
        below: Option<&RepoPath>,
        may_show: impl Fn(&RepoPath) -> bool,
    ) -> Result<()> {
        let mut tree = Tree::open(root, Spelling::Real)?;
        let (directory, prefix) = match below {
            Some(path) => (
                tree.open_directory(path)?,
                [path.to_os_string().as_encoded_bytes(), b"/"].concat(),
            ),
            None => (tree.root().try_clone()?, Vec::new()),
        };
        let visit = |path: &[u8], _: &_| {
            let path = RepoPath::from_bytes(&[&prefix, path].concat());
            let shown = path.filter(|path| fold(path.name()) != ".git" && may_show(path));
            shown
                .map(|path| self.entries.entry(path).or_insert(UNTRACKED))
                .is_some()
        };
        walk(&directory, Owner::User, visit)
            .with_context(|| format!("cannot list {}", root.display()))
    }

    /// Takes in a job's change, whose new bytes are in `blobs`.
    pub(super) fn accept(&mut self, change: &Change, blobs: &Blobs, staged_as: Option<Object>) {
        self.generation = next_generation();
        let is_tracked = self.is_tracked(&change.path) || staged_as.is_some();
        match change.after.clone() {
            Some(version) => {
                let source = Source::Accepted {
                    version,
                    blobs: blobs.clone(),
                    staged_as,
                };
                self.entries
                    .insert(change.path.clone(), Entry { source, is_tracked });
            }
            None => drop(self.entries.remove(&change.path)),
        }
    }

    /// Takes in a change that is in the work tree, perhaps merged with the user's own.
    pub(super) fn accept_written(
        &mut self,
        change: &Change,
        blobs: &Blobs,
        staged_as: Option<Object>,
    ) {
        if self.is_recorded() {
            return self.accept(change, blobs, staged_as);
        }
        self.generation = next_generation();
        self.entries
            .entry(change.path.clone())
            .or_insert(UNTRACKED)
            .source = Source::WorkTree;
    }

    /// Takes a newer listing, and keeps the paths that only jobs of this run have added.
    pub(super) fn refresh(&mut self, newer: Self) {
        self.generation = newer.generation;
        self.entries.extend(newer.entries);
    }

    /// Whether the index is sure to be as it was when this was listed.
    pub fn has_same_index(&self, repository: &Repository) -> bool {
        self.index
            .as_ref()
            .is_some_and(|mark| mark.still_holds(repository))
    }

    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// For a recorded file that is marked as clean. This may have to ask git.
    pub(super) fn is_really_clean(&self, path: &RepoPath, object: &Object) -> bool {
        let pending = self.unasked.as_ref().zip(self.index.as_ref());
        pending.is_none_or(|(unasked, mark)| unasked.is_clean(path, object, mark))
    }

    /// Whether `path` has been put here, or made a directory, since this was `beneath`.
    pub(super) fn is_laid_over(&self, beneath: &Self, path: &RepoPath) -> bool {
        let accepted = |content: &Self| match &content.entries.get(path)?.source {
            Source::Accepted { version, .. } => Some(version.clone()),
            _ => None,
        };
        accepted(self) != accepted(beneath)
            || (self.paths_within(path).next().is_some()
                && beneath.paths_within(path).next().is_none())
    }

    pub fn is_recorded(&self) -> bool {
        self.objects.is_some()
    }

    pub fn is_tracked(&self, path: &RepoPath) -> bool {
        self.entries.get(path).is_some_and(|entry| entry.is_tracked)
    }

    /// Whether the work tree was known to have something else at `path` than jobs are to judge.
    pub fn differs_from_work_tree(&self, path: &RepoPath) -> bool {
        match self.entries.get(path).map(|entry| &entry.source) {
            Some(Source::Recorded { object, is_clean }) => {
                !(*is_clean && self.is_really_clean(path, object))
            }
            _ => false,
        }
    }

    /// The object that git has for the bytes at `path`, where that is known.
    pub(super) fn object_at(&self, path: &RepoPath) -> Option<&Object> {
        match &self.entries.get(path)?.source {
            Source::Recorded { object, .. } => Some(object),
            Source::Accepted { staged_as, .. } => staged_as.as_ref(),
            Source::WorkTree | Source::WorkTreeAs(_) => None,
        }
    }

    /// The symlinks that have protected names, which protect their targets too.
    pub(super) fn links(&self, root: &Path) -> Result<Vec<RepoPath>> {
        let mut reader = Reader::new(self, root)?;
        let protected = self
            .paths()
            .filter(|path| protection_of(path.as_str()).is_some());
        Ok(protected
            .filter(|path| reader.mode(path) == Some(Mode::Symlink))
            .cloned()
            .collect())
    }

    pub fn path_like(&self, path: &RepoPath) -> Option<&RepoPath> {
        self.entries.get_key_value(path).map(|(path, _)| path)
    }

    pub fn paths(&self) -> impl Iterator<Item = &RepoPath> {
        self.entries.keys()
    }

    pub fn tracked_paths(&self) -> impl Iterator<Item = &RepoPath> {
        let tracked = self.entries.iter().filter(|(_, entry)| entry.is_tracked);
        tracked.map(|(path, _)| path)
    }

    pub fn paths_within<'a>(&'a self, outer: &RepoPath) -> impl Iterator<Item = &'a RepoPath> {
        outer.subtree_of(&self.entries)
    }
}

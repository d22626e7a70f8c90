//! Which paths a run's jobs are shown, and where each one's bytes come from.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};

use super::tree::{Spelling, Tree};
use super::version::Change;
use super::walk::{Owner, walk};
use crate::dirs::UserDirs;
use crate::git::{Checkout, Listed};
use crate::policy::{fold, is_named_like_a_secret};
use crate::repo_path::RepoPath;

#[derive(Clone, Debug)]
pub struct Content {
    pub(super) entries: BTreeMap<RepoPath, Entry>,
    /// Differs between any two contents, so a view that has this one needs no look at its files.
    pub(super) generation: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub source: Source,
    pub is_tracked: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Source {
    WorkTree,
    /// Shown as an empty directory: its files are another repository's.
    Submodule,
}

const UNTRACKED: Entry = Entry {
    source: Source::WorkTree,
    is_tracked: false,
};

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

impl Content {
    /// Tracked files, and untracked ones that are neither ignored nor named like secrets.
    pub fn of_work_tree(checkout: &Checkout, dirs: &UserDirs) -> Result<Self> {
        let private = PrivateParts::among(dirs.private(), &checkout.root);
        let may_show =
            |path: &RepoPath| !private.hold(path) && !is_named_like_a_secret(path.as_str());
        let mut content = Self {
            entries: BTreeMap::new(),
            generation: next_generation(),
        };
        let Some(repository) = &checkout.repository else {
            content.add_directory(&checkout.root, None, may_show)?;
            return Ok(content);
        };
        for (path, listed) in repository.files()? {
            let entry = match listed {
                Listed::Tracked => Entry {
                    source: Source::WorkTree,
                    is_tracked: true,
                },
                Listed::Submodule => Entry {
                    source: Source::Submodule,
                    is_tracked: true,
                },
                Listed::Untracked if may_show(&path) => UNTRACKED,
                Listed::Untracked => continue,
            };
            content.entries.insert(path, entry);
        }
        Ok(content)
    }

    /// This content, and whatever the work tree has at or below `paths`.
    pub(super) fn also_showing(&self, paths: &[RepoPath], root: &Path) -> Result<Self> {
        let mut content = Self {
            entries: self.entries.clone(),
            generation: next_generation(),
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

    /// Takes in what a job has changed in the work tree.
    pub(super) fn accept<'a>(&mut self, changes: impl IntoIterator<Item = &'a Change>) {
        self.generation = next_generation();
        for change in changes {
            self.entries.entry(change.path.clone()).or_insert(UNTRACKED);
        }
    }

    /// Takes a newer listing, and keeps the paths that only jobs of this run have added.
    pub(super) fn refresh(&mut self, newer: Self) {
        self.generation = newer.generation;
        self.entries.extend(newer.entries);
    }

    pub(super) fn is_tracked(&self, path: &RepoPath) -> bool {
        self.entries.get(path).is_some_and(|entry| entry.is_tracked)
    }

    pub fn paths(&self) -> impl Iterator<Item = &RepoPath> {
        self.entries.keys()
    }

    pub fn paths_within<'a>(&'a self, outer: &RepoPath) -> impl Iterator<Item = &'a RepoPath> {
        outer.subtree_of(&self.entries)
    }

    /// Whether `path` can be given to a command: it exists, and is no directory.
    pub fn has_file(&self, path: &RepoPath, work_tree: &mut Tree) -> bool {
        match self.entries.get(path).map(|entry| &entry.source) {
            Some(Source::WorkTree) => work_tree.metadata(path).is_ok_and(|found| {
                found.is_some_and(|found| found.is_file() || found.is_symlink())
            }),
            Some(Source::Submodule) | None => false,
        }
    }
}

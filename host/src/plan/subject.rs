//! What a run judges: which version of the files, and which of them have changed.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::dirs::UserDirs;
use crate::git::{Changed, Checkout, Repository};
use crate::repo_path::RepoPath;
use crate::view::{Content, Untracked};

/// Where the subject comes from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Focus {
    #[default]
    AllFiles,
    /// These files, and the files in these directories.
    Named(Vec<RepoPath>),
    Staged,
    Range {
        from: String,
        to: String,
    },
    /// A commit on its way to `remote`, which is known to have `known`.
    Push {
        commit: String,
        remote: Option<String>,
        known: Option<String>,
    },
    /// A push that only deletes.
    Nothing,
}

impl Focus {
    /// The two ends of the change, as far as they are known.
    pub fn range(&self) -> [Option<&str>; 2] {
        match self {
            Self::Range { from, to } => [Some(from), Some(to)],
            Self::Push { commit, known, .. } => [known.as_deref(), Some(commit)],
            _ => [None; 2],
        }
    }
}

pub struct Subject {
    pub content: Arc<Content>,
    /// What selections are drawn from, in order. Absent for all of the content.
    pub candidates: Option<Vec<RepoPath>>,
    /// Absent if the run is not about a change.
    pub changes: Option<Vec<Changed>>,
    /// The user has said which files are meant, so no job draws from any others.
    pub is_chosen: bool,
}

impl Subject {
    pub fn of(
        focus: &Focus,
        checkout: &Checkout,
        dirs: &UserDirs,
        untracked: Untracked,
    ) -> Result<Self> {
        let work_tree = || Content::of_work_tree(checkout, dirs, untracked);
        let repository = || {
            checkout
                .repository
                .as_ref()
                .context("this is not a git repository")
        };
        let recorded = |commit| Content::of_record(repository()?, commit, dirs, untracked);
        let (mut content, changes) = match focus {
            Focus::AllFiles => {
                return Ok(Self {
                    content: work_tree()?.into(),
                    candidates: None,
                    changes: None,
                    is_chosen: false,
                });
            }
            Focus::Named(named) => return Self::of_named(work_tree()?, named),
            Focus::Nothing => (work_tree()?, Vec::new()),
            Focus::Staged => Content::of_staged(repository()?, dirs, untracked)?,
            Focus::Range { from, to } => {
                let (from, to) = (commit(repository()?, from)?, commit(repository()?, to)?);
                let is_checked_out = repository()?.commit_named("HEAD")?.as_ref() == Some(&to);
                let content = if is_checked_out {
                    work_tree()
                } else {
                    Content::of_record(repository()?, Some(&to), dirs, untracked)
                };
                (content?, repository()?.changed_since(&from, &to)?)
            }
            Focus::Push {
                commit,
                remote,
                known,
            } => (
                recorded(Some(commit))?,
                repository()?.pushed(commit, remote.as_deref(), known.as_deref())?,
            ),
        };
        let mut candidates: Vec<_> = changes.iter().map(|change| change.path.clone()).collect();
        candidates.sort();
        candidates.dedup();
        content.trim_to_checkout(repository()?, |path| candidates.binary_search(path).is_ok());
        Ok(Self {
            content: content.into(),
            candidates: Some(candidates),
            changes: Some(changes),
            is_chosen: false,
        })
    }

    /// The paths that the run is about, with those that the change deletes.
    pub fn paths(&self) -> impl Iterator<Item = &RepoPath> {
        let all = self.candidates.is_none().then(|| self.content.paths());
        self.candidates
            .iter()
            .flatten()
            .chain(all.into_iter().flatten())
    }

    fn of_named(content: Content, named: &[RepoPath]) -> Result<Self> {
        let mut paths = Vec::new();
        for name in named {
            let count = paths.len();
            paths.extend(content.paths_within(name).cloned());
            ensure!(
                paths.len() > count,
                "{name} is not among the files that jobs are shown: it is missing, ignored, or named like a secret"
            );
        }
        paths.sort();
        paths.dedup();
        Ok(Self {
            content: content.into(),
            candidates: Some(paths),
            changes: None,
            is_chosen: true,
        })
    }
}

fn commit(repository: &Repository, name: &str) -> Result<String> {
    repository
        .commit_named(name)?
        .with_context(|| format!("`{name}` names no commit; has it been fetched?"))
}

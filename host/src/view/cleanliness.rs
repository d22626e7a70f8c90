//! Which files of the work tree still are what the index has.
//!
//! Asking git means a look at every file, which most commits have no use for. So the staged files
//! are hashed, and git is asked about the others only when a job is to be shown them.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::Read;
use std::sync::OnceLock;

use crate::checks::Mode;
use anyhow::Result;

use super::tree::{Spelling, Tree};
use super::version::{self, Stamp};
use crate::dirs;
use crate::git::{Changed, Listed, Object, Repository, Unstaged};
use crate::repo_path::RepoPath;

/// With more, one question about all files is quicker.
const MOST_HASHED: usize = 200;
const LARGEST_HASHED: u64 = 1 << 20;

/// The index as it was at some moment. git replaces the file to change it, and while this one is
/// open, no other can have its inode.
pub struct IndexMark(Option<(File, Stamp)>);

impl IndexMark {
    pub fn of(repository: &Repository) -> Self {
        let file = File::open(repository.index_file()).ok();
        Self(
            file.and_then(|file| Some((stamp_of(&file)?, file)))
                .map(|(stamp, file)| (file, stamp)),
        )
    }

    pub fn still_holds(&self, repository: &Repository) -> bool {
        let path = repository.index_file();
        match &self.0 {
            Some((file, stamp)) => {
                dirs::is_same_file(file, &path) && stamp_of(file) == Some(*stamp)
            }
            None => !path.exists(),
        }
    }
}

fn stamp_of(file: &File) -> Option<Stamp> {
    Some(Stamp::of(&cap_std::fs::Metadata::from_file(file).ok()?))
}

/// The files that git has not been asked about yet.
pub struct Unasked {
    repository: Repository,
    /// Nothing remains to be asked about these.
    settled: HashSet<RepoPath>,
    /// Absent if git gave none, and then no file is taken for clean.
    answer: OnceLock<Option<Answer>>,
}

struct Answer {
    unstaged: HashMap<RepoPath, Unstaged>,
    /// What git compared with, if that was no longer the index that the content has.
    newer_index: Option<HashMap<RepoPath, Listed>>,
}

impl Unasked {
    /// Returns which of the `staged` files differ, or with too many of them, which of all files do.
    pub fn apart_from(
        staged: &[Changed],
        repository: &Repository,
    ) -> Result<(HashMap<RepoPath, Unstaged>, Option<Self>)> {
        if staged.len() > MOST_HASHED || repository.is_sparse() {
            return Ok((repository.unstaged(&[])?, None));
        }
        let mut tree = Tree::open(repository.directory(), Spelling::Real)?;
        let present = staged
            .iter()
            .filter_map(|change| Some((&change.path, change.new.as_ref()?)));
        let in_doubt: Vec<_> = present
            .filter(|(path, object)| !holds(&mut tree, path, object))
            .map(|(path, _)| path)
            .collect();
        let unstaged = if in_doubt.is_empty() {
            HashMap::new()
        } else {
            repository.unstaged(&in_doubt)?
        };
        let settled = staged.iter().map(|change| change.path.clone()).collect();
        Ok((
            unstaged,
            Some(Self {
                repository: repository.clone(),
                settled,
                answer: OnceLock::new(),
            }),
        ))
    }

    pub fn is_clean(&self, path: &RepoPath, object: &Object, mark: &IndexMark) -> bool {
        let ask = || {
            let unstaged = self.repository.unstaged(&[])?;
            let newer = (!mark.still_holds(&self.repository))
                .then(|| self.repository.files(false))
                .transpose()?;
            anyhow::Ok(Answer {
                unstaged,
                newer_index: newer.map(HashMap::from_iter),
            })
        };
        let is_unchanged = |index: &HashMap<_, _>| matches!(index.get(path), Some(Listed::Tracked(now, _)) if now == object);
        self.settled.contains(path)
            || self
                .answer
                .get_or_init(|| ask().ok())
                .as_ref()
                .is_some_and(|answer| {
                    !answer.unstaged.contains_key(path)
                        && answer.newer_index.as_ref().is_none_or(is_unchanged)
                })
    }
}

/// False also where only git can tell: for a filtered file, and for an empty one, which may be no
/// more than announced.
fn holds(tree: &mut Tree, path: &RepoPath, object: &Object) -> bool {
    let Ok((file, found)) = tree.open_file(path) else {
        return false;
    };
    let mode = if version::Mode::of(&found).is_executable() {
        Mode::Executable
    } else {
        Mode::File
    };
    let mut bytes = Vec::new();
    mode == object.mode
        && (1..=LARGEST_HASHED).contains(&found.len())
        && file
            .take(LARGEST_HASHED + 1)
            .read_to_end(&mut bytes)
            .is_ok()
        && object.is_blob_of(&bytes)
}

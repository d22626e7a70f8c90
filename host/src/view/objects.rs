//! Files that have to come from git's objects, because the work tree has something else.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Mutex;

use anyhow::Result;

use super::lane::Scratch;
use super::tree::{Spelling, Tree};
use crate::dirs::UserDirs;
use crate::git::{Object, Repository};
use crate::repo_path::RepoPath;
use crate::sync::Unpoisoned;

pub struct Objects {
    repository: Repository,
    dirs: UserDirs,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    scratch: Option<Scratch>,
    files: PathBuf,
    written: HashMap<RepoPath, Object>,
}

impl Objects {
    pub fn new(repository: &Repository, dirs: &UserDirs) -> Self {
        Self {
            repository: repository.clone(),
            dirs: dirs.clone(),
            state: Mutex::default(),
        }
    }

    /// A tree that has these objects at their paths. Ask for many at once: it starts git twice.
    pub fn tree_with(&self, mut wanted: Vec<(&RepoPath, &Object)>) -> Result<Tree> {
        let mut state = self.state.unpoisoned();
        wanted.retain(|(path, object)| state.written.get(*path) != Some(*object));
        if !wanted.is_empty() {
            let scratch = state
                .scratch
                .take()
                .map_or_else(|| Scratch::anywhere(&self.dirs), Ok)?;
            state.files = self
                .repository
                .check_out(&wanted, &state.scratch.insert(scratch).0)?;
            state.written.extend(
                wanted
                    .into_iter()
                    .map(|(path, object)| (path.clone(), object.clone())),
            );
        }
        Ok(Tree::open(&state.files, Spelling::Real)?)
    }
}

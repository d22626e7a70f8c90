//! Picks each job's files.

use std::collections::HashMap;

use anyhow::{Result, ensure};

use crate::git::Checkout;
use crate::repo_path::RepoPath;
use crate::view::{Content, Spelling, Tree};
use crate::workflow::Job;

/// What selections are drawn from.
#[derive(Default)]
pub enum Candidates {
    #[default]
    All,
    /// These files, and the files in these directories.
    Named(Vec<RepoPath>),
}

pub struct Selector<'a> {
    content: &'a Content,
    /// Sorted.
    candidates: Vec<&'a RepoPath>,
    work_tree: Tree,
    is_file: HashMap<&'a RepoPath, bool>,
}

impl<'a> Selector<'a> {
    pub fn new(candidates: &Candidates, content: &'a Content, checkout: &Checkout) -> Result<Self> {
        let candidates = match candidates {
            Candidates::All => content.paths().collect(),
            Candidates::Named(named) => {
                let mut paths = Vec::new();
                for name in named {
                    let count = paths.len();
                    paths.extend(content.paths_within(name));
                    ensure!(
                        paths.len() > count,
                        "{name} is not among the files that jobs are shown: it is missing, ignored, or named like a secret"
                    );
                }
                paths.sort();
                paths.dedup();
                paths
            }
        };
        Ok(Self {
            content,
            candidates,
            work_tree: Tree::open(&checkout.root, Spelling::Real)?,
            is_file: HashMap::new(),
        })
    }

    pub fn select(&mut self, job: &Job) -> Vec<RepoPath> {
        let by_name = self
            .candidates
            .iter()
            .copied()
            .filter(|path| job.selection.admits_name(path));
        let files = by_name.filter(|path| {
            *self
                .is_file
                .entry(path)
                .or_insert_with(|| self.content.has_file(path, &mut self.work_tree))
        });
        files.cloned().collect()
    }
}

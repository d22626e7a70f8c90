//! The files that a job hands to other jobs and later runs. An artifact's name is its path.

use serde::Serialize;

use super::Template;
use crate::repo_path::RepoPath;

#[derive(Clone, Debug, Default)]
pub struct Artifacts {
    pub produce: Vec<RepoPath>,
    pub consume: Vec<RepoPath>,
    pub merge: Option<Merge>,
}

impl Artifacts {
    pub fn is_empty(&self) -> bool {
        self.produce.is_empty() && self.consume.is_empty() && self.merge.is_none()
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Merge {
    pub strategy: Strategy,
    pub from: Vec<EarlierRun>,
}

/// What becomes of a file that several artifacts have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    Append,
    Overwrite,
    JsonMerge,
}

#[derive(Clone, Debug, Serialize)]
pub struct EarlierRun {
    /// An id, the start of one, or `last`.
    pub run: Template,
    /// Absent for all of its jobs.
    pub job: Option<String>,
}

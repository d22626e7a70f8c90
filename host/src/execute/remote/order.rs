//! What a leader and a worker tell each other about one attempt. The submission's version covers both.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::digest::Digest;
use crate::execute::artifacts::Consumed;
use crate::policy::Standing;
use crate::record::{JobDetails, JobStatus};
use crate::repo_path::RepoPath;
use crate::view::Revision;
use crate::workflow::{Contexts, JobName};

/// A definition does not travel. Each worker reads the workflow, and follows these to the job.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hop {
    Job(JobName),
    /// To the jobs of the workflow that this step of the job calls.
    Call(usize),
    /// To those that the job, which has this position in the record, generated in this attempt.
    Brood(usize, u32),
}

#[derive(Serialize, Deserialize)]
pub struct Order {
    pub route: Vec<Hop>,
    /// As the record has it.
    pub name: JobName,
    pub is_handler: bool,
    pub is_last: bool,
    pub standing: Standing,
    pub files: Option<Vec<RepoPath>>,
    pub files_of_checks: BTreeMap<usize, Vec<RepoPath>>,
    pub is_narrow: bool,
    pub contexts: SentContexts,
    /// It is to see all the revisions below this number.
    pub revision: usize,
    pub consumed: Vec<Consumed>,
    /// The listings of the ignored files that its needs left.
    pub from_needs: Vec<Digest>,
    /// Another job may want the ignored files that it leaves.
    pub is_needed: bool,
    pub shares_workspace_files: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Report {
    pub status: JobStatus,
    pub reason: Option<String>,
    pub exit_code: Option<i32>,
    pub details: JobDetails,
    pub documents: Vec<String>,
    pub will_retry: bool,
    pub revision: Option<Revision>,
    pub handed: Vec<Digest>,
    /// For the run's events.
    pub notes: Vec<String>,
}

/// A wait for approval. The count tells a step's second wait from its first.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SentPause {
    pub count: u32,
    pub step: usize,
    pub reason: String,
}

#[derive(Serialize, Deserialize)]
pub struct SentContexts {
    values: BTreeMap<String, Value>,
    variables: BTreeMap<String, String>,
}

impl SentContexts {
    pub fn of(contexts: &Contexts) -> Self {
        let value = |name: &str| (name.to_owned(), contexts.get(name).clone());
        let values = Contexts::NAMES.into_iter().map(value);
        Self {
            values: values.filter(|(_, value)| !value.is_null()).collect(),
            variables: contexts.variables().clone(),
        }
    }

    /// `host` is this machine.
    pub fn arrived(&self) -> Contexts {
        let mut contexts = Contexts::default();
        for (name, value) in &self.variables {
            contexts.set_variable(name, value.clone());
        }
        for name in Contexts::NAMES {
            if let Some(value) = self.values.get(name).filter(|value| value.is_object()) {
                contexts.set(name, value.clone());
            }
        }
        contexts.insert("host", "os", std::env::consts::OS);
        contexts.insert("host", "arch", std::env::consts::ARCH);
        contexts
    }
}

//! What is stored of a job only so that its run can go on in another process.

use serde::{Deserialize, Serialize};

use super::Handed;
use crate::digest::Digest;
use crate::workflow::JobName;

/// The step that calls a child workflow: its job's position in the record, and its own in the job.
pub type Call = (usize, usize);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Lineage {
    pub call: Option<Call>,
    /// By its position.
    pub generator: Option<usize>,
    pub is_handler: bool,
    /// Those of its needs whose failure does not stop it.
    pub tolerated: Vec<JobName>,
    /// For a generator: its definition, and what it wrote.
    pub definition: Option<Digest>,
    pub documents: Vec<String>,
    /// Where the files are that its dependents get.
    pub handed: Vec<Handed>,
    /// The position of the step that waits.
    pub awaits_approval: Option<usize>,
    /// It has been let through the gate of a stranger's run.
    pub is_approved: bool,
    /// For the run's next leader: the attempts that have used up a retry, and those that were lost.
    pub tries: u32,
    pub losses: u32,
}

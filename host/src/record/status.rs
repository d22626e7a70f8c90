//! The states of jobs and runs, under the names that reports and the store use.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum JobStatus {
    Pending,
    Ready,
    Running,
    /// For its next attempt, its concurrency group or an approval.
    Waiting,
    Success,
    Failed,
    Skipped,
    DepFailed,
    Blocked,
    Cancelled,
    /// The run was resumed, and the workflow no longer yields this job.
    DriftDropped,
}

impl JobStatus {
    pub fn has_ended(self) -> bool {
        !matches!(
            self,
            Self::Pending | Self::Ready | Self::Running | Self::Waiting
        )
    }

    /// A need that ended so stops its dependents, unless the edge says `if-failed = "run"`.
    pub fn is_failure(self) -> bool {
        matches!(
            self,
            Self::Failed | Self::DepFailed | Self::Cancelled | Self::DriftDropped
        )
    }
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
pub enum RunStatus {
    Running,
    Success,
    Failed,
    /// Nothing failed, but some jobs wait for trust, or for `pinfold fetch`.
    Blocked,
    Cancelled,
    /// Its process went without recording an end.
    Interrupted,
}

crate::text::display_as_serialized!(JobStatus, RunStatus);

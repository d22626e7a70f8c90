//! How a status is shown. Each has a word and a sign, so that colour is never the only clue.

use crate::record::{JobRecord, JobStatus, RunStatus};

/// Sorts with what most needs a look first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Verdict {
    pub tone: Tone,
    pub word: &'static str,
    pub sign: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tone {
    Bad,
    Notable,
    Active,
    Good,
    Quiet,
}

impl Tone {
    pub fn class(self) -> &'static str {
        match self {
            Self::Bad => "bad",
            Self::Notable => "notable",
            Self::Active => "active",
            Self::Good => "good",
            Self::Quiet => "quiet",
        }
    }
}

impl Verdict {
    const INTERRUPTED: Self = Self::new(Tone::Notable, "interrupted", "↯");

    const fn new(tone: Tone, word: &'static str, sign: &'static str) -> Self {
        Self { tone, word, sign }
    }

    pub fn of_job(job: &JobRecord, run: RunStatus) -> Self {
        match job.status {
            JobStatus::Success if job.details.failure_ignored => {
                Self::new(Tone::Notable, "ignored", "!")
            }
            status => Self::of_status(status, run),
        }
    }

    pub fn of_status(status: JobStatus, run: RunStatus) -> Self {
        match status {
            JobStatus::Running if run == RunStatus::Interrupted => Self::INTERRUPTED,
            JobStatus::Pending => Self::new(Tone::Quiet, "pending", "○"),
            JobStatus::Ready => Self::new(Tone::Quiet, "ready", "◎"),
            JobStatus::Running => Self::new(Tone::Active, "running", "►"),
            JobStatus::Waiting => Self::new(Tone::Active, "waiting", "…"),
            JobStatus::Success => Self::new(Tone::Good, "success", "✓"),
            JobStatus::Failed => Self::new(Tone::Bad, "failed", "✗"),
            JobStatus::Skipped => Self::new(Tone::Quiet, "skipped", "»"),
            JobStatus::DepFailed => Self::new(Tone::Notable, "dep-failed", "↳"),
            JobStatus::Blocked => Self::new(Tone::Notable, "blocked", "⊘"),
            JobStatus::Cancelled => Self::new(Tone::Notable, "cancelled", "■"),
            JobStatus::DriftDropped => Self::new(Tone::Bad, "drift-dropped", "≠"),
        }
    }

    pub fn of_run(run: RunStatus) -> Self {
        let like = match run {
            RunStatus::Running | RunStatus::Interrupted => JobStatus::Running,
            RunStatus::Success => JobStatus::Success,
            RunStatus::Failed => JobStatus::Failed,
            RunStatus::Blocked => JobStatus::Blocked,
            RunStatus::Cancelled => JobStatus::Cancelled,
        };
        Self::of_status(like, run)
    }
}

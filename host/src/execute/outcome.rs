//! How an attempt ended.

use crate::record::{JobDetails, JobStatus, Moment};
use crate::sandbox::Halt;
use crate::text::{inert, list};
use crate::view::{Handed, Settlement};

pub struct Outcome {
    pub status: JobStatus,
    pub reason: Option<String>,
    pub exit_code: Option<i32>,
    pub details: JobDetails,
    pub handed: Vec<Handed>,
    pub finished_at: Moment,
}

impl Outcome {
    pub fn of(ended: Result<i32, Halt>) -> Self {
        let mut outcome = Self {
            status: JobStatus::Success,
            reason: None,
            exit_code: None,
            details: JobDetails::default(),
            handed: Vec::new(),
            finished_at: Moment::now(),
        };
        match ended {
            Ok(code) => {
                outcome.exit_code = Some(code);
                if code != 0 {
                    outcome.fail(&format!("exited with code {code}"));
                }
            }
            Err(Halt::Cancelled) => outcome.status = JobStatus::Cancelled,
            Err(halt) => {
                outcome.exit_code = match halt {
                    Halt::Signal(signal) => Some(128 + signal),
                    Halt::OutputClosed => Some(128 + libc::SIGPIPE),
                    _ => None,
                };
                outcome.fail(&halt.to_string());
            }
        }
        outcome
    }

    /// A later reason never hides an earlier one.
    pub fn fail(&mut self, reason: &str) {
        let reason = inert(&reason[..reason.floor_char_boundary(4000)]);
        self.status = JobStatus::Failed;
        self.reason = Some(match self.reason.take() {
            Some(earlier) => format!("{earlier}; {reason}"),
            None => reason.into_owned(),
        });
    }

    pub fn absorb(&mut self, settlement: Settlement) {
        let Settlement {
            mut changes,
            refusals,
            rescued,
            diff,
            handed,
            ..
        } = settlement;
        if !refusals.is_empty() {
            let named = refusals
                .iter()
                .map(|(path, rule)| format!("{path} ({})", rule.reason));
            self.fail(&format!(
                "refused to change {}, so none of its changes were applied",
                list(named)
            ));
            let denials = refusals
                .iter()
                .take(20)
                .map(|(path, rule)| rule.denial(path));
            self.details.denials.extend(denials);
        }
        if !changes.conflicts.is_empty() {
            let named = changes
                .conflicts
                .iter()
                .map(|path| match rescued.get(path) {
                    Some(copy) => format!("{path} (the job's version is in {})", copy.display()),
                    None => path.to_string(),
                });
            self.fail(&format!(
                "its changes conflict with other edits, so these were left alone: {}",
                list(named)
            ));
        }
        changes.refused.append(&mut self.details.changes.refused);
        (self.details.changes, self.details.diff) = (changes, diff);
        self.handed = Vec::from_iter(handed);
    }
}

impl From<Halt> for Outcome {
    fn from(halt: Halt) -> Self {
        Self::of(Err(halt))
    }
}

//! How an attempt ended.

use crate::plan::PlannedJob;
use crate::record::Handed;
use crate::record::{JobDetails, JobStatus, Moment};
use crate::repo_path::RepoPath;
use crate::sandbox::Halt;
use crate::text::{Mask, inert, list};
use crate::view::{Revision, Settlement};

pub struct Outcome {
    pub status: JobStatus,
    pub reason: Option<String>,
    pub exit_code: Option<i32>,
    /// What stopped a step, whose changes may then be half written.
    pub halt: Option<Halt>,
    pub details: JobDetails,
    pub handed: Vec<Handed>,
    /// What its steps wrote to `PINFOLD_JOBS`, and then the jobs that this gives.
    pub documents: Vec<String>,
    pub generated: Vec<PlannedJob>,
    pub will_retry: bool,
    pub finished_at: Moment,
    /// Its changes, if the work tree is on another machine.
    pub revision: Option<Revision>,
}

impl Default for Outcome {
    fn default() -> Self {
        Self {
            status: JobStatus::Success,
            reason: None,
            exit_code: None,
            halt: None,
            details: JobDetails::default(),
            handed: Vec::new(),
            documents: Vec::new(),
            generated: Vec::new(),
            will_retry: false,
            finished_at: Moment::now(),
            revision: None,
        }
    }
}

impl Outcome {
    pub fn of(ended: Result<i32, Halt>) -> Self {
        let mut outcome = Self {
            halt: ended.clone().err(),
            ..Self::default()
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
        if self.status != JobStatus::Cancelled {
            self.status = JobStatus::Failed;
        }
        self.reason = Some(match self.reason.take() {
            Some(earlier) => format!("{earlier}; {reason}"),
            None => reason.into_owned(),
        });
    }

    /// Takes in how a step ended. The first one that goes wrong gives the status and the exit code.
    pub fn follow_with(&mut self, step: Self, name: Option<&String>) {
        if self.status == JobStatus::Success {
            (self.status, self.exit_code) = (step.status, step.exit_code);
        }
        if let Some(reason) = &step.reason {
            self.fail(&name.map_or(reason.clone(), |name| format!("step `{name}`: {reason}")));
        }
        if self.halt.is_none() || step.has_filled_the_disk() {
            self.halt = step.halt;
        }
    }

    pub fn has_filled_the_disk(&self) -> bool {
        matches!(self.halt, Some(Halt::Disk(_) | Halt::Budget("disk", _)))
    }

    /// Its outputs and its log have been masked as they came.
    pub fn hide(&mut self, mask: &Mask) {
        if mask.is_empty() {
            return;
        }
        let JobDetails {
            findings,
            changes,
            diff,
            denials,
            steps,
            ..
        } = &mut self.details;
        let of_findings = findings.iter_mut().flat_map(|finding| {
            finding
                .path
                .iter_mut()
                .chain([&mut finding.level, &mut finding.message])
        });
        let of_denials = denials
            .iter_mut()
            .flat_map(|denial| denial.allow.iter_mut().chain([&mut denial.tried]));
        let of_steps = steps.iter_mut().flat_map(|step| &mut step.reason);
        self.reason
            .iter_mut()
            .chain([diff])
            .chain(of_findings)
            .chain(of_denials)
            .chain(of_steps)
            .for_each(|text| mask.hide_in(text));
        for path in changes.all_mut() {
            let mut text = path.as_str().to_owned();
            mask.hide_in(&mut text);
            *path = RepoPath::from_encoded(&text).unwrap_or_else(|| path.clone());
        }
    }

    pub fn absorb(&mut self, settlement: Settlement) {
        let Settlement {
            mut changes,
            refusals,
            rescued,
            diff,
            handed,
            revision,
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
        self.handed.extend(handed);
        self.revision = revision;
    }
}

impl From<Halt> for Outcome {
    fn from(halt: Halt) -> Self {
        Self::of(Err(halt))
    }
}

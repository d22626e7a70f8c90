//! The one model that every workflow file is read into. Nothing here knows a file's dialect.

mod graph;
mod hook;
mod job;
mod patterns;
mod platform;
mod problem;
mod script;

use std::collections::BTreeMap;

use serde::Serialize;

pub use graph::{check_needs, in_running_order};
pub use hook::GIT_HOOKS;
pub use job::{
    Action, Allow, IfFailed, Isolation, Job, JobName, LimitRequest, Need, Place, Selection,
};
pub use patterns::Patterns;
pub use platform::Platforms;
pub use problem::{Problem, Problems, Severity, SourceFile, Span};
pub use script::Script;

/// The event of a job with no `on`, and of `pinfold run` with no argument.
pub const MANUAL: &str = "manual";

/// A checked workflow: every need names a job, and there is no cycle.
#[derive(Debug, Default)]
pub struct Workflow {
    pub name: Option<String>,
    pub mode: Mode,
    pub events: BTreeMap<String, EventSettings>,
    /// In declared order.
    pub jobs: Vec<Job>,
}

#[derive(Debug, Default)]
pub struct EventSettings {
    pub mode: Option<Mode>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Parallel,
    /// One at a time, stopping at the first failure.
    Piped,
    /// One at a time, all of them.
    Follow,
}

crate::text::display_as_serialized!(Mode);

impl Workflow {
    pub fn mode_of(&self, event: &str) -> Mode {
        let own = self.events.get(event).and_then(|settings| settings.mode);
        own.unwrap_or(self.mode)
    }

    /// Every event that the file mentions, with repeats.
    pub fn event_names(&self) -> impl Iterator<Item = &str> {
        let of_jobs = self.jobs.iter().flat_map(|job| &job.on);
        of_jobs.chain(self.events.keys()).map(String::as_str)
    }
}

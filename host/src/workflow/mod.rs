//! The one model that every workflow file is read into. Nothing here knows a file's dialect.

mod condition;
mod graph;
mod hook;
mod job;
mod patterns;
mod platform;
mod problem;
mod script;
mod selection;

use std::collections::BTreeMap;

use serde::Serialize;

pub use condition::{Condition, Conditions, Test};
pub use graph::{check_needs, in_running_order};
pub use hook::{About, Hook};
pub use job::{
    Action, Allow, Builtin, IfFailed, Isolation, Job, JobName, LimitRequest, Need, Place, Shell,
};
pub use patterns::Patterns;
pub use platform::Platforms;
pub use problem::{Problem, Problems, Severity, SourceFile, Span};
pub use script::Script;
pub use selection::Selection;

/// The event of a job with no `on`, and of `pinfold run` with no argument.
pub const MANUAL: &str = "manual";

/// A checked workflow: every need names a job, and there is no cycle.
#[derive(Debug, Default)]
pub struct Workflow {
    pub name: Option<String>,
    pub mode: Mode,
    /// The file's own variables. Each job has them among its own too.
    pub env: BTreeMap<String, String>,
    pub events: BTreeMap<String, EventSettings>,
    /// In declared order.
    pub jobs: Vec<Job>,
}

#[derive(Clone, Debug, Default)]
pub struct EventSettings {
    pub mode: Option<Mode>,
    pub conditions: Conditions,
    pub fail_mode: FailMode,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FailMode {
    #[default]
    Abort,
    /// A failure is reported, and git goes on.
    Warn,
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

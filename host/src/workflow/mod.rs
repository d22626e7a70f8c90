//! The one model that every workflow file is read into. Nothing here knows a file's dialect.

mod artifacts;
mod condition;
mod expression;
mod graph;
mod hook;
mod inputs;
mod install;
mod job;
mod link;
mod matrix;
mod patterns;
mod platform;
mod problem;
mod regexes;
mod retries;
mod script;
mod selection;
mod step;
mod triggers;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

pub use artifacts::{Artifacts, EarlierRun, Merge, Strategy};
pub use condition::{Condition, Conditions, Test};
pub use expression::{
    Contexts, Expression, Reference, Structure, SyntaxError, Template, text_of, weight_of,
};
pub use graph::{describe_cycle, find_cycles, in_running_order};
pub use hook::{About, Hook};
pub use inputs::{Input, InputKind, Inputs};
pub use install::{FETCH_ADVICE, Install, Language, Remote};
pub use job::{
    Allow, Concurrency, IfFailed, Isolation, Job, JobName, LimitRequest, Need, OnChange, Place,
    Shell, Target, Through,
};
pub use link::{Draft, Mention, link};
pub use matrix::{Cell, MOST_CELLS, Matrix, Values};
pub use patterns::Patterns;
pub use platform::Platforms;
pub use problem::{Problem, Problems, Severity, SourceFile, Span};
pub use regexes::{Regex, Regexes};
pub use retries::{Backoff, Retries};
pub use script::Script;
pub use selection::{FileSource, Selection, WhenEmpty};
pub use step::{Action, Audit, Builtin, Child, Gate, Phase, PluginCall, RemoteHook, Route, Step};
pub use triggers::{Push, SIGNING_SECRET, Triggers, Webhook};

use crate::plugin::Plugin;

pub type Variables = BTreeMap<String, Template>;

/// The event of a job with no `on`, and of `pinfold run` with no argument.
pub const MANUAL: &str = "manual";
/// The events that git's `post-checkout` also stands for, where nothing was checked out before.
pub const NEW_CLONE: &str = "post-clone";
pub const NEW_WORKTREE: &str = "worktree-post-create";

/// A checked workflow: every need names a job, and there is no cycle.
#[derive(Debug, Default)]
pub struct Workflow {
    pub name: Option<String>,
    pub description: Option<String>,
    pub mode: Mode,
    pub defaults: Arc<Defaults>,
    /// The job that runs when a run has failed, unless the event has its own.
    pub handler: Option<JobName>,
    pub events: BTreeMap<String, EventSettings>,
    /// In declared order.
    pub jobs: Vec<Arc<Job>>,
}

/// What a file's top level sets for all its jobs.
#[derive(Clone, Debug, Default)]
pub struct Defaults {
    pub isolation: Isolation,
    pub env: Arc<Variables>,
    /// In a child workflow, the names of the variables that its callers set.
    pub inherited: Vec<String>,
    pub secrets: Vec<String>,
    pub inputs: Inputs,
    /// Those that `env` reads.
    pub inputs_in_env: Vec<String>,
    pub plugins: BTreeMap<String, Arc<Plugin>>,
    pub target: Target,
    /// They narrow every job's selection, and give none.
    pub regexes: Regexes,
    pub on_change: OnChange,
    /// `env` reads the context `git`.
    pub reads_git: bool,
    /// How to grant more, if the file itself has no way to ask.
    pub granting_command: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct EventSettings {
    pub mode: Option<Mode>,
    pub conditions: Conditions,
    pub fail_mode: FailMode,
    /// git's hook of the same name does not start it.
    pub is_only_by_hand: bool,
    pub triggers: Triggers,
    pub handler: Option<JobName>,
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
    /// Those that it declares, and then those of the workflows that it calls, with repeats.
    pub fn plugins(&self) -> Vec<&Plugin> {
        let called = self.jobs.iter().flat_map(|job| job.children());
        let own = self.defaults.plugins.values().map(|plugin| &**plugin);
        own.chain(called.flat_map(|child| child.workflow.plugins()))
            .collect()
    }

    /// Whether git is to start any job on `event`.
    pub fn listens_to(&self, event: &str) -> bool {
        self.jobs
            .iter()
            .any(|job| job.on.iter().any(|on| on == event))
            && !self
                .events
                .get(event)
                .is_some_and(|settings| settings.is_only_by_hand)
    }

    /// Every event that the file mentions, with repeats.
    pub fn event_names(&self) -> impl Iterator<Item = &str> {
        let of_jobs = self.jobs.iter().flat_map(|job| &job.on);
        of_jobs.chain(self.events.keys()).map(String::as_str)
    }
}

pub const FILE_NAME: &str = "pinfold.toml";

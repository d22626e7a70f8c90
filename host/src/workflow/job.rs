//! A job as its author declared it: what it runs, and what it asks for.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Action, Artifacts, Builtin, Cell, Child, Conditions, Defaults, Expression, Install, MANUAL,
    Patterns, Platforms, Retries, Selection, Span, Step, Template, Variables,
};
use crate::network::HostPattern;
use crate::plugin::Plugin;
use crate::repo_path::RepoPath;
use crate::text::inert;
use crate::units::{ByteSize, TimeSpan};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct JobName(Arc<str>);

impl JobName {
    pub fn new(name: &str) -> Self {
        Self(name.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Safe for a terminal.
impl fmt::Display for JobName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&inert(&self.0))
    }
}

#[derive(Clone, Debug)]
pub struct Job {
    pub name: JobName,
    /// Its name in a run where no other job has that.
    pub label: Option<JobName>,
    /// The job as its file has it, if this one is changed only in the names of a run.
    pub declared: Option<Arc<Job>>,
    pub description: Option<String>,
    pub tags: Vec<String>,
    pub on: Vec<String>,
    /// What starts those events on a server, in words.
    pub triggers: Vec<String>,
    /// In the order of their phases.
    pub steps: Vec<Step>,
    pub shell: Shell,
    pub install: Option<Install>,
    pub place: Place,
    pub allow: Allow,
    pub secrets: Vec<String>,
    pub limits: LimitRequest,
    pub needs: Vec<Need>,
    /// Earlier jobs that end first if they are in the run, however they end.
    pub follows: Vec<JobName>,
    pub platforms: Platforms,
    pub selection: Selection,
    pub conditions: Conditions,
    /// Its `if`.
    pub condition: Option<Expression>,
    pub writes: Option<Patterns>,
    /// Its write scope is not narrowed to its selection.
    pub writes_anywhere: bool,
    pub stage_fixed: bool,
    pub stages_only_selected: bool,
    pub on_change: OnChange,
    /// Its failure cancels the other jobs.
    pub fails_fast: bool,
    pub failure_text: Option<String>,
    pub priority: i32,
    pub ignore_failure: bool,
    pub retries: Retries,
    /// Absent for the usual: built-ins are cached, and no other job is.
    pub cache: Option<bool>,
    pub background: bool,
    pub concurrency: Option<Concurrency>,
    /// The job that starts when this one fails.
    pub handler: Option<JobName>,
    pub is_handler: bool,
    /// The file's variables, and then its own.
    pub env: Vec<Arc<Variables>>,
    /// The inputs that its expressions read, each with its default.
    pub inputs: BTreeMap<String, Value>,
    /// The contexts that its expressions read.
    pub contexts: BTreeSet<&'static str>,
    pub register: Option<String>,
    pub cell: Option<Cell>,
    /// The name of the group that its jobs form.
    pub generates: Option<String>,
    pub artifacts: Artifacts,
    pub target: Target,
    /// Those of its file, which hold for the jobs that it generates too.
    pub defaults: Arc<Defaults>,
}

impl Job {
    /// A job with every other key at its default.
    pub fn new(name: JobName, steps: Vec<Step>) -> Self {
        Self {
            name,
            label: None,
            declared: None,
            triggers: Vec::new(),
            follows: Vec::new(),
            writes_anywhere: false,
            stages_only_selected: false,
            on_change: OnChange::default(),
            fails_fast: false,
            failure_text: None,
            contexts: BTreeSet::new(),
            description: None,
            tags: Vec::new(),
            on: vec![MANUAL.to_owned()],
            steps,
            place: Place::Sandbox(Isolation::default()),
            shell: Shell::default(),
            install: None,
            allow: Allow::default(),
            secrets: Vec::new(),
            limits: LimitRequest::default(),
            needs: Vec::new(),
            platforms: Platforms::default(),
            selection: Selection::default(),
            conditions: Conditions::default(),
            condition: None,
            writes: None,
            stage_fixed: false,
            priority: 0,
            ignore_failure: false,
            retries: Retries::default(),
            cache: None,
            background: false,
            concurrency: None,
            handler: None,
            is_handler: false,
            env: Vec::new(),
            inputs: BTreeMap::new(),
            register: None,
            cell: None,
            generates: None,
            artifacts: Artifacts::default(),
            target: Target::default(),
            defaults: Arc::default(),
        }
    }

    pub fn declared(&self) -> &Self {
        self.declared.as_deref().unwrap_or(self)
    }

    /// Whether the user means it by `name`, in a list of jobs to skip.
    pub fn is_among(&self, name: &str) -> bool {
        self.declared().answers_to(name)
            || self
                .label
                .as_ref()
                .is_some_and(|label| label.as_str() == name)
            || self.tags.iter().any(|tag| tag == name)
    }

    /// It, or a job that comes from it, may read the context `git`.
    pub fn reads_git(&self) -> bool {
        self.contexts.contains("git")
            || self.defaults.reads_git
            || self.generates.is_some()
            || self
                .children()
                .flat_map(|child| &child.workflow.jobs)
                .any(|job| job.reads_git())
    }

    /// The name of its table, which all the cells of a matrix share.
    pub fn written_name(&self) -> &JobName {
        self.cell.as_ref().map_or(&self.name, |cell| &cell.of)
    }

    /// A cell also answers to the name of its matrix.
    pub fn answers_to(&self, name: &str) -> bool {
        self.name.as_str() == name || self.cell.as_ref().is_some_and(|cell| cell.answers_to(name))
    }

    /// Its `name` or its `id`, or else its list and its number in that, as in `after.1`.
    pub fn step_name(&self, position: usize) -> String {
        let step = &self.steps[position];
        let number = self.steps[..=position]
            .iter()
            .filter(|other| other.phase == step.phase)
            .count();
        step.name
            .clone()
            .or_else(|| step.id.clone())
            .unwrap_or_else(|| format!("{}.{number}", step.phase))
    }

    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        self.steps.iter().map(|step| &step.action)
    }

    pub fn children(&self) -> impl Iterator<Item = &Child> {
        self.actions().filter_map(Action::child)
    }

    /// Those that it calls, itself or through other workflows.
    pub fn plugins(&self) -> Vec<&Plugin> {
        let called = self.children().flat_map(|child| &child.workflow.jobs);
        (self.actions().filter_map(Action::plugin))
            .chain(called.flat_map(|job| job.plugins()))
            .collect()
    }

    /// Its own, and those of the workflows that it calls.
    pub fn installs(&self) -> Vec<&Install> {
        let called = self.children().flat_map(|child| &child.workflow.jobs);
        self.install
            .iter()
            .chain(called.flat_map(|job| job.installs()))
            .collect()
    }

    /// Its one step, if the job is sandboxed and nothing else about it needs a view or a close watch.
    pub fn plain_step(&self) -> Option<&Step> {
        let ([step], Place::Sandbox(_), limits) = (self.steps.as_slice(), self.place, self.limits)
        else {
            return None;
        };
        let is_plain = (step.condition.is_none() && step.env.is_empty() && step.timeout.is_none())
            && (step.register.is_none() && step.kept_as.is_none() && !step.captures)
            && (self.register.is_none()
                && self.generates.is_none()
                && self.all_secrets().next().is_none())
            && (self.artifacts.is_empty()
                && self.target.workspace.is_none()
                && self.target.workdir.is_none())
            && (limits.memory.is_none() && limits.disk.is_none() && limits.output.is_none())
            && limits
                .time
                .is_none_or(|time| time.0 >= Duration::from_mins(1));
        is_plain.then_some(step)
    }

    /// It only calls workflows, whose jobs have their own, or waits, or chooses.
    pub fn has_no_files(&self) -> bool {
        self.actions().all(Action::needs_no_view)
    }

    /// The job's built-in, if nothing else has a hand in its files. What it changes is then
    /// pinfold's own doing.
    pub fn builtin(&self) -> Option<&Builtin> {
        let [step] = self.steps.as_slice() else {
            return None;
        };
        step.action.builtin().filter(|builtin| {
            builtin.with.is_fixed() && self.artifacts.is_empty() && self.target.workspace.is_none()
        })
    }

    /// The name that a secret is stored under.
    pub fn key_of_secret(&self, name: &str) -> String {
        self.target
            .namespace
            .as_ref()
            .map_or(name.to_owned(), |namespace| format!("{namespace}/{name}"))
    }

    /// Its own and its steps', with repeats.
    pub fn all_secrets(&self) -> impl Iterator<Item = &String> {
        self.secrets
            .iter()
            .chain(self.steps.iter().flat_map(|step| &step.secrets))
    }

    /// In a message hook, a built-in with no filter of the job's judges the message.
    pub fn has_selection(&self, has_message: bool) -> bool {
        match self.builtin() {
            Some(builtin) => builtin.takes_files() && (self.selection.filters() || !has_message),
            None => self.selection.filters() || self.actions().any(Action::takes_files),
        }
    }

    pub fn selects_name(&self, path: &RepoPath) -> bool {
        self.target
            .workdir
            .as_ref()
            .is_none_or(|workdir| path.is_within(workdir))
            && self.selection.admits_name(path)
    }

    pub fn may_write(&self) -> bool {
        self.place != Place::Sandbox(Isolation::Strict)
            && self.writes.as_ref().is_none_or(|writes| !writes.is_empty())
            && self
                .builtin()
                .is_none_or(|builtin| builtin.check.edits_files())
    }

    pub fn may_edit_message(&self) -> bool {
        self.may_write() || (self.writes.is_some() && self.builtin().is_none())
    }

    /// A built-in gains nothing by it, and in a view its fixes can be merged and undone.
    pub fn prefers_to_work_in_place(&self) -> bool {
        self.place >= Place::Sandbox(Isolation::Relaxed)
            && self.builtin().is_none()
            && !self.has_no_files()
            && self.target.workspace.is_none()
    }
}

/// What it means when a job changes a tracked file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnChange {
    /// It fails if a commit is at stake, and the change is not staged.
    #[default]
    StopsCommit,
    Fail,
    Pass,
}

#[derive(Clone, Debug, Default)]
pub struct Target {
    /// Where its scripts and modules start. Absent for the root.
    pub workdir: Option<RepoPath>,
    /// The name of a view that is kept across jobs and runs.
    pub workspace: Option<String>,
    /// Keeps its concurrency group and its secrets apart from others of the same name.
    pub namespace: Option<String>,
    /// The label of the workers that may run it.
    pub environment: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Concurrency {
    pub group: Template,
    pub cancels_in_progress: bool,
}

impl Concurrency {
    pub fn is_a_name(name: &str) -> bool {
        (1..=256).contains(&name.chars().count())
    }
}

/// What a sandboxed script runs in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Shell {
    /// pinfold's own, a WebAssembly guest
    #[default]
    Builtin,
    /// The system's, confined as any native tool is
    Bash,
}

/// In the order of what a job may do there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Sandbox(Isolation),
    Local,
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sandbox(isolation) => isolation.fmt(formatter),
            Self::Local => formatter.pad("local"),
        }
    }
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
pub enum Isolation {
    /// Look at a read-only copy
    Strict,
    /// Edit a copy; changes are checked, then applied
    #[default]
    Balanced,
    /// Work in place, with the network
    Relaxed,
}

crate::text::display_as_serialized!(Isolation);

/// What a job asks for beyond its profile.
#[derive(Clone, Debug, Default)]
pub struct Allow {
    pub read: Vec<String>,
    pub write: Vec<String>,
    pub net: Vec<HostPattern>,
    pub env: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct LimitRequest {
    pub memory: Option<ByteSize>,
    pub disk: Option<ByteSize>,
    pub output: Option<ByteSize>,
    pub time: Option<TimeSpan>,
    pub processes: Option<u32>,
}

#[derive(Clone, Debug)]
pub struct Need {
    pub job: JobName,
    pub through: Through,
    pub if_failed: IfFailed,
    pub span: Span,
}

/// What a needed job is one of.
#[derive(Clone, Debug)]
pub enum Through {
    Name,
    Matrix(JobName),
    /// The job is the group's generator, and those that it generates are needed too.
    Group(Arc<str>),
}

impl Through {
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Name => None,
            Self::Matrix(name) => Some(name.as_str()),
            Self::Group(name) => Some(name),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IfFailed {
    #[default]
    Skip,
    Run,
}

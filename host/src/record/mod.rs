//! What happened in a run. These types are the JSON report, so fields are only ever added.

mod finding;
mod handed;
mod lineage;
mod observer;
mod status;
mod timeline;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use serde::{Deserialize, Serialize, Serializer};

pub use handed::Handed;
pub use lineage::{Call, Lineage};
pub use observer::Observer;
pub use status::{JobStatus, RunStatus};
pub use timeline::RunEvent;

use crate::digest::Digest;
use crate::repo_path::RepoPath;
use crate::text::list;
use crate::workflow::FETCH_ADVICE;
use crate::workflow::{JobName, Phase};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunId(pub String);

impl RunId {
    /// Random from the first digit on, so that a short prefix names one run.
    pub fn generate() -> Self {
        use std::hash::{BuildHasher, RandomState};
        let random = RandomState::new().hash_one(jiff::Timestamp::now());
        Self(format!("{:012x}", random >> 16))
    }
}

impl fmt::Display for RunId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.0)
    }
}

/// An instant, in microseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub i64);

/// How far the clock that counts is ahead of this machine's.
static CLOCK_OFFSET: AtomicI64 = AtomicI64::new(0);

impl Moment {
    pub fn now() -> Self {
        Self(jiff::Timestamp::now().as_microsecond() + CLOCK_OFFSET.load(Ordering::Relaxed))
    }

    /// From here on, this process goes by the clock that showed `now`.
    pub fn set_now(now: Self) {
        let own = jiff::Timestamp::now().as_microsecond();
        CLOCK_OFFSET.store(now.0 - own, Ordering::Relaxed);
    }

    pub fn timestamp(self) -> jiff::Timestamp {
        jiff::Timestamp::from_microsecond(self.0).unwrap_or_default()
    }

    pub fn until(self, later: Self) -> Duration {
        Duration::from_micros(later.0.saturating_sub(self.0).try_into().unwrap_or(0))
    }
}

/// Always with six decimals, so that the texts sort as the instants do.
impl Serialize for Moment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{:.6}", self.timestamp()))
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct RunHeader {
    pub id: RunId,
    pub status: RunStatus,
    pub event: String,
    #[serde(serialize_with = "lossy_path")]
    pub root: PathBuf,
    pub started_at: Moment,
    pub finished_at: Option<Moment>,
}

impl RunHeader {
    pub fn duration(&self) -> Option<Duration> {
        Some(self.started_at.until(self.finished_at?))
    }
}

pub fn lossy_path<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

#[derive(Clone, Debug, Serialize)]
pub struct RunRecord {
    #[serde(flatten)]
    pub header: RunHeader,
    pub jobs: Vec<JobRecord>,
    /// What happened besides starts and ends.
    pub events: Vec<RunEvent>,
    /// What is needed to plan it again. Only the command line knows its form.
    #[serde(skip)]
    pub recipe: Option<String>,
}

impl RunRecord {
    /// With no jobs yet.
    pub fn starting_now(id: RunId, event: &str, root: &Path, recipe: Option<String>) -> Self {
        let header = RunHeader {
            id,
            status: RunStatus::Running,
            event: event.to_owned(),
            root: root.to_owned(),
            started_at: Moment::now(),
            finished_at: None,
        };
        Self {
            header,
            jobs: Vec::new(),
            events: Vec::new(),
            recipe,
        }
    }

    pub fn position_of(&self, name: &str) -> anyhow::Result<usize> {
        let names = || self.jobs.iter().map(|job| &job.name);
        names().position(|own| own.as_str() == name).ok_or_else(|| {
            anyhow::anyhow!(
                "run {} has no job `{name}`; its jobs are: {}",
                self.header.id,
                list(names())
            )
        })
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct JobRecord {
    pub name: JobName,
    pub status: JobStatus,
    pub reason: Option<String>,
    pub exit_code: Option<i32>,
    pub attempts: u32,
    /// Of its first attempt.
    pub started_at: Option<Moment>,
    pub finished_at: Option<Moment>,
    pub attempt_history: Vec<AttemptRecord>,
    #[serde(flatten)]
    pub outline: Outline,
    #[serde(skip)]
    pub lineage: Lineage,
    /// Of its last attempt.
    #[serde(flatten)]
    pub details: JobDetails,
}

/// A job's place in its run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Outline {
    pub profile: String,
    /// Each completes "it asks to …".
    pub asks: Vec<String>,
    /// With the jobs of its groups, its generator, and for a handler the job that failed.
    pub needs: Vec<JobName>,
    /// The job whose child workflow it belongs to.
    pub caller: Option<JobName>,
}

#[derive(Clone, Debug, Serialize)]
pub struct AttemptRecord {
    pub status: JobStatus,
    pub reason: Option<String>,
    pub exit_code: Option<i32>,
    pub started_at: Moment,
    pub finished_at: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worker: Option<String>,
}

impl JobRecord {
    pub fn pending(name: JobName) -> Self {
        Self {
            name,
            status: JobStatus::Pending,
            reason: None,
            exit_code: None,
            attempts: 0,
            started_at: None,
            finished_at: None,
            attempt_history: Vec::new(),
            outline: Outline::default(),
            lineage: Lineage::default(),
            details: JobDetails::default(),
        }
    }

    /// Adds the next attempt, or replaces the one that was running.
    pub fn note_attempt(&mut self, attempt: AttemptRecord) {
        self.started_at.get_or_insert(attempt.started_at);
        (self.exit_code, self.finished_at) = (attempt.exit_code, attempt.finished_at);
        self.attempt_history
            .pop_if(|last| last.status == JobStatus::Running);
        self.attempt_history.push(attempt);
        self.attempts = self.attempt_history.len() as u32;
    }

    pub fn duration(&self) -> Option<Duration> {
        Some(self.started_at?.until(self.finished_at?))
    }

    /// Its last attempt has started and not ended.
    pub fn is_under_way(&self) -> bool {
        let last = self.attempt_history.last();
        last.is_some_and(|attempt| attempt.status == JobStatus::Running)
    }

    /// A cell also has the name of its matrix.
    pub fn is_named(&self, name: &str) -> bool {
        self.name
            .as_str()
            .strip_prefix(name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('['))
    }

    /// It is blocked by something that `pinfold fetch` brings, and not by trust.
    pub fn awaits_fetch(&self) -> bool {
        let reason = self.reason.as_deref().unwrap_or_default();
        self.status == JobStatus::Blocked && reason.ends_with(FETCH_ADVICE)
    }

    /// Its last attempt failed, even if another follows or `ignore-failure` makes it a success.
    pub fn went_wrong(&self) -> bool {
        self.status == JobStatus::Failed
            || self
                .attempt_history
                .last()
                .is_some_and(|attempt| attempt.status == JobStatus::Failed)
    }
}

pub type Outputs = serde_json::Map<String, serde_json::Value>;

/// What an attempt produced.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct JobDetails {
    pub outputs: Outputs,
    pub findings: Vec<Finding>,
    pub cached: bool,
    pub changes: Changes,
    /// What it changed, where a commit was at stake. Safe for a terminal.
    pub diff: String,
    pub denials: Vec<Denial>,
    pub failure_ignored: bool,
    /// Empty for a job with a single action.
    pub steps: Vec<StepRecord>,
    pub artifacts: Vec<Artifact>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StepRecord {
    pub name: String,
    pub id: Option<String>,
    pub phase: Phase,
    pub status: JobStatus,
    pub reason: Option<String>,
    pub exit_code: Option<i32>,
    pub failure_ignored: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Artifact {
    pub name: RepoPath,
    /// Of its manifest in the store.
    pub digest: Digest,
    pub files: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub path: Option<String>,
    pub line: Option<u64>,
    pub column: Option<u64>,
    #[serde(default = "Finding::default_level")]
    pub level: String,
    pub message: String,
    /// The start of its line, as the job left it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The job has printed it too.
    #[serde(skip)]
    pub is_in_log: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Gravity {
    Error,
    Warning,
    Note,
}

impl Finding {
    fn default_level() -> String {
        "error".to_owned()
    }

    /// A job may write any level. One that no common tool uses counts as an error.
    pub fn gravity(&self) -> Gravity {
        match self.level.trim().to_lowercase().as_str() {
            "warning" | "warn" => Gravity::Warning,
            "note" | "notice" | "info" | "information" | "hint" | "help" | "style" => Gravity::Note,
            _ => Gravity::Error,
        }
    }
}

/// What became of each path that a job changed in its view.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Changes {
    pub applied: Vec<RepoPath>,
    /// Applied, and added to the commit too.
    pub staged: Vec<RepoPath>,
    /// Held back for `pinfold apply`.
    pub waiting: Vec<RepoPath>,
    /// Protected. One of these keeps the whole change set out of the work tree.
    pub refused: Vec<RepoPath>,
    /// Edited by someone else meanwhile, in a way that does not merge.
    pub conflicts: Vec<RepoPath>,
    /// Not passed on: outside the write scope, or beside a refused change.
    pub left: Vec<RepoPath>,
    /// Ignored by git, and kept for the job's dependents and its next run.
    pub kept: Vec<RepoPath>,
}

impl Changes {
    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut RepoPath> {
        let Self {
            applied,
            staged,
            waiting,
            refused,
            conflicts,
            left,
            kept,
        } = self;
        [applied, staged, waiting, refused, conflicts, left, kept]
            .into_iter()
            .flatten()
    }
}

/// Something that the sandbox stopped. Its texts are safe for a terminal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Denial {
    pub tried: String,
    pub rule: String,
    /// The line of the job's table, or the command, that would allow it.
    pub allow: Option<String>,
}

impl Denial {
    /// A job may only be waiting for a server of its own, so this counts only if it fails.
    pub const OWN_LOOPBACK: &str = "the job has a loopback of its own, and nothing listens there";
}

//! A job as its author declared it: what it runs, and what it asks for.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{MANUAL, Patterns, Platforms, Script, Span};
use crate::policy::HostPattern;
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
    pub description: Option<String>,
    pub on: Vec<String>,
    pub action: Action,
    pub place: Place,
    pub allow: Allow,
    pub limits: LimitRequest,
    pub needs: Vec<Need>,
    pub platforms: Platforms,
    pub selection: Selection,
    pub writes: Option<Patterns>,
    pub priority: i32,
    pub ignore_failure: bool,
    pub env: BTreeMap<String, String>,
}

impl Job {
    /// A job with every other key at its default.
    pub fn new(name: JobName, action: Action) -> Self {
        Self {
            name,
            description: None,
            on: vec![MANUAL.to_owned()],
            action,
            place: Place::Sandbox(Isolation::default()),
            allow: Allow::default(),
            limits: LimitRequest::default(),
            needs: Vec::new(),
            platforms: Platforms::default(),
            selection: Selection::default(),
            writes: None,
            priority: 0,
            ignore_failure: false,
            env: BTreeMap::new(),
        }
    }

    pub fn has_selection(&self) -> bool {
        self.selection.filters() || self.action.takes_files()
    }

    pub fn may_write(&self) -> bool {
        self.place != Place::Sandbox(Isolation::Strict)
            && self.writes.as_ref().is_none_or(|writes| !writes.is_empty())
    }
}

#[derive(Clone, Debug)]
pub enum Action {
    Shell(Script),
    /// A module in the repository.
    Wasm {
        path: RepoPath,
        args: Vec<String>,
    },
    /// A module that the user named on the command line.
    UserModule(PathBuf),
}

impl Action {
    /// Whether the selected files go on its command line.
    pub fn takes_files(&self) -> bool {
        match self {
            Self::Shell(script) => script.takes_files(),
            Self::Wasm { args, .. } => args.iter().any(|argument| argument == "{files}"),
            Self::UserModule(_) => false,
        }
    }
}

/// The action as it was written. Not safe for a terminal.
impl fmt::Display for Action {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Shell(script) => formatter.write_str(script.source().trim()),
            Self::Wasm { path, args } => {
                write!(formatter, "{path}")?;
                args.iter()
                    .try_for_each(|argument| write!(formatter, " {argument:?}"))
            }
            Self::UserModule(path) => write!(formatter, "{}", path.display()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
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
}

#[derive(Clone, Debug)]
pub struct Need {
    pub job: JobName,
    pub if_failed: IfFailed,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IfFailed {
    #[default]
    Skip,
    Run,
}

#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub files: Option<Patterns>,
    pub exclude: Option<Patterns>,
}

impl Selection {
    fn filters(&self) -> bool {
        self.files.is_some() || self.exclude.is_some()
    }

    pub fn admits_name(&self, path: &RepoPath) -> bool {
        let matches = |patterns: &Patterns| patterns.matches_file(path.as_str());
        self.files.as_ref().is_none_or(matches) && !self.exclude.as_ref().is_some_and(matches)
    }
}

//! A job as its author declared it: what it runs, and what it asks for.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use pinfold_checks::{Check, Scope};
use serde::{Deserialize, Serialize};

use super::{Conditions, MANUAL, Patterns, Platforms, Script, Selection, Span};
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
    pub shell: Shell,
    pub place: Place,
    pub allow: Allow,
    pub limits: LimitRequest,
    pub needs: Vec<Need>,
    pub platforms: Platforms,
    pub selection: Selection,
    pub conditions: Conditions,
    pub writes: Option<Patterns>,
    pub stage_fixed: bool,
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
            shell: Shell::default(),
            allow: Allow::default(),
            limits: LimitRequest::default(),
            needs: Vec::new(),
            platforms: Platforms::default(),
            selection: Selection::default(),
            conditions: Conditions::default(),
            writes: None,
            stage_fixed: false,
            priority: 0,
            ignore_failure: false,
            env: BTreeMap::new(),
        }
    }

    /// In a message hook, a built-in with no filter of the job's judges the message.
    pub fn has_selection(&self, has_message: bool) -> bool {
        let takes_files = |builtin: &Builtin| {
            matches!(builtin.check.scope(), Scope::OwnFiles | Scope::NamedFiles)
        };
        match self.action.builtin() {
            Some(builtin) => takes_files(builtin) && (self.selection.filters() || !has_message),
            None => self.selection.filters() || self.action.takes_files(),
        }
    }

    pub fn may_write(&self) -> bool {
        self.place != Place::Sandbox(Isolation::Strict)
            && self.writes.as_ref().is_none_or(|writes| !writes.is_empty())
            && self
                .action
                .builtin()
                .is_none_or(|builtin| builtin.check.edits_files())
    }

    pub fn may_edit_message(&self) -> bool {
        self.may_write() || (self.writes.is_some() && self.action.builtin().is_none())
    }

    /// A built-in gains nothing by it, and in a view its fixes can be merged and undone.
    pub fn prefers_to_work_in_place(&self) -> bool {
        matches!(
            self.place,
            Place::Local | Place::Sandbox(Isolation::Relaxed)
        ) && self.action.builtin().is_none()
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

#[derive(Clone, Debug)]
pub struct Builtin {
    pub id: &'static str,
    pub with: serde_json::Map<String, serde_json::Value>,
    pub check: Arc<Check>,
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
    Builtin(Builtin),
}

impl Action {
    pub fn builtin(&self) -> Option<&Builtin> {
        match self {
            Self::Builtin(builtin) => Some(builtin),
            _ => None,
        }
    }

    /// Whether it has nothing to do when its selection is empty, even if files were deleted.
    pub fn needs_files(&self) -> bool {
        self.takes_files() || self.builtin().is_some()
    }

    /// Whether the selected files go on its command line.
    pub fn takes_files(&self) -> bool {
        match self {
            Self::Shell(script) => script.takes_files(),
            Self::Wasm { args, .. } => args.iter().any(|argument| argument == "{files}"),
            Self::UserModule(_) | Self::Builtin(_) => false,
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
            Self::Builtin(builtin) => write!(formatter, "builtin:{}", builtin.id),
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
    pub processes: Option<u32>,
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

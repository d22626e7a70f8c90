//! A step: one thing that a job runs.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use crate::checks::{Check, Scope};
use serde::{Deserialize, Serialize};

use super::{Expression, Script, Structure, Template, Variables, Workflow};
use crate::plugin::Plugin;
use crate::repo_path::RepoPath;
use crate::units::TimeSpan;

#[derive(Clone, Debug)]
pub struct Step {
    pub phase: Phase,
    pub id: Option<String>,
    pub name: Option<String>,
    pub condition: Option<Expression>,
    pub env: Arc<Variables>,
    /// Beside the job's.
    pub secrets: Vec<String>,
    pub timeout: Option<TimeSpan>,
    pub ignore_failure: bool,
    pub register: Option<String>,
    /// What it prints becomes its outputs.
    pub captures: bool,
    /// The job's output that holds all of this step's.
    pub kept_as: Option<String>,
    pub action: Action,
}

impl Step {
    /// One of the main steps, with every other key at its default.
    pub fn new(action: Action) -> Self {
        Self {
            phase: Phase::Steps,
            id: None,
            name: None,
            condition: None,
            env: Arc::default(),
            secrets: Vec::new(),
            timeout: None,
            ignore_failure: false,
            register: None,
            captures: false,
            kept_as: None,
            action,
        }
    }
}

/// The list that a step is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    Before,
    Steps,
    OnSuccess,
    OnFailure,
    After,
}

crate::text::display_as_serialized!(Phase);

impl Phase {
    /// All of its steps run, whatever went wrong before them.
    pub fn cleans_up(self) -> bool {
        matches!(self, Self::OnFailure | Self::After)
    }
}

#[derive(Clone, Debug)]
pub enum Action {
    Shell(Script),
    /// A module in the repository.
    Wasm {
        path: RepoPath,
        args: Vec<Template>,
    },
    Plugin(PluginCall),
    /// A module that the user named on the command line.
    UserModule(PathBuf),
    Builtin(Builtin),
    Child(Child),
    /// With what the user is told.
    Approval(Structure),
    Gate(Gate),
    Audit(Audit),
    /// A pre-commit hook that cannot run, mostly since its repository is not fetched.
    Hook(RemoteHook),
}

/// A built-in that judges the workflow's own filters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audit {
    HooksApply,
    UselessExcludes,
}

impl Audit {
    pub const ALL: [Self; 2] = [Self::HooksApply, Self::UselessExcludes];

    pub fn id(self) -> &'static str {
        match self {
            Self::HooksApply => "check-hooks-apply",
            Self::UselessExcludes => "check-useless-excludes",
        }
    }
}

#[derive(Clone, Debug)]
pub struct RemoteHook {
    pub id: String,
    /// Why it cannot run.
    pub lack: String,
    pub with: Structure,
}

#[derive(Clone, Debug)]
pub struct PluginCall {
    pub plugin: Arc<Plugin>,
    /// The module's first argument.
    pub handler: String,
    pub with: Structure,
}

#[derive(Clone, Debug, Serialize)]
pub struct Gate {
    pub decision: Expression,
    pub routes: BTreeMap<String, Route>,
    pub default: Route,
    pub most_passes: u32,
}

/// A step is named by its id.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Route {
    Continue,
    Fail,
    /// With what is added to `trigger.payload`.
    RestartFrom(String, Structure),
    SkipTo(String),
}

#[derive(Clone, Debug)]
pub struct Builtin {
    pub id: &'static str,
    pub with: Structure,
    /// If `with` has expressions, this is good only for selecting files.
    pub check: Arc<Check>,
}

impl Builtin {
    pub fn takes_files(&self) -> bool {
        matches!(self.check.scope(), Scope::OwnFiles | Scope::NamedFiles)
    }
}

/// Another workflow file, whose `manual` jobs are run.
#[derive(Clone, Debug)]
pub struct Child {
    pub path: RepoPath,
    pub workflow: Arc<Workflow>,
    /// Its inputs.
    pub with: Structure,
}

impl Action {
    pub fn builtin(&self) -> Option<&Builtin> {
        match self {
            Self::Builtin(builtin) => Some(builtin),
            _ => None,
        }
    }

    pub fn child(&self) -> Option<&Child> {
        match self {
            Self::Child(child) => Some(child),
            _ => None,
        }
    }

    pub fn hook(&self) -> Option<&RemoteHook> {
        match self {
            Self::Hook(hook) => Some(hook),
            _ => None,
        }
    }

    pub fn plugin(&self) -> Option<&Plugin> {
        match self {
            Self::Plugin(call) => Some(&call.plugin),
            _ => None,
        }
    }

    /// The file in the repository that it runs.
    pub fn module(&self) -> Option<&RepoPath> {
        match self {
            Self::Wasm { path, .. } => Some(path),
            _ => self.plugin()?.path(),
        }
    }

    /// Whether it could ask for a native tool. Its profile decides whether it gets one.
    pub fn may_start_tools(&self) -> bool {
        matches!(
            self,
            Self::Shell(_) | Self::Wasm { .. } | Self::Plugin(_) | Self::UserModule(_)
        )
    }

    pub fn with(&self) -> Option<&Structure> {
        match self {
            Self::Plugin(PluginCall { with, .. })
            | Self::Builtin(Builtin { with, .. })
            | Self::Approval(with)
            | Self::Hook(RemoteHook { with, .. })
            | Self::Child(Child { with, .. }) => Some(with),
            Self::Shell(_)
            | Self::Wasm { .. }
            | Self::UserModule(_)
            | Self::Gate(_)
            | Self::Audit(_) => None,
        }
    }

    pub fn needs_no_view(&self) -> bool {
        matches!(
            self,
            Self::Child(_) | Self::Approval(_) | Self::Gate(_) | Self::Audit(_)
        )
    }

    pub fn is_script(&self) -> bool {
        matches!(self, Self::Shell(_))
    }

    /// Whether it has nothing to do when its selection is empty, even if files were deleted.
    pub fn needs_files(&self) -> bool {
        self.takes_files() || self.builtin().is_some()
    }

    /// Whether the selected files go on its command line.
    pub fn takes_files(&self) -> bool {
        match self {
            Self::Shell(script) => script.takes_files(),
            Self::Wasm { args, .. } => args.iter().any(|argument| argument.source() == "{files}"),
            _ => false,
        }
    }
}

/// The action as it was written. Not safe for a terminal.
impl fmt::Display for Action {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Shell(script) => formatter.write_str(script.source().trim()),
            Self::Wasm { path, args, .. } => {
                write!(formatter, "{path}")?;
                args.iter()
                    .try_for_each(|argument| write!(formatter, " {:?}", argument.source()))
            }
            Self::Plugin(PluginCall {
                plugin, handler, ..
            }) => write!(formatter, "{} {handler:?}", plugin.source),
            Self::UserModule(path) => write!(formatter, "{}", path.display()),
            Self::Builtin(builtin) => write!(formatter, "builtin:{}", builtin.id),
            Self::Approval(_) => formatter.write_str("builtin:approval"),
            Self::Audit(audit) => write!(formatter, "builtin:{}", audit.id()),
            Self::Hook(hook) => write!(formatter, "hook:{}", hook.id),
            Self::Gate(_) => formatter.write_str("builtin:gate"),
            Self::Child(child) => write!(formatter, "workflow:{}", child.path),
        }
    }
}

//! A job's native tools: whether they may start, under what confinement, and their end.

mod tool;
mod unconfined;

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OnceCell;
use tokio_util::task::AbortOnDropHandle;

use tool::Process;
pub use tool::{Tool, ToolInput};
use unconfined::Unconfined;

use super::native::{self, Breach, Command, Confinement, Jail};
use super::{Brake, Denials, Halt};
use crate::policy::{Share, Standing};

const BUDGET_PAUSE: Duration = Duration::from_millis(40);

pub struct Toolbox {
    enforcer: Enforcer,
    /// Readies the job's directory for its first tool.
    prepare: Box<dyn Fn() -> anyhow::Result<()> + Send + Sync>,
    prepared: OnceCell<()>,
    denials: Arc<Denials>,
    /// The job's files have their real names, and not the ones that guests see.
    has_real_names: bool,
}

enum Enforcer {
    /// The profile has no native tools.
    None,
    Kernel(Box<Jail>),
    /// The job is local, or this system cannot confine them and the user trusts the job.
    Trust(Unconfined),
    /// This system cannot confine them, for this reason.
    Missing(String),
}

pub struct Request {
    /// The program, and its arguments.
    pub words: Vec<String>,
    pub variables: Vec<(String, String)>,
    pub directory: String,
    pub input: ToolInput,
}

/// Why a tool did not start, as a shell would report it.
pub struct NotStarted {
    pub code: i32,
    pub message: String,
}

impl Toolbox {
    /// `confinement` is absent if the profile allows no tool.
    pub fn new(
        confinement: Option<Confinement>,
        (standing, has_real_names): (Standing, bool),
        denials: Arc<Denials>,
        prepare: impl Fn() -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let enforcer = confinement.map_or(Enforcer::None, |confinement| {
            match (native::missing(), standing) {
                (None, _) => Enforcer::Kernel(Jail::new(confinement).into()),
                (Some(_), Standing::Trusted) => Enforcer::Trust(Unconfined::default()),
                (Some(reason), Standing::Unknown) => Enforcer::Missing(reason),
            }
        });
        Self {
            enforcer,
            prepare: Box::new(prepare),
            prepared: OnceCell::new(),
            denials,
            has_real_names,
        }
    }

    /// For a local job, which has been granted all the user's rights.
    pub fn unconfined(self) -> Self {
        Self {
            enforcer: Enforcer::Trust(Unconfined::default()),
            ..self
        }
    }

    pub(super) fn has_tools(&self) -> bool {
        matches!(self.enforcer, Enforcer::Kernel(_) | Enforcer::Trust(_))
    }

    fn on_disk(&self, text: &str) -> OsString {
        use std::os::unix::ffi::OsStringExt;
        if self.has_real_names {
            OsString::from_vec(crate::repo_path::decode(text).into_owned())
        } else {
            text.into()
        }
    }

    /// The rule that keeps `program` from starting, if one does. It is recorded as a denial.
    pub(super) fn refusal_of(&self, program: &str) -> Option<String> {
        match &self.enforcer {
            Enforcer::None => Some(self.denials.native_tool(program)),
            Enforcer::Missing(reason) => Some(self.denials.unconfinable_tool(program, reason)),
            Enforcer::Kernel(_) | Enforcer::Trust(_) => None,
        }
    }

    pub async fn start(&self, request: Request) -> Result<Tool, NotStarted> {
        let name = request.words.first().cloned().unwrap_or_default();
        let failure = |code, why: &dyn std::fmt::Display| NotStarted {
            code,
            message: format!("{name}: {why}\n"),
        };
        match &self.enforcer {
            Enforcer::None => {
                self.denials.native_tool(&name);
                return Err(failure(127, &"command not found in the sandbox shell"));
            }
            Enforcer::Missing(reason) => {
                self.denials.unconfinable_tool(&name, reason);
                return Err(failure(
                    126,
                    &format!(
                        "native tools need trust here, since they cannot be confined: {reason}"
                    ),
                ));
            }
            Enforcer::Kernel(_) | Enforcer::Trust(_) => {}
        }
        self.launch(request)
            .await
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => failure(127, &"command not found"),
                _ => failure(126, &error),
            })
    }

    pub(super) async fn launch(&self, request: Request) -> io::Result<Tool> {
        self.prepared
            .get_or_try_init(async || (self.prepare)())
            .await
            .map_err(|error| io::Error::other(format!("{error:#}")))?;
        let mut words = request.words.iter().map(|word| self.on_disk(word));
        let (ends, streams) = tool::pipes(request.input)?;
        let command = Command {
            program: words.next().unwrap_or_default(),
            arguments: words.collect(),
            variables: request
                .variables
                .iter()
                .map(|(name, value)| (name.into(), self.on_disk(value)))
                .collect(),
            directory: self.on_disk(&request.directory).into(),
            streams,
        };
        let process = match &self.enforcer {
            Enforcer::Kernel(jail) => {
                Process::Confined(jail.spawn(command).await.map_err(|error| match error {
                    native::Error::Start(error) => error,
                    other => io::Error::other(other),
                })?)
            }
            Enforcer::Trust(unconfined) => Process::Unconfined(unconfined.spawn(command)?),
            Enforcer::None | Enforcer::Missing(_) => return Err(ErrorKind::PermissionDenied.into()),
        };
        Ok(Tool::new(process, ends))
    }

    /// Does the job's work, and returns only when every process that it started has gone.
    /// `share` is the tools' part of a hook's memory.
    pub async fn oversee(
        self: &Arc<Self>,
        brake: &Brake,
        share: Option<Share>,
        work: impl Future<Output = Result<i32, Halt>>,
    ) -> Result<i32, Halt> {
        let (toolbox, own_brake, share) = (Arc::clone(self), brake.clone(), share.map(Arc::new));
        let watched = share.clone();
        let watcher = AbortOnDropHandle::new(tokio::spawn(async move {
            own_brake.pull(toolbox.breach(watched.as_deref()).await)
        }));
        let ended = work.await;
        watcher.abort();
        let _ = watcher.await;
        let _ = share.map(|share| share.set(0));
        match &self.enforcer {
            Enforcer::Kernel(jail) => {
                let gone = jail.end().await;
                self.denials.extend(jail.denials());
                jail.breach()
                    .map_or(Ok(()), |breach| Err(Halt::from(breach)))?;
                gone.map_err(|error| Halt::Fault(error.to_string()))?;
            }
            Enforcer::Trust(unconfined) => unconfined.end().await,
            Enforcer::None | Enforcer::Missing(_) => {}
        }
        ended
    }

    async fn breach(&self, share: Option<&Share>) -> Halt {
        let Enforcer::Kernel(jail) = &self.enforcer else {
            return std::future::pending().await;
        };
        loop {
            match (
                tokio::time::timeout(BUDGET_PAUSE, jail.breached()).await,
                share,
            ) {
                (Ok(breach), _) => return breach.into(),
                (Err(_), Some(share)) if let Err(size) = share.set(jail.memory()) => {
                    return Halt::Budget("memory", size.to_string());
                }
                (Err(_), _) => {}
            }
        }
    }
}

impl From<Breach> for Halt {
    fn from(breach: Breach) -> Self {
        match breach {
            Breach::Memory(limit) => Self::Memory(limit),
            Breach::Disk(limit) => Self::Disk(limit),
            Breach::Processes(_) | Breach::Threads(_) => Self::Processes(breach.to_string()),
        }
    }
}

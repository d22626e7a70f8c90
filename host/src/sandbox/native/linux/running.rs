//! The host's side of a started jail.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::timeout;

use super::child::Child;
use super::plan::{Egress, Limits, Outline, Plan};
use super::proxy::Proxy;
use super::reach::Reach;
use super::refusal::Refusal;
use super::supervisor;
use super::support::Features;
use super::wire::{self, Channel, Event, Launch, Ready, Started};
use crate::dirs::UserDirs;
use crate::network::Network;
use crate::record::Denial;
use crate::sandbox::native::{Breach, Command, Confinement, Error};

const LONGEST_ENDING: Duration = Duration::from_secs(5);

/// The supervisor kills the job when `control` closes, as it does however the host ends.
pub struct Supervisor {
    control: AsyncFd<Channel>,
    launcher: AsyncFd<Channel>,
}

fn did_not_start(error: io::Error) -> String {
    format!("the supervisor did not start: {error}")
}

impl Supervisor {
    pub fn spawn(egress: Egress) -> Result<Self, String> {
        let features = Features::detect()?;
        let spawn = || {
            let (control, their_control) = Channel::pair()?;
            let (launcher, their_launcher) = Channel::pair()?;
            control.send(&Outline { features, egress }, &[])?;
            // This path works even if the binary was replaced. Tokio reaps the dropped child.
            tokio::process::Command::new("/proc/self/exe")
                .arg0(supervisor::NAME.to_string_lossy().as_ref())
                .arg(supervisor::ARGUMENT)
                .env_clear()
                .stdin(OwnedFd::from(their_control))
                .stdout(OwnedFd::from(their_launcher))
                .stderr(Stdio::null())
                .spawn()?;
            Ok(Self {
                control: control.watched()?,
                launcher: launcher.watched()?,
            })
        };
        spawn().map_err(did_not_start)
    }

    /// Also gives the socket for the proxy to accept on, if the plan has a proxy.
    pub async fn begin(&self, plan: &Plan) -> Result<(Ready, Option<OwnedFd>), String> {
        let exchange = async {
            let parcel = wire::pack(plan)?;
            self.control.get_ref().send(&(), &[parcel.as_fd()])?;
            wire::receive::<Started>(&self.control).await
        };
        let (started, mut attached) = exchange.await.map_err(did_not_start)?;
        Ok((started?, attached.pop()))
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.control.get_ref().finish();
    }
}

pub struct Running {
    supervisor: Supervisor,
    proxy: Option<Proxy>,
    variables: Vec<(OsString, OsString)>,
    user: UserDirs,
    repository: Vec<PathBuf>,
    heard: Mutex<Heard>,
}

/// What the supervisor has said so far.
#[derive(Default)]
struct Heard {
    refusals: Vec<Refusal>,
    breach: Option<Breach>,
    memory: u64,
    phase: Phase,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Running,
    Ended,
    /// The supervisor went away without saying that the job had.
    Lost,
}

impl Running {
    pub async fn start(confinement: &Confinement) -> Result<Self, Error> {
        Self::try_start(confinement)
            .await
            .map_err(Error::Unconfinable)
    }

    async fn try_start(confinement: &Confinement) -> Result<Self, String> {
        let supervisor = Supervisor::spawn(match confinement.network {
            Network::Open => Egress::Direct,
            Network::Closed | Network::Hosts(_) => Egress::Proxy,
        })?;
        let Reach {
            files,
            furnishings,
            mut variables,
        } = Reach::of(confinement)?;
        let plan = Plan {
            files,
            furnishings,

            hosts: match &confinement.network {
                Network::Hosts(hosts) => hosts.iter().map(ToString::to_string).collect(),
                Network::Closed | Network::Open => Vec::new(),
            },
            limits: Limits {
                memory: confinement.limits.memory.0,
                processes: confinement.limits.processes,
                disk: confinement.limits.disk.map(|size| size.0),
            },
        };
        let (ready, listener) = supervisor.begin(&plan).await?;
        let proxy = listener.map(|listener| Proxy::serve(listener, confinement.network.clone()));
        let proxy = proxy.transpose().map_err(did_not_start)?;
        if let Some(proxy) = &proxy {
            variables.extend(proxy.variables(ready.namespaces.is_ok()));
        }
        Ok(Self {
            supervisor,
            proxy,
            variables,
            user: confinement.user.clone(),
            repository: confinement.repository.clone(),
            heard: Mutex::default(),
        })
    }

    pub async fn spawn(&self, command: Command) -> Result<Child, Error> {
        let launch = Launch {
            program: command.program,
            arguments: command.arguments,
            variables: [self.variables.clone(), command.variables].concat(),
            directory: command.directory.into(),
        };
        let parcel = wire::pack(&launch).map_err(Error::Start)?;
        let (channel, theirs) = Channel::pair().map_err(Error::Start)?;
        let [input, output, errors] = command.streams;
        let attached = [parcel, theirs.into(), input, output, errors];
        let send = |launcher: &Channel| launcher.send(&(), &attached.each_ref().map(AsFd::as_fd));
        let sent = self.supervisor.launcher.async_io(Interest::WRITABLE, send);
        sent.await.map_err(|_| Error::Ended)?;
        drop(attached);
        Child::launched(channel).await
    }

    pub async fn end(&self) -> io::Result<()> {
        self.supervisor.control.get_ref().finish();
        let ended = self.listen_until(|heard| heard.phase != Phase::Running);
        let waited = timeout(LONGEST_ENDING, ended).await;
        if let Some(proxy) = &self.proxy {
            proxy.stop();
        }
        match (waited, self.listen().phase) {
            (_, Phase::Ended) => Ok(()),
            (Ok(()), _) => Err(io::Error::other("the supervisor of its tools was killed")),
            (Err(_), _) => Err(io::Error::other("one of its tools is slow to die")),
        }
    }

    pub fn denials(&self) -> Vec<Denial> {
        let mut refusals = Vec::from_iter(self.proxy.iter().flat_map(Proxy::refusals));
        refusals.extend(self.listen().refusals.iter().cloned());
        let denials = refusals
            .iter()
            .map(|refusal| refusal.denial(&self.user, &self.repository));
        denials.collect()
    }

    pub fn breach(&self) -> Option<Breach> {
        self.listen().breach
    }

    pub async fn breached(&self) -> Option<Breach> {
        self.listen_until(|heard| heard.breach.is_some() || heard.phase != Phase::Running)
            .await;
        self.breach()
    }

    pub fn memory(&self) -> u64 {
        self.listen().memory
    }

    /// Takes in what has arrived. The supervisor speaks before it acts, so nothing that a caller
    /// has seen happen can be missing.
    fn listen(&self) -> MutexGuard<'_, Heard> {
        let mut heard = self.heard.lock().unwrap_or_else(PoisonError::into_inner);
        while heard.phase == Phase::Running {
            match self.supervisor.control.get_ref().receive() {
                Ok((Event::Refused(refusal), _)) => heard.refusals.push(refusal),
                Ok((Event::Breached(breach), _)) => heard.breach = Some(breach),
                Ok((Event::Holds(bytes), _)) => heard.memory = bytes,
                Ok((Event::Ended, _)) => heard.phase = Phase::Ended,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(_) => heard.phase = Phase::Lost,
            }
        }
        heard
    }

    async fn listen_until(&self, is_done: impl Fn(&Heard) -> bool) {
        while !is_done(&self.listen()) {
            match self.supervisor.control.readable().await {
                Ok(mut readiness) => readiness.clear_ready(),
                // The runtime is shutting down.
                Err(_) => return,
            }
        }
    }
}

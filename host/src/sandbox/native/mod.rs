//! Runs native tools under kernel confinement. This file is the whole interface, and the same on
//! every system; where there is no confinement, nothing starts.

mod lookup;

#[cfg(all(
    target_os = "linux",
    target_endian = "little",
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
#[path = "linux/mod.rs"]
mod system;
#[cfg(not(all(
    target_os = "linux",
    target_endian = "little",
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
)))]
#[path = "unsupported.rs"]
mod system;

use std::ffi::OsString;
use std::io;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::process::ExitStatus;

use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;

pub use lookup::find_command;
pub use system::reads_as_empty;

use crate::dirs::UserDirs;
use crate::network::Network;
use crate::record::Denial;
use crate::units::ByteSize;

/// What one job's tools may reach, beside the system and the toolchains. Paths are absolute.
#[derive(Clone, Debug)]
pub struct Confinement {
    pub readable: Vec<PathBuf>,
    pub writable: Vec<PathBuf>,
    /// Inside writable paths. Only namespaces can enforce that, so the caller must check afterwards.
    pub unwritable: Vec<PathBuf>,
    /// Where the repository decides the content: its work tree, git directory and view. No symlink
    /// or `PATH` entry in them opens anything, and they are closed unless listed above.
    pub repository: Vec<PathBuf>,
    /// The private home and temporary directory, which exist and are writable.
    pub home: PathBuf,
    pub tmp: PathBuf,
    /// Never opened whole, or along with something that holds them.
    pub user: UserDirs,
    pub network: Network,
    pub limits: Limits,
}

/// Each is a sum over the job's processes.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub memory: ByteSize,
    pub processes: u32,
    /// Bounds any one file, and the deleted files that are still open, which no walk can find.
    pub disk: Option<ByteSize>,
}

#[derive(Debug)]
pub struct Command {
    /// A path, or a name to find on the `PATH` among `variables`.
    pub program: OsString,
    pub arguments: Vec<OsString>,
    /// Laid over `HOME`, `TMPDIR` and the variables of the toolchains and the proxy.
    pub variables: Vec<(OsString, OsString)>,
    pub directory: PathBuf,
    /// Standard input, output and error.
    pub streams: [OwnedFd; 3],
}

/// The limit for which every process of a job was killed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Breach {
    #[error("its tools used more than {0} of memory")]
    Memory(ByteSize),
    #[error("its tools ran more than {0} processes at once")]
    Processes(u32),
    #[error("its tools ran more than {0} threads at once")]
    Threads(u32),
    #[error("its tools held more than {0} in deleted files")]
    Disk(ByteSize),
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("native tools cannot be confined: {0}")]
    Unconfinable(String),
    /// The program did not start, as it might not have outside.
    #[error(transparent)]
    Start(io::Error),
    #[error("the job's tools have been stopped")]
    Ended,
}

/// What this system enforces.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Enforcement {
    /// Why native tools cannot be confined, if they cannot.
    pub missing: Option<String>,
    pub landlock_version: Option<u32>,
    /// Namespaces add a job's own loopback network, and unwritable paths in a writable tree.
    pub namespaces: bool,
    pub namespaces_missing: Option<String>,
}

impl Enforcement {
    /// Finds out by setting up a whole jail, which takes a few milliseconds.
    pub async fn probe() -> Self {
        system::probe().await
    }
}

/// Why native tools cannot be confined here, as far as a few system calls can tell.
pub fn missing() -> Option<String> {
    system::missing()
}

/// Call first in `main`, before any thread starts. It does not return in a jail's supervisor,
/// which is this same binary run again.
pub fn supervise_if_asked() {
    system::supervise_if_asked();
}

/// One job's native tools. It costs nothing until the first one starts. Dropping it kills them.
pub struct Jail {
    confinement: Confinement,
    /// Holds `None` if the jail was ended before it started.
    running: OnceCell<Option<system::Running>>,
    started: tokio::sync::Notify,
}

impl Jail {
    pub fn new(confinement: Confinement) -> Self {
        Self {
            confinement,
            running: OnceCell::new(),
            started: tokio::sync::Notify::new(),
        }
    }

    pub async fn spawn(&self, command: Command) -> Result<Child, Error> {
        let start = async || system::Running::start(&self.confinement).await.map(Some);
        let running = self.running.get_or_try_init(start).await?;
        self.started.notify_waiters();
        let running = running.as_ref().ok_or(Error::Ended)?;
        running.spawn(command).await.map(Child)
    }

    /// Kills every process of the job. `Ok` means that they are gone. Takes at most five seconds.
    pub async fn end(&self) -> io::Result<()> {
        match self.running.get_or_init(async || None).await {
            Some(running) => running.end().await,
            None => Ok(()),
        }
    }

    /// What has been refused so far, each thing once.
    pub fn denials(&self) -> Vec<Denial> {
        self.running()
            .map_or_else(Vec::new, system::Running::denials)
    }

    /// Known by the time that a child is seen to have been killed for it.
    pub fn breach(&self) -> Option<Breach> {
        self.running()?.breach()
    }

    /// Completes only if a limit is breached.
    pub async fn breached(&self) -> Breach {
        let started = self.started.notified();
        if self.running().is_none() {
            started.await;
        }
        if let Some(running) = self.running()
            && let Some(breach) = running.breached().await
        {
            return breach;
        }
        std::future::pending().await
    }

    /// The bytes that its tools held when they were last measured.
    pub fn memory(&self) -> u64 {
        self.running().map_or(0, system::Running::memory)
    }

    fn running(&self) -> Option<&system::Running> {
        self.running.get()?.as_ref()
    }
}

/// A started tool. Dropping it leaves the tool running until its jail ends.
pub struct Child(system::Child);

impl Child {
    /// A tool that went down with its jail counts as killed. Safe to cancel.
    pub async fn wait(&self) -> ExitStatus {
        self.0.wait().await
    }

    pub fn try_wait(&self) -> Option<ExitStatus> {
        self.0.try_wait()
    }

    /// Signals the tool's process group, unless the tool has exited.
    pub fn signal(&self, signal: i32) {
        self.0.signal(signal);
    }
}

//! How a job is stopped from outside, and why. The first reason given is the one that counts.

use std::sync::{Arc, OnceLock};

use tokio_util::sync::CancellationToken;

use crate::units::{ByteSize, TimeSpan};

/// An end that was not the job's own exit.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Halt {
    #[error("cancelled")]
    Cancelled,
    #[error("timed out: it reached its time limit of {0}; `timeout` sets it")]
    Time(TimeSpan),
    #[error("it reached its memory limit of {0}; `limits.memory` sets it")]
    Memory(ByteSize),
    #[error("it reached its disk limit of {0}; `limits.disk` sets it")]
    Disk(ByteSize),
    #[error("it reached its output limit of {0}; `limits.output` sets it")]
    Output(ByteSize),
    #[error("it reached its limit of {0} open handles; it must close what it has opened")]
    Handles(usize),
    #[error(
        "this hook's untrusted jobs have used up their budget of {1} of {0}; budget.{0} in config.toml sets it"
    )]
    Budget(&'static str, String),
    #[error("it reached its limit on processes: {0}; `limits.processes` sets it")]
    Processes(String),
    #[error("the reader of its output has gone")]
    OutputClosed,
    #[error("it was killed by signal {0}")]
    Signal(i32),
    #[error("it trapped: {0}")]
    Trap(String),
    #[error("{0}")]
    Rejected(String),
    /// The job could not be set up, or wound up.
    #[error("{0}")]
    Fault(String),
}

impl From<anyhow::Error> for Halt {
    fn from(error: anyhow::Error) -> Self {
        Self::Fault(format!("{error:#}"))
    }
}

#[derive(Clone, Default)]
pub struct Brake {
    reason: Arc<OnceLock<Halt>>,
    signal: CancellationToken,
    outer: Option<Arc<Brake>>,
}

impl Brake {
    /// One that this brake pulls, and that can also be pulled alone.
    pub fn inner(&self) -> Self {
        Self {
            reason: Arc::default(),
            signal: self.signal.child_token(),
            outer: Some(self.clone().into()),
        }
    }

    pub fn pull(&self, reason: Halt) {
        let _ = self.reason.set(self.check().err().unwrap_or(reason));
        self.signal.cancel();
    }

    pub fn check(&self) -> Result<(), Halt> {
        match (self.reason.get(), &self.outer) {
            (Some(reason), _) => Err(reason.clone()),
            (None, outer) => outer.as_ref().map_or(Ok(()), |outer| outer.check()),
        }
    }

    pub async fn pulled(&self) -> Halt {
        self.signal.cancelled().await;
        self.check().err().unwrap_or(Halt::Cancelled)
    }
}

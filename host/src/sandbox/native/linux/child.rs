//! The host's handle on one tool: a channel to the launcher, which is the tool's parent.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::{Mutex, PoisonError};

use tokio::io::unix::AsyncFd;

use super::wire::{self, Channel, Launched};
use crate::sandbox::native::Error;

pub struct Child {
    channel: AsyncFd<Channel>,
    status: Mutex<Option<ExitStatus>>,
}

impl Child {
    pub(super) async fn launched(channel: Channel) -> Result<Self, Error> {
        let channel = channel.watched().map_err(Error::Start)?;
        match wire::receive::<Launched>(&channel).await {
            Ok((Ok(()), _)) => Ok(Self {
                channel,
                status: Mutex::default(),
            }),
            Ok((Err(code), _)) => Err(Error::Start(io::Error::from_raw_os_error(code))),
            Err(_) => Err(Error::Ended),
        }
    }

    pub async fn wait(&self) -> ExitStatus {
        loop {
            if let Some(status) = self.try_wait() {
                return status;
            }
            match self.channel.readable().await {
                Ok(mut readiness) => readiness.clear_ready(),
                // The runtime is shutting down, and the jail with it.
                Err(_) => return ExitStatus::from_raw(libc::SIGKILL),
            }
        }
    }

    pub fn try_wait(&self) -> Option<ExitStatus> {
        let mut status = self.status.lock().unwrap_or_else(PoisonError::into_inner);
        if status.is_none() {
            *status = match self.channel.get_ref().receive() {
                Ok((raw, _)) => Some(ExitStatus::from_raw(raw)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => None,
                Err(_) => Some(ExitStatus::from_raw(libc::SIGKILL)),
            };
        }
        *status
    }

    pub fn signal(&self, signal: i32) {
        // The launcher closes its end when the tool exits, and then there is nothing to signal.
        let _ = self.channel.get_ref().send(&signal, &[]);
    }
}

//! Gets hold of a tool's socket, so that the supervisor can act on it.
//!
//! The kernel hands one over through `pidfd_getfd`, but containers filter that call. There, the
//! supervisor makes each socket for the tool, and keeps a copy until it is in use.

use std::collections::VecDeque;
use std::os::fd::{AsRawFd, OwnedFd};

use rustix::fs::{fstat, stat};
use rustix::io::{Errno, Result, fcntl_dupfd_cloexec};
use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, getpid, pidfd_getfd, pidfd_open};

use super::super::support::Features;
use super::call::{Answer, Call};

/// Nothing tells when a tool closes a socket unused, so the oldest copies make room.
const MOST_KEPT: usize = 256;

pub struct Descriptors {
    kernel_hands_over: bool,
    kept: VecDeque<(u64, OwnedFd)>,
}

impl Descriptors {
    pub fn new(features: Features) -> Self {
        let any = std::io::stderr().as_raw_fd();
        Self {
            kernel_hands_over: features.pidfd_getfd && copy_from(getpid(), any).is_ok(),
            kept: VecDeque::new(),
        }
    }

    /// Answers a call to `socket` that is allowed.
    pub fn create(
        &mut self,
        close_on_exec: bool,
        create: impl FnOnce() -> Result<OwnedFd>,
    ) -> Result<Answer> {
        if self.kernel_hands_over {
            return Ok(Answer::Proceed);
        }
        let file = create()?;
        if self.kept.len() >= MOST_KEPT {
            self.kept.pop_front();
        }
        let copy = fcntl_dupfd_cloexec(&file, 0)?;
        self.kept.push_back((fstat(&file)?.st_ino, copy));
        Ok(Answer::Descriptor {
            file,
            close_on_exec,
        })
    }

    /// The tool's descriptor `number`. No copy stays here to keep it open once the tool closes it.
    pub fn take(&mut self, call: &Call, number: i32) -> Result<OwnedFd> {
        let taken = if self.kernel_hands_over {
            copy_from(call.process()?, number)?
        } else {
            let wanted = stat(format!("/proc/{}/fd/{number}", call.thread)).or(Err(Errno::BADF))?;
            let position = self
                .kept
                .iter()
                .position(|(inode, _)| *inode == wanted.st_ino);
            let kept = position.and_then(|position| self.kept.remove(position));
            kept.ok_or(Errno::NOSYS)?.1
        };
        call.confirm()?;
        Ok(taken)
    }

    /// Drops the copy of a socket that will not be acted on, if there is one.
    pub fn forget(&mut self, call: &Call, number: i32) {
        if !self.kernel_hands_over {
            drop(self.take(call, number));
        }
    }

    /// Puts back a socket that has further steps to go through.
    pub fn keep(&mut self, socket: OwnedFd) -> Result<()> {
        if !self.kernel_hands_over {
            self.kept.push_back((fstat(&socket)?.st_ino, socket));
        }
        Ok(())
    }
}

fn copy_from(process: Pid, number: i32) -> Result<OwnedFd> {
    let process = pidfd_open(process, PidfdFlags::empty())?;
    pidfd_getfd(process, number, PidfdGetfdFlags::empty())
}

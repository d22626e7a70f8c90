//! Hands a tool a connection that the supervisor made on a socket of its own.

use std::os::fd::OwnedFd;

use rustix::fs::OFlags;
use rustix::io::{Errno, Result, ioctl_fionbio};

use super::super::processes::Fields;
use super::call::Call;

/// The socket that a tool asked to connect, whose place another one takes.
pub struct Replaced {
    number: i32,
    flags: OFlags,
}

impl Replaced {
    pub fn of(call: &Call) -> Result<Self> {
        let number = call.int(0);
        let details = Fields::read(format!("/proc/{}/fdinfo/{number}", call.thread));
        let flags = details.and_then(|details| u32::from_str_radix(details.text("flags")?, 8).ok());
        Ok(Self {
            number,
            flags: OFlags::from_bits_retain(flags.ok_or(Errno::BADF)?),
        })
    }

    pub fn set_blocking_alike(&self, socket: &OwnedFd) -> Result<()> {
        ioctl_fionbio(socket, self.flags.contains(OFlags::NONBLOCK))
    }

    pub fn by(self, call: &Call, connected: &OwnedFd) -> Result<()> {
        self.set_blocking_alike(connected)?;
        let close_on_exec = self.flags.contains(OFlags::CLOEXEC);
        call.give(connected, Some(self.number), close_on_exec)
            .map(drop)
    }
}

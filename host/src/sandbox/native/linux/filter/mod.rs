//! The seccomp filter: a list of what is allowed, so that a new system call starts out closed.

mod calls;
mod program;
mod rules;

use std::io;
use std::os::fd::{FromRawFd, OwnedFd};

pub use calls::SYS_FCHMODAT2;

use super::checked;
use super::support::Features;

pub fn is_available() -> bool {
    let action = libc::SECCOMP_RET_USER_NOTIF;
    // SAFETY: this operation reads one `u32`.
    unsafe {
        libc::syscall(
            libc::SYS_seccomp,
            libc::SECCOMP_GET_ACTION_AVAIL,
            0,
            &action,
        ) == 0
    }
}

/// Filters the calling thread and what it starts. Gives the descriptor to supervise them through.
pub fn install(features: Features) -> io::Result<OwnedFd> {
    let mut instructions = program::assemble(&rules::all(features), &calls::harmless());
    let program = libc::sock_fprog {
        len: instructions.len().try_into().map_err(io::Error::other)?,
        filter: instructions.as_mut_ptr(),
    };
    // Once the supervisor has taken up a call, no signal may restart it: it would be done twice.
    let flags =
        libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
    // SAFETY: `program` points to `len` live instructions, and nothing else owns the descriptor.
    unsafe {
        let mode = libc::SECCOMP_SET_MODE_FILTER;
        let listener = checked(libc::syscall(libc::SYS_seccomp, mode, flags, &program))?;
        Ok(OwnedFd::from_raw_fd(listener as i32))
    }
}

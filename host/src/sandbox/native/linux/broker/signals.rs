//! Calls that name another process: signals, before Landlock scopes them, and limits and
//! scheduling, which it never does.

use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, Result};
use rustix::process::{Pid, PidfdFlags, pidfd_open};

use super::super::checked;
use super::super::processes::{Fields, descendants, group_in_job, is_in_job};
use super::super::refusal::Refusal;
use super::Broker;
use super::call::{Answer, Call};
use super::later::later;

const TIME_TO_DIE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 20_000_000,
};

impl Broker {
    pub(super) fn judge_signal(&self, call: &Call) -> Option<Result<Answer>> {
        let judged = match call.number {
            libc::SYS_kill => kill(call),
            libc::SYS_tkill
            | libc::SYS_tgkill
            | libc::SYS_rt_sigqueueinfo
            | libc::SYS_rt_tgsigqueueinfo
            | libc::SYS_prlimit64
            | libc::SYS_sched_setaffinity
            | libc::SYS_sched_setparam
            | libc::SYS_sched_setscheduler
            | libc::SYS_sched_setattr => only_itself(call, call.int(0)),
            libc::SYS_setpriority | libc::SYS_ioprio_set => only_itself(call, call.int(1)),
            _ => return None,
        };
        if matches!(judged, Err(Errno::PERM)) {
            self.reporter.note(Refusal::Process);
        }
        Some(judged)
    }
}

/// These cannot be made through a handle, and another process's id might be reused meanwhile.
fn only_itself(call: &Call, target: i32) -> Result<Answer> {
    match Path::new(&format!("/proc/{}/task/{target}", call.thread)).exists() {
        true => Ok(Answer::Proceed),
        false if Path::new(&format!("/proc/{target}")).exists() => Err(Errno::PERM),
        false => Err(Errno::SRCH),
    }
}

fn kill(call: &Call) -> Result<Answer> {
    let (target, signal) = (call.int(0), call.int(1));
    let caller = call.process()?;
    let named = Pid::from_raw(target.checked_abs().ok_or(Errno::SRCH)?).ok_or(Errno::SRCH)?;
    if target == caller.as_raw_pid() {
        return Ok(Answer::Proceed);
    }
    let is_child = || Fields::status(named).and_then(|status| status.pid("PPid")) == Some(caller);
    if target > 0 && signal != 0 && is_child() {
        // The child's exit would interrupt the caller's next supervised call, and shells do not
        // try `kill` again. So the caller hears of the exit before it goes on.
        let child = send(named, signal)?;
        return later(call, move |_| {
            let _ = poll(
                &mut [PollFd::new(&child, PollFlags::IN)],
                Some(&TIME_TO_DIE),
            );
            Ok(())
        })
        .or(Ok(Answer::DONE));
    }
    let receivers: Vec<_> = match target {
        1.. => vec![named],
        -1 => descendants().filter(|pid| *pid != caller).collect(),
        _ => descendants()
            .filter(|pid| group_in_job(*pid) == Some(named))
            .collect(),
    };
    let results = receivers.into_iter().map(|pid| send(pid, signal).map(drop));
    let any_sent = results.reduce(Result::or).unwrap_or(Err(Errno::SRCH));
    any_sent.map(|()| Answer::DONE)
}

/// Gives a handle on the process.
fn send(pid: Pid, signal: i32) -> Result<OwnedFd> {
    // Opened before the check: it stays with its process even if the id goes to another.
    let handle = pidfd_open(pid, PidfdFlags::empty()).or(Err(Errno::SRCH))?;
    if !is_in_job(pid) {
        return match Path::new(&format!("/proc/{pid}")).exists() {
            true => Err(Errno::PERM),
            false => Err(Errno::SRCH),
        };
    }
    let no_details = std::ptr::null::<libc::siginfo_t>();
    // SAFETY: the one pointer is null, which the call allows.
    checked(unsafe {
        libc::syscall(
            libc::SYS_pidfd_send_signal,
            handle.as_raw_fd(),
            signal,
            no_details,
            0,
        )
    })?;
    Ok(handle)
}

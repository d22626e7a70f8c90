//! Starting, finding and killing processes. The supervisor adopts every orphan, so a process
//! belongs to the job exactly if it descends from the supervisor.

use std::fs;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::path::Path;
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::io::{Errno, Result};
use rustix::process::{
    Pid, Signal, WaitOptions, WaitStatus, getpid, kill_process, kill_process_group, wait,
};

use super::checked;
use crate::dirs;

/// Linux's `__WALL`: also children that were made not to signal their exit.
const ANY_CHILD: WaitOptions = WaitOptions::from_bits_retain(libc::__WALL as u32);

static IS_ENDING: AtomicBool = AtomicBool::new(false);

/// Forks into new namespaces of the given kinds. The child gets `None`.
///
/// # Safety
/// The process must have one thread, so that no lock is held by a thread that the child lacks.
pub unsafe fn fork(namespaces: libc::c_int) -> Result<Option<Pid>> {
    let flags = libc::c_long::from(namespaces | libc::SIGCHLD);
    // SAFETY: without a new stack or shared memory, `clone` is `fork`.
    let pid = checked(unsafe {
        libc::syscall(libc::SYS_clone, flags, 0_usize, 0_usize, 0_usize, 0_usize)
    })?;
    Ok(Pid::from_raw(pid as i32))
}

/// Leaves at once: a fork must not run the exit handlers of its parent.
pub fn exit(code: i32) -> ! {
    // SAFETY: takes only a number.
    unsafe { libc::_exit(code) }
}

fn signal_set(fill: unsafe extern "C" fn(*mut libc::sigset_t) -> libc::c_int) -> libc::sigset_t {
    let mut set = MaybeUninit::zeroed();
    // SAFETY: all zeros is a valid set, and `fill` is one of the two functions that write one.
    unsafe {
        fill(set.as_mut_ptr());
        set.assume_init()
    }
}

fn mask_signals(set: libc::sigset_t) -> Result<()> {
    // SAFETY: reads one set, and is given nowhere to write.
    checked(unsafe { libc::sigprocmask(libc::SIG_SETMASK, &set, ptr::null_mut()) }).map(drop)
}

pub fn block_signals() -> Result<()> {
    // If the host ignores it, children would be reaped unseen and their ids could be reused.
    default_action(libc::SIGCHLD);
    mask_signals(signal_set(libc::sigfillset))
}

pub fn unblock_signals() -> Result<()> {
    mask_signals(signal_set(libc::sigemptyset))
}

/// An ignored signal would stay ignored in every tool.
pub fn default_signal_actions() {
    (1..=libc::SIGSYS).for_each(default_action);
}

fn default_action(signal: libc::c_int) {
    // SAFETY: installs no handler.
    unsafe { libc::signal(signal, libc::SIG_DFL) };
}

/// Becomes readable when a child of the process that polls it exits. Signals must be blocked.
pub struct ChildExits(OwnedFd);

impl ChildExits {
    pub fn watch() -> Result<Self> {
        let mut set = signal_set(libc::sigemptyset);
        // SAFETY: both calls take a valid set, and nothing else owns the new descriptor.
        unsafe {
            libc::sigaddset(&mut set, libc::SIGCHLD);
            let flags = libc::SFD_CLOEXEC | libc::SFD_NONBLOCK;
            let descriptor = checked(libc::signalfd(-1, &set, flags))?;
            Ok(Self(OwnedFd::from_raw_fd(descriptor as i32)))
        }
    }

    pub fn reap(&self) -> Vec<(Pid, WaitStatus)> {
        let _ = rustix::io::read(&self.0, &mut [0; size_of::<libc::signalfd_siginfo>()]);
        std::iter::from_fn(|| wait(ANY_CHILD | WaitOptions::NOHANG).ok()?).collect()
    }
}

impl AsFd for ChildExits {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The text of a file in `/proc` whose lines are `Name: value`.
pub struct Fields(String);

impl Fields {
    pub fn read(path: impl AsRef<Path>) -> Option<Self> {
        // A process chooses its own name, which need not be UTF-8.
        let bytes = fs::read(path).ok()?;
        Some(Self(String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub fn status(pid: Pid) -> Option<Self> {
        Self::read(format!("/proc/{pid}/status"))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        let mut lines = self.0.split('\n');
        let value = lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
        value.split_ascii_whitespace().next()
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.text(name)?.parse().ok()
    }

    pub fn pid(&self, name: &str) -> Option<Pid> {
        parse_pid(self.text(name)?)
    }
}

pub fn parse_pid(text: &str) -> Option<Pid> {
    Pid::from_raw(text.parse().ok().filter(|pid| *pid > 0)?)
}

/// Whether this process or thread is the job's.
pub fn is_in_job(pid: Pid) -> bool {
    let parent = |pid: &Pid| Fields::status(*pid)?.pid("PPid");
    let supervisor = getpid();
    // An ancestor that exits during the walk cuts it short, and the next walk goes around it.
    (0..3).any(|_| std::iter::successors(parent(&pid), parent).any(|pid| pid == supervisor))
}

fn children(pid: Pid) -> Vec<Pid> {
    let threads = dirs::children(format!("/proc/{pid}/task").as_ref());
    let lists = threads.filter_map(|thread| fs::read_to_string(thread.join("children")).ok());
    let pids = |list: String| Vec::from_iter(list.split(' ').filter_map(parse_pid));
    lists.flat_map(pids).collect()
}

/// The job's processes, found as they are asked for, parents first.
pub fn descendants() -> impl Iterator<Item = Pid> {
    let mut pending = children(getpid());
    std::iter::from_fn(move || {
        let pid = pending.pop()?;
        pending.extend(children(pid));
        Some(pid)
    })
}

/// The group of one of the job's processes, unless that is still the supervisor's own.
pub fn group_in_job(pid: Pid) -> Option<Pid> {
    // SAFETY: both take only numbers. A group outside the namespace reads as zero.
    let (group, own) = unsafe { (libc::getpgid(pid.as_raw_pid()), libc::getpgrp()) };
    // To `kill`, group 1 would mean every process.
    Pid::from_raw(group.max(0)).filter(|_| group > 1 && group != own)
}

/// From then on the broker answers no call, so no process can leave its group.
pub fn is_ending() -> bool {
    IS_ENDING.load(Ordering::SeqCst)
}

/// Returns when no process of the job is left.
///
/// Only the supervisor's own children are signalled, whose ids cannot be reused before it reaps
/// them; their children become its own in turn. Each goes with its whole group, since the kernel
/// lets no fork slip past a signal to a group.
pub fn kill_descendants() {
    IS_ENDING.store(true, Ordering::SeqCst);
    loop {
        let children = children(getpid());
        for child in &children {
            if let Some(group) = group_in_job(*child) {
                let _ = kill_process_group(group, Signal::KILL);
            }
            let _ = kill_process(*child, Signal::KILL);
        }
        let mut options = ANY_CHILD;
        if children.is_empty() {
            // A child may be on its way here, not yet signalled.
            options |= WaitOptions::NOHANG;
        }
        loop {
            match wait(options) {
                Ok(Some(_)) => options |= WaitOptions::NOHANG,
                Err(Errno::CHILD) => return,
                Ok(None) | Err(_) => break,
            }
        }
        if children.is_empty() {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

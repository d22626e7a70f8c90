//! Settings of child processes, and of this one, that the standard library has no safe form of.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::{Arc, Mutex};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit, setsid};

use crate::sync::Unpoisoned;
use crate::units::ByteSize;

/// Gives the child a session and a process group of its own. It then has no terminal to prompt on
/// or to drive, and on Linux it ends with the thread that started it.
pub fn detach_from_terminal(command: &mut Command) {
    let detach = || {
        setsid()?;
        #[cfg(target_os = "linux")]
        rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
        Ok(())
    };
    // SAFETY: the closure only makes system calls, which is all that a forked child may do.
    unsafe { command.pre_exec(detach) };
}

/// The child outlives this process and its terminal, and has no descriptor but its three streams.
pub fn detach_for_good(command: &mut Command) {
    let inherited: Vec<libc::c_int> = crate::dirs::children("/dev/fd".as_ref())
        .filter_map(|path| path.file_name()?.to_str()?.parse().ok())
        .filter(|descriptor| *descriptor > 2)
        .collect();
    // SAFETY: as above. A descriptor that has been closed meanwhile only makes its call fail.
    unsafe {
        command.pre_exec(move || {
            for descriptor in &inherited {
                libc::fcntl(*descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
            }
            Ok(setsid().map(drop)?)
        })
    };
}

/// Leaves nothing in its place for a child to inherit.
pub fn take_standard_input() -> std::io::Result<std::fs::File> {
    let taken = std::os::fd::AsFd::as_fd(&std::io::stdin()).try_clone_to_owned()?;
    rustix::stdio::dup2_stdin(std::fs::File::open("/dev/null")?)?;
    Ok(taken.into())
}

pub fn cap_memory(command: &mut Command, most: ByteSize) {
    let cap = |resource, bytes: u64| {
        let bytes = Some(
            getrlimit(resource)
                .maximum
                .map_or(bytes, |ceiling| ceiling.min(bytes)),
        );
        setrlimit(
            resource,
            Rlimit {
                current: bytes,
                maximum: bytes,
            },
        )
    };
    // SAFETY: as above.
    unsafe {
        command.pre_exec(move || Ok(cap(Resource::Core, 0).and(cap(Resource::Data, most.0))?))
    };
}

/// Guests' handles are this process's descriptors, and one job must not use up another's.
pub fn allow_many_open_files() {
    const ENOUGH: u64 = 65_536;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = maximum.map_or(ENOUGH, |ceiling| ceiling.min(ENOUGH));
    if current.is_some_and(|current| current < wanted) {
        let _ = setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(wanted),
                maximum,
            },
        );
    }
}

/// Whether pinfold was started under `nohup` or the like.
pub fn ignores_hangup() -> bool {
    // SAFETY: a zeroed `sigaction` is valid, and with no new action the call only reads.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &raw mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Makes a system call that one thread is blocked in return, with `EINTR`.
pub struct Nudge(Arc<Mutex<Option<usize>>>);

/// The thread can be nudged for as long as it holds this.
pub struct Presence(Arc<Mutex<Option<usize>>>);

impl Nudge {
    pub fn for_this_thread() -> (Presence, Self) {
        // SAFETY: it only reads the calling thread's own id.
        let thread = Arc::new(Mutex::new(Some(unsafe { libc::pthread_self() } as usize)));
        (Presence(Arc::clone(&thread)), Self(thread))
    }

    pub fn send(&self) {
        extern "C" fn do_nothing(_: libc::c_int) {}
        if let Some(thread) = *self.0.unpoisoned() {
            // SAFETY: the handler does nothing, and nothing else here uses this signal. The thread
            // is alive, since it would have to take the lock to drop its `Presence`.
            unsafe {
                let mut action: libc::sigaction = std::mem::zeroed();
                action.sa_sigaction = do_nothing as *const () as usize;
                action.sa_flags = libc::SA_ONSTACK;
                libc::sigaction(libc::SIGURG, &raw const action, std::ptr::null_mut());
                libc::pthread_kill(thread as libc::pthread_t, libc::SIGURG);
            }
        }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        *self.0.unpoisoned() = None;
    }
}

/// Keeps the user's other processes, such as local jobs, from reading this one's memory and variables.
pub fn hide_memory() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable);
}

//! Shared memory and pseudo-terminals. The user's other programs keep theirs in the same two
//! directories, so Landlock leaves those closed, and a job gets its own from here.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Mode, OFlags, fstat, linkat, open, openat, unlinkat};
use rustix::io::{Errno, Result};

use super::super::checked;
use super::place::link_to;

/// The whole system has only a few thousand.
const MOST_TERMINALS: usize = 64;

pub struct Devices {
    /// Shared memory lies in the job's temporary directory, and so is counted and removed with it.
    tmp: Result<OwnedFd>,
    /// By the path of the terminal's side. A handle opens nothing once the other side is closed,
    /// so it cannot lead to a later terminal that gets the same number.
    terminals: HashMap<PathBuf, OwnedFd>,
}

impl Devices {
    pub fn new(tmp: &OsStr) -> Self {
        Self {
            tmp: open(tmp, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()),
            terminals: HashMap::new(),
        }
    }

    /// `None`, here and below, if the path is none of these.
    pub fn open(&mut self, path: &Path, flags: OFlags) -> Option<Result<OwnedFd>> {
        if !path.starts_with("/dev") {
            return None;
        }
        let kept = OFlags::WRONLY | OFlags::RDWR | OFlags::NONBLOCK | OFlags::APPEND;
        let terminal_flags = flags & kept | OFlags::NOCTTY | OFlags::CLOEXEC;
        if path == Path::new("/dev/ptmx") {
            return Some(self.new_terminal(terminal_flags));
        }
        if let Some(terminal) = self.terminals.get(path) {
            return Some(open(link_to(terminal), terminal_flags, Mode::empty()));
        }
        let name = shared_memory(path)?;
        let kept = kept | OFlags::CREATE | OFlags::EXCL | OFlags::TRUNC;
        // The tool can put anything in that directory: follow no link, and wait on no FIFO.
        let flags = flags & kept | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Some(self.in_tmp(|tmp| openat(tmp, name, flags, Mode::RUSR | Mode::WUSR)))
    }

    /// A named semaphore is made under another name and linked into place.
    pub fn link(&self, old: &Path, new: &Path) -> Option<Result<()>> {
        let (old, new) = (shared_memory(old)?, shared_memory(new)?);
        Some(self.in_tmp(|tmp| linkat(tmp, old, tmp, new, AtFlags::empty())))
    }

    pub fn unlink(&self, path: &Path) -> Option<Result<()>> {
        let name = shared_memory(path)?;
        Some(self.in_tmp(|tmp| unlinkat(tmp, name, AtFlags::empty())))
    }

    fn in_tmp<T>(&self, act: impl FnOnce(&OwnedFd) -> Result<T>) -> Result<T> {
        act(self.tmp.as_ref().map_err(|error| *error)?)
    }

    fn new_terminal(&mut self, flags: OFlags) -> Result<OwnedFd> {
        let is_live = |terminal: &OwnedFd| fstat(terminal).is_ok_and(|status| status.st_nlink > 0);
        self.terminals.retain(|_, terminal| is_live(terminal));
        if self.terminals.len() >= MOST_TERMINALS {
            return Err(Errno::NOSPC);
        }
        let controller = open("/dev/ptmx", flags, Mode::empty())?;
        let mut number: libc::c_uint = 0;
        // SAFETY: this request writes one `unsigned int`.
        checked(unsafe { libc::ioctl(controller.as_raw_fd(), libc::TIOCGPTN, &mut number) })?;
        let path = PathBuf::from(format!("/dev/pts/{number}"));
        let terminal = open(&path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
        self.terminals.insert(path, terminal);
        Ok(controller)
    }
}

/// The name in the temporary directory that stands for `/dev/shm/NAME`.
fn shared_memory(path: &Path) -> Option<OsString> {
    let name = path
        .file_name()
        .filter(|_| path.parent() == Some(Path::new("/dev/shm")))?;
    Some([OsStr::new(".shm-"), name].into_iter().collect())
}

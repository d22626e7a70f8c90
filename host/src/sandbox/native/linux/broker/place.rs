//! Resolves a tool's path to a descriptor, so that what is judged and what is changed are one file.

use std::fs;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, open, openat2};
use rustix::io::{Errno, Result};

use super::super::errno;
use super::call::Call;

const HANDLE: OFlags = OFlags::PATH.union(OFlags::CLOEXEC);

/// A path as a tool gave it.
pub struct Place {
    /// The tool's descriptor that a relative path starts from, or `AT_FDCWD`.
    pub from: i32,
    pub path: PathBuf,
}

#[derive(Clone, Copy, PartialEq)]
pub enum LastLink {
    Followed,
    Kept,
}

/// A file that is held, and where the kernel says that it is.
pub struct Held {
    pub file: OwnedFd,
    pub path: PathBuf,
}

impl Place {
    pub fn of(call: &Call, from: Option<usize>, path: usize) -> Result<Self> {
        Ok(Self {
            from: from.map_or(libc::AT_FDCWD, |index| call.int(index)),
            path: call.path(path)?,
        })
    }

    pub fn hold(&self, call: &Call, last_link: LastLink) -> Result<Held> {
        if let Some((descriptor, rest)) = self.through_descriptor() {
            return match rest.as_os_str().is_empty() {
                true if last_link == LastLink::Kept => Err(Errno::PERM),
                true => Held::descriptor(call, descriptor),
                false => hold_from(call, descriptor, rest, last_link),
            };
        }
        hold_from(call, self.from, &self.path, last_link)
    }

    /// Here, `/proc/self` would mean the supervisor.
    fn through_descriptor(&self) -> Option<(i32, &Path)> {
        let mut rest = ["/proc/self/fd", "/proc/thread-self/fd", "/dev/fd"]
            .iter()
            .find_map(|start| self.path.strip_prefix(start).ok())?
            .iter();
        Some((rest.next()?.to_str()?.parse().ok()?, rest.as_path()))
    }
}

fn hold_from(call: &Call, from: i32, path: &Path, last_link: LastLink) -> Result<Held> {
    let flags = match last_link {
        LastLink::Followed => HANDLE,
        LastLink::Kept => HANDLE | OFlags::NOFOLLOW,
    };
    // Those links could lead into another process's mounts, where paths mean something else.
    let resolve = ResolveFlags::NO_MAGICLINKS;
    Held::new(match path.is_absolute() {
        true => openat2(CWD, path, flags, Mode::empty(), resolve)?,
        false => openat2(descriptor(call, from)?, path, flags, Mode::empty(), resolve)?,
    })
}

fn descriptor(call: &Call, number: i32) -> Result<OwnedFd> {
    let link = match number {
        libc::AT_FDCWD => format!("/proc/{}/cwd", call.thread),
        _ => format!("/proc/{}/fd/{number}", call.thread),
    };
    open(link, HANDLE, Mode::empty()).or(Err(Errno::BADF))
}

impl Held {
    fn new(file: OwnedFd) -> Result<Self> {
        let path = fs::read_link(link_to(&file)).map_err(errno)?;
        Ok(Self { file, path })
    }

    /// What one of the tool's descriptors, or `AT_FDCWD`, refers to.
    pub fn descriptor(call: &Call, number: i32) -> Result<Self> {
        Self::new(descriptor(call, number)?)
    }
}

/// A path that leads to exactly this file, for calls that take no descriptor.
pub fn link_to(file: &OwnedFd) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// Whether the kernel's `path` for a descriptor stands for a pipe, a socket or a memory file.
pub fn is_nameless(path: &Path) -> bool {
    path.is_relative() || path.as_os_str().as_encoded_bytes().starts_with(b"/memfd:")
}

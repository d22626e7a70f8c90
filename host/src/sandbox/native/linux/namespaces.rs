//! Namespaces, where the system gives them out. They add depth; no guard depends on them.
//!
//! The job gets its own loopback network, process ids that end with the supervisor, and
//! read-only mounts over the paths that are to stay unwritable.

use std::ffi::{CString, OsString};
use std::fs;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rustix::mount::{MountFlags, MountPropagationFlags, mount, mount_bind_recursive, mount_change};
use rustix::net::{AddressFamily, SocketType, socket};
use rustix::process::{Gid, Uid, WaitOptions, getegid, geteuid, waitpid};

use super::plan::{Egress, Files, Outline};
use super::wire::Channel;
use super::{checked, processes};

/// Shows that this process has mounts of its own.
pub struct Entered(());

impl Entered {
    /// A symlink cannot be mounted over. The host compares all of these afterwards in any case.
    pub fn keep_unwritable(&self, files: &Files) {
        for path in &files.unwritable {
            let _ = mount_read_only(Path::new(path), &files.writable);
        }
    }
}

/// On success the caller goes on as a new process inside the namespaces, while the old one only
/// waits. On failure nothing has changed: some systems allow the first step and refuse a later one.
///
/// Call it before any thread starts. The process that waits closes its copy of `channels`.
pub fn enter(outline: Outline, channels: [&Channel; 2]) -> Result<Entered, String> {
    try_enter(outline, channels).map_err(|error| format!("{error:#}"))
}

fn try_enter(outline: Outline, channels: [&Channel; 2]) -> Result<Entered> {
    ensure!(
        outline.features.namespaces,
        "PINFOLD_TEST_WITHOUT turns them off"
    );
    let mut kinds = libc::CLONE_NEWUSER | libc::CLONE_NEWNS | libc::CLONE_NEWPID;
    if outline.egress == Egress::Proxy {
        kinds |= libc::CLONE_NEWNET;
    }
    let (user, group) = (geteuid(), getegid());
    let (outside, inside) = Channel::pair()?;
    // SAFETY: no thread has been started yet.
    let forked = unsafe { processes::fork(kinds) };
    let Some(first) = forked.context("cannot create a user namespace")? else {
        let entered = set_up(outline, user, group);
        let failure = entered.as_ref().err().map(|error| format!("{error:#}"));
        if inside.send(&failure, &[]).is_err() || failure.is_some() {
            processes::exit(1);
        }
        return entered;
    };
    drop(inside);
    let failure = match outside.receive::<Option<String>>() {
        Ok((failure, _)) => failure,
        Err(_) => Some("the system killed the process that set them up".to_owned()),
    };
    if failure.is_none() {
        for channel in channels {
            // SAFETY: this process exits below, without returning to the channel's owner.
            unsafe { libc::close(channel.as_raw_fd()) };
        }
    }
    let _ = rustix::io::retry_on_intr(|| waitpid(Some(first), WaitOptions::empty()));
    match failure {
        Some(failure) => Err(anyhow::Error::msg(failure)),
        None => processes::exit(0),
    }
}

fn set_up(outline: Outline, user: Uid, group: Gid) -> Result<Entered> {
    let (user, group) = (user.as_raw(), group.as_raw());
    fs::write("/proc/self/setgroups", "deny")
        .and_then(|()| fs::write("/proc/self/uid_map", format!("{user} {user} 1")))
        .and_then(|()| fs::write("/proc/self/gid_map", format!("{group} {group} 1")))
        .context("cannot map the user into a namespace")?;
    let inert = MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOEXEC;
    mount_change(
        "/",
        MountPropagationFlags::PRIVATE | MountPropagationFlags::REC,
    )
    .and_then(|()| mount("proc", "/proc", "proc", inert, None))
    .context("cannot mount /proc in a namespace")?;
    if outline.egress == Egress::Proxy {
        raise_loopback().context("cannot set up a network namespace")?;
    }
    Ok(Entered(()))
}

fn raise_loopback() -> Result<()> {
    let socket = socket(AddressFamily::INET, SocketType::DGRAM, None)?;
    // SAFETY: all zeros is a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name[..2].copy_from_slice(&b"lo".map(|byte| byte as libc::c_char));
    request.ifr_ifru.ifru_flags = libc::IFF_UP as libc::c_short;
    // SAFETY: this request reads one `ifreq`.
    checked(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFFLAGS as _, &request) })?;
    Ok(())
}

fn mount_read_only(path: &Path, writable: &[OsString]) -> Result<()> {
    let is_inside =
        |path: &&Path| (writable.iter()).any(|root| path.starts_with(root) && path != root);
    if !writable.iter().any(|root| path.starts_with(root)) {
        return Ok(());
    }
    ensure!(!path.symlink_metadata()?.is_symlink());
    // A mount point cannot be renamed, so none of the parents can be swapped for another.
    let mut pinned: Vec<_> = path.ancestors().skip(1).take_while(is_inside).collect();
    pinned.insert(0, path);
    for point in pinned.into_iter().rev() {
        mount_bind_recursive(point, point)?;
    }
    let path = CString::new(path.as_os_str().as_bytes())?;
    let attributes = libc::mount_attr {
        attr_set: libc::MOUNT_ATTR_RDONLY,
        attr_clr: 0,
        propagation: 0,
        userns_fd: 0,
    };
    // SAFETY: the path ends in a NUL, and the size is that of `attributes`.
    checked(unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            libc::AT_FDCWD,
            path.as_ptr(),
            libc::AT_RECURSIVE,
            &attributes,
            size_of_val(&attributes),
        )
    })?;
    Ok(())
}

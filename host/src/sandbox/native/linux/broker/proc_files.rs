//! The files of `/proc` that a tool may open: a few about the machine, and those of its job's
//! processes. A Landlock rule would have to name processes before they exist.

use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::{Mode, OFlags, ResolveFlags, openat2};
use rustix::io::{Errno, Result};

use super::super::processes::{is_in_job, parse_pid};
use super::call::Call;

const ABOUT_THE_MACHINE: [&str; 19] = [
    "cpuinfo",
    "meminfo",
    "stat",
    "loadavg",
    "uptime",
    "version",
    "filesystems",
    "cgroups",
    "swaps",
    "vmstat",
    "sys/vm",
    "sys/crypto",
    "sys/fs/inotify",
    "sys/fs/pipe-max-size",
    "sys/net/core/somaxconn",
    "sys/kernel/osrelease",
    "sys/kernel/pid_max",
    "sys/kernel/ngroups_max",
    "sys/kernel/random",
];

/// Not `mem`, and not `net`, which tells of everyone's connections.
const ABOUT_A_PROCESS: [&str; 19] = [
    "auxv",
    "cgroup",
    "children",
    "cmdline",
    "comm",
    "coredump_filter",
    "environ",
    "fdinfo",
    "io",
    "limits",
    "maps",
    "mountinfo",
    "mounts",
    "oom_score_adj",
    "smaps",
    "smaps_rollup",
    "stat",
    "statm",
    "status",
];

/// Opens `path`, which is relative to `/proc`. `None` leaves it to Landlock, which refuses all
/// files here, but follows links such as `self/fd/1` and `self/exe` and judges where they lead.
pub fn open(call: &Call, path: &Path, flags: OFlags) -> Option<Result<OwnedFd>> {
    let access = flags & (OFlags::WRONLY | OFlags::RDWR);
    let path = path.to_str().filter(|path| !path.contains(".."))?;
    let is_listed =
        |listed: &[&str], path: &str| listed.iter().any(|name| Path::new(path).starts_with(name));
    if is_listed(&ABOUT_THE_MACHINE, path) {
        return access
            .is_empty()
            .then(|| beneath(&directory("/proc")?, path, access));
    }
    let path = if path == "mounts" {
        "self/mounts"
    } else {
        path
    };
    let (owner, path) = path.split_once('/')?;
    let of_thread = path
        .strip_prefix("task/")
        .and_then(|rest| rest.split_once('/'));
    let name = of_thread.map_or(path, |(_, name)| name);
    // A process can rename only its own threads, whoever opened the file.
    if !is_listed(&ABOUT_A_PROCESS, name) || !(access.is_empty() || name == "comm") {
        return None;
    }
    let open = || {
        let (root, stranger) = match owner {
            "self" => (format!("/proc/{}", call.process()?), None),
            "thread-self" => (format!("/proc/{0}/task/{0}", call.thread), None),
            _ => {
                let pid = parse_pid(owner).ok_or(Errno::NOENT)?;
                (format!("/proc/{pid}"), Some(pid))
            }
        };
        // Opened before the check: it stays with its process even if the id goes to another.
        let root = directory(&root)?;
        call.confirm()?;
        match stranger.is_none_or(is_in_job) {
            true => beneath(&root, path, access),
            false => Err(Errno::ACCESS),
        }
    };
    Some(open())
}

fn directory(path: &str) -> Result<OwnedFd> {
    rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())
}

fn beneath(root: &OwnedFd, path: &str, access: OFlags) -> Result<OwnedFd> {
    let resolve = ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS;
    openat2(root, path, access | OFlags::CLOEXEC, Mode::empty(), resolve)
}

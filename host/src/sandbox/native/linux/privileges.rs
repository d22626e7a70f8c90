//! Giving up capabilities, and the limits that the kernel can enforce by itself.

use std::fs;

use rustix::io::Result;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities, set_no_new_privs};

use super::plan::Limits;
use super::usage::most_threads;

/// Bounds the memory that can be parked in pipes and sockets, which no process is charged for.
const MOST_DESCRIPTORS: u64 = 16_384;

/// With no new privileges, not even root gets a capability back by running a program.
pub fn drop_all() -> Result<()> {
    set_no_new_privs(true)?;
    let none = CapabilitySets {
        effective: CapabilitySet::empty(),
        permitted: CapabilitySet::empty(),
        inheritable: CapabilitySet::empty(),
    };
    set_capabilities(None, none)
}

/// Address space is left alone: node, Go and the JVM reserve far more than they use.
pub fn limit(limits: Limits) -> Result<()> {
    // One byte, unlike none, also keeps a crash from starting the system's dump handler.
    lower(Resource::Core, 1)?;
    lower(Resource::Nofile, MOST_DESCRIPTORS)?;
    lower(Resource::Rtprio, 0)?;
    if let Some(disk) = limits.disk {
        lower(Resource::Fsize, disk)?;
    }
    // A backstop between two measurements. The kernel counts all of the user's threads against it.

    let room = 2 * u64::from(most_threads(limits.processes));
    lower(Resource::Nproc, threads_on_the_machine() + room)?;
    // If memory runs out all the same, the kernel should take a tool first. Containers may refuse.
    let _ = fs::write("/proc/self/oom_score_adj", "1000");
    Ok(())
}

fn threads_on_the_machine() -> u64 {
    let load = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    let listed = load
        .split(['/', ' '])
        .nth(4)
        .and_then(|count| count.parse().ok());
    // A container may list only its own, and the other count wraps at 65,536.
    listed
        .unwrap_or(0)
        .max(rustix::system::sysinfo().procs.into())
}

fn lower(resource: Resource, ceiling: u64) -> Result<()> {
    let Rlimit { current, maximum } = getrlimit(resource);
    let lowered = |limit: Option<u64>| Some(limit.map_or(ceiling, |limit| limit.min(ceiling)));
    let limit = Rlimit {
        current: lowered(current),
        maximum: lowered(maximum),
    };
    setrlimit(resource, limit)
}

//! Confinement on Linux, in three processes.
//!
//! The host works out a [`plan::Plan`] and runs the proxy. The *supervisor*, which is this binary
//! run again, answers the system calls that need judgement, measures the job, and kills it when
//! the host lets go. Its child, the *launcher*, confines itself once and starts every tool, so
//! that a job's tools share one Landlock domain and one filter.

mod broker;
mod child;
mod filter;
mod furnish;
mod launcher;
mod namespaces;
mod paths;
mod plan;
mod privileges;
mod processes;
mod proxy;
mod reach;
mod refusal;
mod ruleset;
mod running;
mod supervisor;
mod support;
mod toolchains;
mod usage;
mod wire;

pub use child::Child;
pub use running::Running;
pub use supervisor::supervise_if_asked;
pub use support::{missing, probe};
pub use toolchains::reads_as_empty;

/// The result of a C function that returns -1 and sets `errno` when it fails.
fn checked(result: impl Into<i64>) -> rustix::io::Result<i64> {
    match result.into() {
        -1 => Err(errno(std::io::Error::last_os_error())),
        value => Ok(value),
    }
}

fn errno(error: std::io::Error) -> rustix::io::Errno {
    rustix::io::Errno::from_io_error(&error).unwrap_or(rustix::io::Errno::INVAL)
}

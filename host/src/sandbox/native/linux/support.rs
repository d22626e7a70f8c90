//! What this kernel offers. Two variables let tests take features away; neither can add any.

use std::path::Path;
use std::{env, fs, ptr};

use serde::{Deserialize, Serialize};

use super::plan::{Egress, Files, Limits, Plan};
use super::running::Supervisor;
use super::{checked, filter};
use crate::sandbox::native::Enforcement;

/// The first version that covers truncation, in Linux 6.2.
const OLDEST_LANDLOCK: u32 = 3;
const LANDLOCK_CREATE_RULESET_VERSION: u32 = 1;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Features {
    pub landlock: u32,
    /// Whether to try these two. Only the supervisor can tell whether they work.
    pub namespaces: bool,
    pub pidfd_getfd: bool,
}

impl Features {
    pub fn detect() -> Result<Self, String> {
        let landlock = landlock_version()?;
        if landlock < OLDEST_LANDLOCK {
            return Err(format!(
                "Landlock is at version {landlock}, and version {OLDEST_LANDLOCK} \
                 (Linux 6.2) is needed"
            ));
        }
        if !filter::is_available() {
            return Err("this kernel has no seccomp user notification".to_owned());
        }
        if !Path::new("/proc/thread-self/children").exists() {
            return Err("/proc does not list child processes (CONFIG_PROC_CHILDREN)".to_owned());
        }
        let scope = fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
        if matches!(scope.trim(), "2" | "3") {
            return Err(
                "kernel.yama.ptrace_scope is above 1, so tools cannot be supervised".into(),
            );
        }
        let withheld = env::var("PINFOLD_TEST_WITHOUT").unwrap_or_default();
        let is_offered = |feature| !withheld.split(',').any(|name| name == feature);
        Ok(Self {
            landlock,
            namespaces: is_offered("namespaces"),
            pidfd_getfd: is_offered("pidfd_getfd"),
        })
    }

    pub fn scopes_tcp(self) -> bool {
        self.landlock >= 4
    }

    pub fn scopes_signals(self) -> bool {
        self.landlock >= 6
    }
}

fn landlock_version() -> Result<u32, String> {
    // SAFETY: with this flag the call only returns a number, and reads no memory.
    let version = checked(unsafe {
        libc::syscall(
            libc::SYS_landlock_create_ruleset,
            ptr::null::<u8>(),
            0_usize,
            LANDLOCK_CREATE_RULESET_VERSION,
        )
    });
    let version = version.map_err(|error| match error {
        rustix::io::Errno::OPNOTSUPP => "Landlock is turned off (see the kernel's lsm= option)",
        _ => "Landlock is not available; it needs Linux 6.2 or later",
    })? as u32;
    Ok(match env::var("PINFOLD_TEST_LANDLOCK") {
        Ok(ceiling) => version.min(ceiling.parse().unwrap_or(0)),
        Err(_) => version,
    })
}

pub fn missing() -> Option<String> {
    Features::detect().err()
}

pub async fn probe() -> Enforcement {
    let mut enforcement = Enforcement {
        landlock_version: landlock_version().ok(),
        ..Enforcement::default()
    };
    match start_empty_jail().await {
        Ok(namespaces) => {
            enforcement.namespaces = namespaces.is_ok();
            enforcement.namespaces_missing = namespaces.err();
        }
        Err(reason) => enforcement.missing = Some(reason),
    }
    enforcement
}

/// Gives whether the jail had namespaces.
async fn start_empty_jail() -> Result<Result<(), String>, String> {
    let plan = Plan {
        files: Files {
            tmp: "/".into(),
            ..Files::default()
        },
        furnishings: Vec::new(),
        hosts: Vec::new(),

        limits: Limits {
            memory: u64::MAX,
            processes: 1,
            disk: None,
        },
    };
    let (ready, _) = Supervisor::spawn(Egress::Proxy)?.begin(&plan).await?;
    Ok(ready.namespaces)
}

//! The directories that a guest is given. It has no way to name anything else.

use std::path::{Path, PathBuf};

use crate::repo_path;

#[derive(Clone, Debug)]
pub struct Mount {
    pub host: PathBuf,
    /// Where the guest finds it.
    pub guest: String,
    pub access: Access,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

impl Mount {
    pub fn at(guest: &str, host: &Path, access: Access) -> Self {
        Self {
            host: host.to_owned(),
            guest: guest.to_owned(),
            access,
        }
    }

    /// Under the name that it has outside.
    pub fn in_place(host: &Path, access: Access) -> Self {
        Self::at(&repo_path::spelled(host), host, access)
    }
}

/// The mount that a guest's path falls in, as wasi-libc picks it, and the rest of the path.
pub(super) fn resolve<'a, 'b>(
    mounts: &'a [Mount],
    path: &'b Path,
) -> Option<(&'a Mount, &'b Path)> {
    let holders = mounts
        .iter()
        .filter_map(|mount| Some((mount, path.strip_prefix(&mount.guest).ok()?)));
    holders.max_by_key(|(mount, _)| mount.guest.len())
}

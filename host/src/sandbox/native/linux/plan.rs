//! Everything that the supervisor needs to know, worked out by the host.
//! Paths are resolved, and are `OsString`s because serde takes only UTF-8 in a `PathBuf`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::support::Features;

/// Sent first, so that the namespaces are made while the host works out the rest.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Outline {
    pub features: Features,
    pub egress: Egress,
}

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub files: Files,
    pub furnishings: Vec<Furnishing>,
    /// The entries of `allow.net`.
    pub hosts: Vec<String>,
    pub limits: Limits,
}

/// Sizes are in bytes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    pub memory: u64,
    pub processes: u32,
    pub disk: Option<u64>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Files {
    pub readable: Vec<OsString>,
    pub writable: Vec<OsString>,
    pub devices: Vec<OsString>,
    pub unwritable: Vec<OsString>,
    pub tmp: OsString,
    /// Endings of closed paths that read as empty.
    pub blank: Vec<String>,
    /// Absolute paths, and relative ones at any depth, whose refusal is not reported.
    pub unreported: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Egress {
    /// Also for a job without network: the proxy is what learns the names that it wanted.
    Proxy,
    Direct,
}

/// Something for the launcher to do in the private home.
#[derive(Serialize, Deserialize)]
pub enum Furnishing {
    Link { at: OsString, to: OsString },
    Unlink { at: OsString },
    Write { at: OsString, text: String },
}

impl Files {
    /// `path` must be resolved, as for [`Self::may_write`].
    pub fn may_read(&self, path: &Path) -> bool {
        [&self.writable, &self.readable, &self.devices]
            .into_iter()
            .any(|roots| is_within(path, roots))
    }

    pub fn may_write(&self, path: &Path) -> bool {
        is_within(path, &self.writable) && !self.is_unwritable(path)
    }

    pub fn is_unwritable(&self, path: &Path) -> bool {
        is_within(path, &self.unwritable)
    }
}

/// Compares bytes and not components, since it runs for every file that a tool opens.
fn is_within(path: &Path, roots: &[OsString]) -> bool {
    roots.iter().any(|root| {
        let rest = path.as_os_str().as_bytes().strip_prefix(root.as_bytes());
        matches!(rest, Some([] | [b'/', ..]))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_covers_whole_names_only() {
        let files = Files {
            writable: vec!["/tree".into()],
            unwritable: vec!["/tree/.git/hooks".into()],
            ..Files::default()
        };
        for path in ["/tree", "/tree/a", "/tree/.git/hooks.old"] {
            assert!(files.may_write(Path::new(path)), "{path}");
        }
        for path in ["/", "/tree2", "/tree/.git/hooks", "/tree/.git/hooks/a"] {
            assert!(!files.may_write(Path::new(path)), "{path}");
        }
    }
}

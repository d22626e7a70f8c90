//! Plugins: modules that a workflow names, with what they say of themselves and where they come from.
//!
//! Only `remote` touches the network, and only `pinfold fetch` and `plugin publish` call it.

mod cache;
mod lock;
pub mod manifest;
mod module;
mod reference;
pub mod remote;
mod schema;
pub mod sections;
mod shelf;
mod wants;

use std::fmt;
use std::path::PathBuf;

use url::Url;

use crate::digest::Digest;
use crate::repo_path::RepoPath;

pub use cache::Cache;
pub use lock::{FILE_NAME as LOCK_FILE, Lock, Pin};
pub use manifest::{Handler, Manifest};
pub use module::Module;
pub use reference::Reference;
pub use schema::{Key, Schema};
pub use shelf::Shelf;
pub use wants::Wants;

#[derive(Debug)]
pub struct Plugin {
    /// As the workflow calls it.
    pub name: String,
    pub source: Source,
    /// What a remote module must digest to, once the workflow or the lock file says.
    pub pin: Option<Digest>,
    pub presence: Presence,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    Path(RepoPath),
    Url(Url, Digest),
    /// The workflow may pin the module too.
    Oci(Reference, Option<Digest>),
    /// A module that the user named on the command line.
    File(PathBuf),
}

/// What reading the workflow found of a module.
#[derive(Clone, Debug)]
pub enum Presence {
    /// It is yet to be fetched, or built.
    Absent,
    WithoutManifest,
    Described(std::sync::Arc<Manifest>),
    /// With what is wrong.
    Faulty(String),
}

impl Plugin {
    pub fn manifest(&self) -> Option<&Manifest> {
        match &self.presence {
            Presence::Described(manifest) => Some(manifest),
            _ => None,
        }
    }

    pub fn path(&self) -> Option<&RepoPath> {
        match &self.source {
            Source::Path(path) => Some(path),
            _ => None,
        }
    }

    pub fn is_unfetched(&self) -> bool {
        self.source.is_remote() && matches!(self.presence, Presence::Absent)
    }
}

impl Source {
    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Url(..) | Self::Oci(..))
    }
}

/// Not safe for a terminal.
impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.fmt(formatter),
            Self::Url(url, _) => url.fmt(formatter),
            Self::Oci(reference, _) => reference.fmt(formatter),
            Self::File(path) => path.display().fmt(formatter),
        }
    }
}

/// A digest as people copy it: bare, or after `sha256:`.
pub fn parse_digest(text: &str) -> Result<Digest, &'static str> {
    let text = text.trim();
    Digest::try_from(text.strip_prefix("sha256:").unwrap_or(text).to_owned())
}

/// Refuses content that is not what was pinned.
pub fn check_digest(what: &str, expected: Digest, actual: Digest) -> anyhow::Result<()> {
    anyhow::ensure!(
        actual == expected,
        "{what} has the wrong digest: expected sha256:{expected}, but found sha256:{actual}"
    );
    Ok(())
}

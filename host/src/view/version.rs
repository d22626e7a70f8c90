//! What a path holds, and how to tell cheaply that it has not changed.

use std::time::{Duration, SystemTime};

use cap_std::fs::{Metadata, MetadataExt};
use serde::{Deserialize, Serialize};

use crate::digest::Digest;
use crate::repo_path::RepoPath;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Version {
    File {
        digest: Digest,
        mode: Mode,
    },
    /// The target is spelled as a [`RepoPath`] is.
    Symlink {
        target: String,
    },
    Directory,
    /// A FIFO, a socket or a device. Never copied.
    Special,
}

impl Version {
    pub fn digest(&self) -> Option<Digest> {
        match self {
            Self::File { digest, .. } => Some(*digest),
            _ => None,
        }
    }

    pub fn git_mode(&self) -> Option<crate::checks::Mode> {
        match self {
            Self::File { mode, .. } if mode.is_executable() => {
                Some(crate::checks::Mode::Executable)
            }
            Self::File { .. } => Some(crate::checks::Mode::File),
            Self::Symlink { .. } => Some(crate::checks::Mode::Symlink),
            Self::Directory | Self::Special => None,
        }
    }

    pub fn is_executable(&self) -> bool {
        matches!(self, Self::File { mode, .. } if mode.is_executable())
    }
}

/// Permission bits. As in git, two modes differ only if one is executable and the other is not.
#[derive(Clone, Copy, Debug, Eq, Serialize, Deserialize)]
pub struct Mode(pub u32);

impl Mode {
    pub fn of(metadata: &Metadata) -> Self {
        Self(metadata.mode() & 0o777)
    }

    /// The mode of a file that a job sees or makes, before the umask.
    pub fn plain(is_executable: bool) -> Self {
        Self(0o666).with_execute(is_executable)
    }

    pub fn is_executable(self) -> bool {
        self.0 & 0o100 != 0
    }

    pub fn with_execute(self, is_executable: bool) -> Self {
        match is_executable {
            _ if is_executable == self.is_executable() => self,
            true => Self(self.0 | 0o100 | (self.0 & 0o044) >> 2),
            false => Self(self.0 & !0o111),
        }
    }
}

impl PartialEq for Mode {
    fn eq(&self, other: &Self) -> bool {
        self.is_executable() == other.is_executable()
    }
}

/// A path going from one version to another. No version means that nothing is there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    pub path: RepoPath,
    pub before: Option<Version>,
    pub after: Option<Version>,
    /// The file began as a job's, so it holds none of the user's work.
    #[serde(default)]
    pub own: bool,
}

/// Includes the change time, which no job can set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub inode: u64,
    pub size: u64,
    mode: u32,
    modified: (i64, i64),
    pub changed: (i64, i64),
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            inode: metadata.ino(),
            size: metadata.len(),
            mode: metadata.mode(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    pub fn changed_at(&self) -> SystemTime {
        let (seconds, nanoseconds) = self.changed;
        SystemTime::UNIX_EPOCH + Duration::new(seconds.max(0) as u64, nanoseconds as u32)
    }

    /// Whether an edit after `moment` is sure to give another stamp. File clocks are coarse.
    pub fn had_settled_by(&self, moment: SystemTime) -> bool {
        let tick = Duration::from_millis(if self.changed.1 == 0 { 2000 } else { 20 });
        self.changed_at() + tick < moment
    }
}

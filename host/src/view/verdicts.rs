//! Remembers which built-ins have passed each of a repository's files, by its path and its bytes.
//!
//! It lies in the repository's own part of the cache, where no job can write. It is in shards, so
//! that a commit of a few files reads little of it.

use std::collections::HashMap;
use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::time::SystemTime;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::content::Content;
use super::lane::cache_of;
use super::reader::{Item, Origin, Reader};
use super::version::Stamp;
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::repo_path::RepoPath;
use crate::sync::Unpoisoned;

/// A cache, so another format simply has another name.
const DIRECTORY: &str = "verdicts-1";
const SHARDS: usize = 64;
const MOST_CHECKS: usize = 64;
/// A larger file is left to its jobs.
const LARGEST: u64 = 4 << 20;

/// Stands for a check, its options and the guest that ran it.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct CheckKey([u8; 12]);

impl CheckKey {
    pub fn of(digest: Digest) -> Self {
        Self(std::array::from_fn(|position| digest.bytes()[position]))
    }
}

/// Tells a file's bytes from any others that it may come to have.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct FileVersion {
    /// Only if any later edit is sure to change it.
    stamp: Option<Stamp>,
    /// Only if it is to be kept.
    digest: Option<[u8; 32]>,
}

#[derive(Default, Serialize, Deserialize)]
struct Entry {
    version: FileVersion,
    passed: Vec<CheckKey>,
    /// How many of those, at the end, have come in this run.
    #[serde(skip)]
    new: usize,
}

#[derive(Default)]
struct Shard {
    entries: HashMap<RepoPath, Entry>,
    has_changed: bool,
}

/// Bit masks over the keys that were asked about.
#[derive(Default)]
pub struct Recalled {
    pub passed: u64,
    pub passed_before: u64,
    /// Present if the file's bytes have been read.
    pub read: Option<FileVersion>,
}

pub struct Verdicts {
    /// Absent if they are to last only for this run.
    directory: Option<PathBuf>,
    shards: [OnceLock<Mutex<Shard>>; SHARDS],
}

impl Entry {
    fn recalled(&self, keys: &[CheckKey], read: Option<FileVersion>) -> Recalled {
        let among = |passed: &[CheckKey]| {
            keys.iter()
                .rev()
                .fold(0, |mask, key| mask << 1 | u64::from(passed.contains(key)))
        };
        Recalled {
            passed: among(&self.passed),
            passed_before: among(&self.passed[..self.passed.len() - self.new]),
            read,
        }
    }
}

impl Verdicts {
    pub fn open(root: &Path, dirs: &UserDirs, is_kept: bool) -> Result<Self> {
        Ok(Self {
            directory: is_kept
                .then(|| cache_of(root, dirs))
                .transpose()?
                .map(|cache| cache.join(DIRECTORY)),
            shards: std::array::from_fn(|_| OnceLock::new()),
        })
    }

    fn shard_of(&self, path: &RepoPath) -> MutexGuard<'_, Shard> {
        let number = path.as_str().bytes().fold(0_usize, |sum, byte| {
            sum.wrapping_mul(31).wrapping_add(byte.into())
        }) % SHARDS;
        let load = || {
            let saved = self
                .directory
                .as_ref()
                .and_then(|directory| fs::read(directory.join(number.to_string())).ok());
            let entries = saved.and_then(|bytes| postcard::from_bytes(&bytes).ok());
            Mutex::new(Shard {
                entries: entries.unwrap_or_default(),
                has_changed: false,
            })
        };
        self.shards[number].get_or_init(load).unpoisoned()
    }

    /// Reads the file into `bytes`, unless all the `wanted` checks are known to pass it.
    pub fn recall(
        &self,
        path: &RepoPath,
        keys: &[CheckKey],
        wanted: u64,
        reader: &mut Reader<'_>,
        bytes: &mut Vec<u8>,
    ) -> Recalled {
        let Some(origin) = reader.origin(path) else {
            return Recalled::default();
        };
        let stamp = match origin {
            Origin::WorkTree(stamp) => {
                Some(stamp).filter(|stamp| stamp.had_settled_by(SystemTime::now()))
            }
            _ => None,
        };
        let by_stamp = (self.shard_of(path).entries.get(path))
            .filter(|entry| stamp.is_some() && entry.version.stamp == stamp)
            .map(|entry| entry.recalled(keys, None));
        if let Some(recalled) = by_stamp.filter(|recalled| wanted & !recalled.passed == 0) {
            return recalled;
        }
        let Ok(Item::File { file, .. }) = reader.open(path, &origin) else {
            return Recalled::default();
        };
        bytes.clear();
        if !(&file)
            .take(LARGEST + 1)
            .read_to_end(bytes)
            .is_ok_and(|length| length as u64 <= LARGEST)
        {
            return Recalled::default();
        }
        // An edit since the stamp was taken has changed it, so that stamp can never match again.
        let version = FileVersion {
            stamp,
            digest: self.directory.as_ref().map(|_| *Digest::of(&bytes).bytes()),
        };
        let Shard {
            entries,
            has_changed,
        } = &mut *self.shard_of(path);
        match entries
            .get_mut(path)
            .filter(|entry| entry.version.is_same_as(version))
        {
            Some(entry) => {
                *has_changed |= std::mem::replace(&mut entry.version, version).stamp != stamp;
                entry.recalled(keys, Some(version))
            }
            None => Recalled {
                read: Some(version),
                ..Recalled::default()
            },
        }
    }

    pub fn remember(
        &self,
        path: &RepoPath,
        version: FileVersion,
        passed: impl Iterator<Item = CheckKey>,
    ) {
        let Shard {
            entries,
            has_changed,
        } = &mut *self.shard_of(path);
        let entry = entries.entry(path.clone()).or_default();
        if !entry.version.is_same_as(version) {
            *entry = Entry {
                version,
                ..Entry::default()
            };
        }
        for key in passed {
            entry.passed.push(key);
            (entry.new, *has_changed) = (entry.new + 1, true);
        }
    }

    /// What cannot be saved is only found out again.
    pub fn save(&self, content: &Content) {
        let Some(directory) = &self.directory else {
            return;
        };
        for (number, shard) in self.shards.iter().enumerate() {
            let Some(mut shard) = shard
                .get()
                .map(Unpoisoned::unpoisoned)
                .filter(|shard| shard.has_changed)
            else {
                continue;
            };
            shard
                .entries
                .retain(|path, _| content.path_like(path).is_some());
            for entry in shard.entries.values_mut() {
                entry
                    .passed
                    .drain(..entry.passed.len().saturating_sub(MOST_CHECKS));
            }
            let write = || {
                dirs::create_private(directory)?;
                let mut file = tempfile::NamedTempFile::new_in(directory)?;
                file.write_all(&postcard::to_stdvec(&shard.entries)?)?;
                // ext4 would flush a file that is renamed over another.
                let path = directory.join(number.to_string());
                let _ = fs::remove_file(&path);
                anyhow::Ok(file.persist(path)?)
            };
            let _ = write();
        }
    }
}

impl FileVersion {
    fn is_same_as(self, other: Self) -> bool {
        match (self.digest, other.digest) {
            (Some(own), Some(other)) => own == other,
            _ => self.stamp.is_some() && self.stamp == other.stamp,
        }
    }
}

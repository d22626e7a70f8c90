//! The part of the cache that one run has to itself: its views, its jobs' caches and scratch.
//!
//! A repository has as many lanes as it has had runs at once. All of it can be deleted.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};

use super::mirror::Mirror;
use super::walk::{disk_usage, remove_tree};
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git::Checkout;
use crate::sync::Unpoisoned;
use crate::units::ByteSize;

const REPOSITORIES: &str = "repositories";
const UNUSED_FOR: Duration = Duration::from_hours(30 * 24);

/// A view that is in use has no mirror here.
type Pool = Mutex<BTreeMap<usize, Option<Mirror>>>;

/// How much of the content a view holds. Each extent has its own views, so neither undoes the other's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// Only the files that built-ins have selected.
    Narrow,
    /// Only those of a built-in's files that screening has left in doubt.
    Doubtful,
}

impl Extent {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Whole => "views",
            Self::Narrow => "narrow-views",
            Self::Doubtful => "small-views",
        }
    }
}

pub struct Lane {
    directory: PathBuf,
    prefix: PathBuf,
    /// Outside the lane, since socket paths below `TMPDIR` must be short.
    scratch: PathBuf,
    scratch_count: AtomicUsize,
    pools: [Arc<Pool>; 3],
    most: ByteSize,
    has_grown: AtomicBool,
    _lock: File,
}

/// Holds all its lanes.
pub(super) fn cache_of(root: &Path, dirs: &UserDirs) -> Result<PathBuf> {
    Ok(dirs
        .cache
        .join(REPOSITORIES)
        .join(dirs::identity(root)?.short()))
}

impl Lane {
    pub fn claim(checkout: &Checkout, dirs: &UserDirs, most: ByteSize) -> Result<Self> {
        let repository = cache_of(&checkout.root, dirs)?;
        if !repository.exists() {
            remove_unused(&dirs.cache.join(REPOSITORIES));
            remove_unused(&dirs.cache.join("tmp"));
        }
        dirs::create_private(&repository)?;
        let mut number = 0;
        let lock = loop {
            let lock = dirs::lock_file(&repository.join(format!("{number}.lock")))?;
            match lock.try_lock() {
                Ok(()) => break lock,
                Err(TryLockError::WouldBlock) => number += 1,
                Err(TryLockError::Error(error)) => {
                    return Err(error).context("cannot lock the cache");
                }
            }
        };
        lock.set_modified(SystemTime::now())?;
        let directory = repository.join(number.to_string());
        let key = Digest::of(directory.as_os_str().as_encoded_bytes()).short();
        let scratch = dirs.cache.join("tmp").join(&key[..12]);
        remove_tree(&scratch)?;
        Ok(Self {
            directory,
            prefix: checkout
                .repository
                .iter()
                .map(|repository| repository.prefix().to_string_lossy().into_owned())
                .collect(),
            scratch,
            scratch_count: AtomicUsize::new(0),
            pools: Default::default(),
            most,
            has_grown: AtomicBool::new(false),
            _lock: lock,
        })
    }

    /// The preferred view if it is free, or else the first free one.
    pub fn lease(&self, extent: Extent, preferred: Option<usize>) -> Result<Lease> {
        let mut pool = self.pools[extent as usize].unpoisoned();
        let is_free = |number: &usize| pool.get(number).is_none_or(Option::is_some);
        let number = preferred
            .into_iter()
            .chain(0..)
            .find(is_free)
            .unwrap_or_default();
        let mirror = pool.insert(number, None).flatten();
        drop(pool);
        let directory = self.directory.join(extent.name()).join(number.to_string());
        self.has_grown
            .fetch_or(!directory.exists(), Ordering::Relaxed);
        let mirror = mirror.map_or_else(|| Mirror::open(directory, self.prefix.clone()), Ok)?;
        Ok(Lease {
            number,
            mirror: Some(mirror),
            pool: Arc::clone(&self.pools[extent as usize]),
        })
    }

    pub fn leftovers(&self, key: Digest) -> PathBuf {
        self.directory.join("kept").join(key.short())
    }

    /// Beside the lanes, since all runs share it.
    pub fn workspace(&self, key: Digest) -> PathBuf {
        self.directory
            .with_file_name("workspaces")
            .join(key.short())
    }

    pub fn links(&self, key: Digest) -> PathBuf {
        self.directory.join("links").join(key.short())
    }

    pub fn results(&self, job: Digest) -> PathBuf {
        self.directory.join("results").join(job.short())
    }

    /// Where a job's view and scratch would be if it were the first. Nothing is made there.
    pub fn likely_places(&self) -> [PathBuf; 2] {
        let top = self.directory.join(Extent::Whole.name()).join("0/tree");
        [
            top.components().chain(self.prefix.components()).collect(),
            self.scratch.join("0"),
        ]
    }

    pub fn home(&self, grant: Digest) -> PathBuf {
        self.directory.join("homes").join(grant.short())
    }

    pub fn note_growth(&self) {
        self.has_grown.store(true, Ordering::Relaxed);
    }

    pub fn scratch(&self) -> Result<Scratch> {
        let number = self.scratch_count.fetch_add(1, Ordering::Relaxed);
        let scratch = Scratch(self.scratch.join(number.to_string()));
        dirs::create_private(&scratch.0)?;
        Ok(scratch)
    }

    /// Drops the parts that were used longest ago until the rest fits.
    fn trim(&self) {
        let parts = dirs::children(&self.directory).flat_map(|kind| dirs::children(&kind));
        let mut parts: Vec<_> = parts.map(|part| (last_use(&part), part)).collect();
        parts.sort();
        let mut total = 0_u64;
        for (_, part) in parts.iter().rev() {
            match disk_usage(part, false).map(|size| size.saturating_add(total)) {
                Ok(sum) if sum <= self.most.0 => total = sum,
                _ => drop(remove_tree(part)),
            }
        }
    }
}

/// Failures are ignored here: what is not saved or not removed now is dealt with by the next run.
impl Drop for Lane {
    fn drop(&mut self) {
        for pool in &self.pools {
            pool.unpoisoned()
                .values_mut()
                .flatten()
                .for_each(|mirror| drop(mirror.save()));
        }
        let _ = remove_tree(&self.scratch);
        if *self.has_grown.get_mut() {
            self.trim();
        }
    }
}

fn last_use(directory: &Path) -> Option<SystemTime> {
    dirs::children(directory)
        .filter_map(|child| fs::symlink_metadata(child).ok()?.modified().ok())
        .max()
}

fn remove_unused(repositories: &Path) {
    for repository in dirs::children(repositories) {
        if last_use(&repository)
            .and_then(|time| time.elapsed().ok())
            .is_some_and(|age| age > UNUSED_FOR)
        {
            let _ = remove_tree(&repository);
        }
    }
}

/// A view that returns to the pool when dropped.
pub struct Lease {
    pub number: usize,
    mirror: Option<Mirror>,
    pool: Arc<Pool>,
}

impl Deref for Lease {
    type Target = Mirror;

    fn deref(&self) -> &Mirror {
        self.mirror
            .as_ref()
            .expect("only dropping takes the mirror")
    }
}

impl DerefMut for Lease {
    fn deref_mut(&mut self) -> &mut Mirror {
        self.mirror
            .as_mut()
            .expect("only dropping takes the mirror")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.pool
            .unpoisoned()
            .insert(self.number, self.mirror.take());
    }
}

/// A directory for one attempt of one job.
pub struct Scratch(pub PathBuf);

impl Scratch {
    /// For work that comes before a lane is claimed.
    pub(super) fn anywhere(dirs: &UserDirs) -> Result<Self> {
        let scratch = Self(
            dirs.cache
                .join("tmp")
                .join(crate::record::RunId::generate().0),
        );
        dirs::create_private(&scratch.0)?;
        Ok(scratch)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = remove_tree(&self.0);
    }
}

//! Fetched modules, each under its digest, for all the user's repositories.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use serde::Serialize;

use super::{Module, Pin, Reference};
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};

const DAY: Duration = Duration::from_hours(24);
/// How long `pinfold prune` keeps a module that nothing has used.
const PATIENCE: Duration = Duration::from_hours(30 * 24);

pub struct Cache(PathBuf);

#[derive(Serialize)]
pub struct Stored {
    pub sha256: Digest,
    pub bytes: u64,
}

impl Cache {
    pub fn of(dirs: &UserDirs) -> Self {
        Self(dirs.cache.join("plugins"))
    }

    fn directory(&self, module: Digest) -> PathBuf {
        self.0.join(module.to_string())
    }

    fn file(&self, module: Digest) -> PathBuf {
        self.directory(module).join("module.wasm")
    }

    /// Its reader must check the digest.
    pub fn open(&self, module: Digest) -> io::Result<File> {
        let path = self.file(module);
        let file = dirs::open_regular(&path)?;
        if idle_time(&path) > DAY {
            let _ = file.set_modified(SystemTime::now());
        }
        Ok(file)
    }

    /// Nothing if it is missing or damaged.
    pub fn read(&self, module: Digest) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        let found = Digest::while_copying(self.open(module).ok()?, &mut bytes).ok()?;
        (found == module).then_some(bytes)
    }

    pub fn put(&self, module: &Module) -> Result<()> {
        dirs::create_private(&self.directory(module.digest))?;
        let path = self.file(module.digest);
        dirs::replace_file(&path, &module.bytes)
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// A lock file could pair a reputable name with any module that is here. So the cache keeps
    /// its own note of which repository served which.
    fn receipt(&self, reference: &Reference, pin: Pin) -> PathBuf {
        let manifest = pin.manifest.map(String::from).unwrap_or_default();
        let origin = Digest::of_parts([&reference.registry, &reference.repository, &manifest]);
        self.directory(pin.sha256)
            .join(format!("from-{}", origin.short()))
    }

    pub fn has_receipt(&self, reference: &Reference, pin: Pin) -> bool {
        self.receipt(reference, pin).is_file()
    }

    pub fn put_receipt(&self, reference: &Reference, pin: Pin) -> Result<()> {
        let path = self.receipt(reference, pin);
        fs::write(&path, "").with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn unused(&self) -> Vec<Stored> {
        let stored = |directory: PathBuf| {
            let sha256 = Digest::try_from(directory.file_name()?.to_str()?.to_owned()).ok()?;
            let file = self.file(sha256);
            let bytes = file.metadata().map_or(0, |found| found.len());
            (idle_time(&file).min(idle_time(&directory)) >= PATIENCE)
                .then_some(Stored { sha256, bytes })
        };
        let mut unused: Vec<_> = dirs::children(&self.0).filter_map(stored).collect();
        unused.sort_by_key(|stored| stored.sha256);
        unused
    }

    pub fn remove(&self, module: Digest) -> Result<()> {
        let directory = self.directory(module);
        fs::remove_dir_all(&directory)
            .with_context(|| format!("cannot remove {}", directory.display()))
    }
}

fn idle_time(path: &Path) -> Duration {
    match path.metadata().and_then(|found| found.modified()) {
        Ok(modified) => modified.elapsed().unwrap_or_default(),
        Err(_) => Duration::MAX,
    }
}

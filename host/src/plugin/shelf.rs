//! Looks up a workflow's plugins among the files that are already here. It fetches nothing.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

use super::lock::Lock;
use super::{Cache, Manifest, Plugin, Presence, Source};
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::units::ByteSize;

/// Each has a manifest to read and to keep.
const MOST_PLUGINS: usize = 100;
/// Of all their manifests. Parsed JSON can take a hundred times as much memory.
const ROOM: ByteSize = ByteSize(4 << 20);

pub struct Shelf<'a> {
    root: &'a Path,
    lock: OnceCell<Result<Lock>>,
    /// A child workflow is read once for each job that calls it.
    seen: RefCell<BTreeMap<Source, (Option<Digest>, Presence)>>,
    used: Cell<u64>,
}

impl<'a> Shelf<'a> {
    pub fn at(root: &'a Path) -> Self {
        Self {
            root,
            lock: OnceCell::new(),
            seen: RefCell::default(),
            used: Cell::new(0),
        }
    }

    pub fn look_up(&self, name: &str, source: Source) -> Result<Plugin> {
        let mut seen = self.seen.borrow_mut();
        if !seen.contains_key(&source) {
            ensure!(
                seen.len() < MOST_PLUGINS,
                "a workflow has at most {MOST_PLUGINS} plugins"
            );
            ensure!(
                self.used.get() < ROOM.0,
                "the manifests of the plugins before it fill the limit of {ROOM}"
            );
            let (pin, module) = self.open(&source)?;
            let presence = match module.map(Manifest::of) {
                None => Presence::Absent,
                Some(Ok(None)) => Presence::WithoutManifest,
                Some(Ok(Some(manifest))) => {
                    self.used.update(|used| used + manifest.size);
                    Presence::Described(manifest.into())
                }
                Some(Err(error)) => Presence::Faulty(format!("{error:#}")),
            };
            seen.insert(source.clone(), (pin, presence));
        }
        let (pin, presence) = seen[&source].clone();
        Ok(Plugin {
            name: name.to_owned(),
            source,
            pin,
            presence,
        })
    }

    fn open(&self, source: &Source) -> Result<(Option<Digest>, Option<File>)> {
        let cache = || UserDirs::from_environment().map(|dirs| Cache::of(&dirs));
        Ok(match source {
            Source::Path(path) => {
                let file = dirs::open_regular_below(self.root, path.to_os_string().as_ref());
                (None, file.ok())
            }
            Source::File(path) => (None, dirs::open_regular(path).ok()),
            Source::Url(_, pin) => (Some(*pin), cache()?.open(*pin).ok()),
            Source::Oci(reference, pin) => {
                let lock = self.lock.get_or_init(|| Lock::load(self.root));
                let lock = lock.as_ref().map_err(|error| anyhow!("{error:#}"))?;
                let Some(locked) = lock.pin_of(source) else {
                    return Ok((*pin, None));
                };
                let (cache, sha256) = (cache()?, locked.sha256);
                let file = cache.open(sha256).ok();
                (
                    Some(sha256),
                    file.filter(|_| cache.has_receipt(reference, locked)),
                )
            }
        })
    }
}

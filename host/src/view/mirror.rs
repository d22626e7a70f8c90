//! One view: a directory that is kept equal to some content, by copying only what differs.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use cap_std::fs::Metadata;
use serde::{Deserialize, Serialize};

use super::blobs::LARGEST_MERGED;
use super::content::Content;
use super::merge_bases::{Base, MergeBases};
use super::reader::{Item, Origin, Reader};
use super::tree::{Spelling, Tree};
use super::version::{Mode, Stamp, Version};
use super::walk::{Owner, remove_tree, space_for, walk};
use crate::digest::Digest;
use crate::dirs;
use crate::record::RunId;
use crate::repo_path::RepoPath;
use crate::sync::both;
use crate::units::ByteSize;

/// A view is a cache, so another format is simply rebuilt.
const MANIFEST: &str = "manifest-1";

#[derive(Serialize, Deserialize)]
struct Manifest {
    /// New whenever the view is rebuilt.
    identity: String,
    placed: BTreeMap<RepoPath, Placed>,
}

/// What was put at a path. It is believed only while the path still has this stamp.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Placed {
    pub version: Version,
    pub stamp: Stamp,
    origin: Option<Origin>,
    base: Option<Base>,
}

impl Placed {
    fn is_intact(&self, found: &Metadata) -> bool {
        match self.version {
            Version::Directory => found.is_dir() && Mode::of(found).0 & 0o700 == 0o700,
            _ => self.stamp == Stamp::of(found),
        }
    }
}

/// A path that is not as it was placed.
pub struct Difference {
    pub path: RepoPath,
    pub placed: Option<Placed>,
    pub is_directory: bool,
}

pub struct Supply<'a> {
    pub root: &'a Path,
    pub most: ByteSize,
    pub is_cancelled: &'a dyn Fn() -> bool,
}

pub struct Mirror {
    directory: PathBuf,
    /// Where the root lies below the repository's top. The view lies the same way, for git's sake.
    prefix: PathBuf,
    pub tree: Tree,
    manifest: Manifest,
    bases: MergeBases,
    /// The generation of the content that it holds.
    holds: Option<u64>,
    /// The directory is known to agree with the manifest.
    is_tidy: bool,
    is_saved: bool,
}

impl Mirror {
    pub fn open(directory: PathBuf, prefix: PathBuf) -> Result<Self> {
        let path = directory.join("tree").join(&prefix);
        dirs::create_private(&path)?;
        let saved = fs::read(directory.join(MANIFEST)).ok();
        let manifest = saved.and_then(|bytes| postcard::from_bytes(&bytes).ok());
        let fresh = || Manifest {
            identity: RunId::generate().0,
            placed: BTreeMap::new(),
        };
        Ok(Self {
            tree: Tree::open(&path, Spelling::Encoded)?,
            bases: MergeBases::open(&directory.join("bases"))?,
            manifest: manifest.unwrap_or_else(fresh),
            holds: None,
            is_tidy: false,
            is_saved: true,
            directory,
            prefix,
        })
    }

    pub fn top(&self) -> PathBuf {
        self.directory.join("tree")
    }

    pub fn path(&self) -> PathBuf {
        self.top()
            .components()
            .chain(self.prefix.components())
            .collect()
    }

    pub fn identity(&self) -> &str {
        &self.manifest.identity
    }

    pub fn placed(&self) -> &BTreeMap<RepoPath, Placed> {
        &self.manifest.placed
    }

    pub fn links(&self) -> impl Iterator<Item = &RepoPath> {
        self.placed()
            .iter()
            .filter(|(_, placed)| matches!(placed.version, Version::Symlink { .. }))
            .map(|(path, _)| path)
    }

    pub fn placed_bytes(&self) -> u64 {
        self.placed()
            .values()
            .map(|placed| space_for(placed.stamp.size))
            .sum()
    }

    pub fn merge_base(&self, path: &RepoPath) -> Option<Vec<u8>> {
        let placed = self.placed().get(path)?;
        self.bases.get(placed.base?, placed.version.digest()?)
    }

    /// Call before anything else may write in the view.
    pub fn lend(&mut self) {
        self.is_tidy = false;
    }

    pub fn save(&mut self) -> Result<()> {
        if !std::mem::replace(&mut self.is_saved, true) {
            fs::write(
                self.directory.join(MANIFEST),
                postcard::to_stdvec(&self.manifest)?,
            )?;
        }
        Ok(())
    }

    /// Starts again from an empty directory.
    pub fn rebuild(&mut self) -> Result<()> {
        remove_tree(&self.directory)?;
        *self = Self::open(self.directory.clone(), self.prefix.clone())?;
        Ok(())
    }

    /// In the order of their paths.
    pub fn differences(&mut self) -> Result<Vec<Difference>> {
        self.tree.forget_handles();
        let mut unseen: HashSet<_> = self.placed().keys().collect();
        let (mut differences, mut misnamed) = (Vec::new(), None);
        walk(self.tree.root(), Owner::Pinfold, |name, found| {
            let Some(path) = str::from_utf8(name).ok().and_then(RepoPath::from_encoded) else {
                misnamed = Some(String::from_utf8_lossy(name).into_owned());
                return false;
            };
            unseen.remove(&path);
            let placed = self.placed().get(&path);
            if !placed.is_some_and(|placed| placed.is_intact(found)) {
                differences.push(Difference {
                    placed: placed.cloned(),
                    is_directory: found.is_dir(),
                    path,
                });
            }
            true
        })?;
        if let Some(name) = misnamed {
            bail!("the name {name:?} is not valid UTF-8");
        }
        differences.extend(unseen.into_iter().map(|path| Difference {
            path: path.clone(),
            placed: self.placed().get(path).cloned(),
            is_directory: false,
        }));
        differences.sort_by(|a, b| a.path.cmp(&b.path));
        self.is_tidy = differences.is_empty();
        Ok(differences)
    }

    pub fn sync(&mut self, content: &Content, supply: &Supply<'_>) -> Result<()> {
        let Supply { root, most, .. } = *supply;
        let survey = || origins(content, &mut Reader::new(content, root)?, most);
        let mut wanted = None;
        if self.holds.is_none() && !self.is_tidy {
            // Each looks at every file, one in the view and the other in the work tree.
            wanted = Some(both(|| self.restore(), survey)?.1);
        } else {
            self.restore()?;
        }
        if self.holds != Some(content.generation) {
            (self.holds, self.is_tidy) = (None, false);
            self.copy_differences(wanted.map_or_else(survey, Ok)?, content, supply)?;
            (self.holds, self.is_tidy) = (Some(content.generation), true);
        }
        Ok(())
    }

    /// Makes the directory agree with the manifest.
    fn restore(&mut self) -> Result<()> {
        let live: u64 = self
            .placed()
            .values()
            .filter_map(|placed| placed.base)
            .map(|base| u64::from(base.length))
            .sum();
        if self.bases.length > 2 * live + (64 << 20) || self.tidy().is_err() {
            self.rebuild()?;
        }
        Ok(())
    }

    /// Removes whatever is not as it was placed.
    fn tidy(&mut self) -> Result<()> {
        if self.is_tidy {
            return Ok(());
        }
        for difference in self.differences()? {
            self.tree.remove_all(&difference.path)?;
            self.tree.forget_handles();
            for path in difference
                .path
                .subtree_of(self.placed())
                .cloned()
                .collect::<Vec<_>>()
            {
                self.manifest.placed.remove(&path);
                (self.holds, self.is_saved) = (None, false);
            }
        }
        self.is_tidy = true;
        Ok(())
    }

    fn copy_differences(
        &mut self,
        wanted: BTreeMap<RepoPath, Origin>,
        content: &Content,
        supply: &Supply<'_>,
    ) -> Result<()> {
        let mut reader = Reader::new(content, supply.root)?;
        let is_stale = |(path, placed): &(&RepoPath, &Placed)| {
            placed.origin.is_none() || wanted.get(*path) != placed.origin.as_ref()
        };
        let stale: Vec<_> = self
            .placed()
            .iter()
            .rev()
            .filter(is_stale)
            .map(|(path, _)| path.clone())
            .collect();
        // Build tools compare times with what they built before, so a later copy must look new.
        let keeps_times = self.placed().is_empty();
        for path in stale {
            self.tree.remove_all(&path)?;
            self.tree.forget_handles();
            self.manifest.placed.remove(&path);
            self.is_saved = false;
        }
        reader.fetch(
            wanted
                .iter()
                .filter(|(path, _)| !self.placed().contains_key(*path)),
        )?;
        let mut newest = None;
        for (path, origin) in wanted {
            if self.placed().contains_key(&path) {
                continue;
            }
            ensure!(!(supply.is_cancelled)(), "the run was cancelled");
            let stands_in = content.is_recorded() && matches!(origin, Origin::WorkTree(_));
            let mut placed = self.place(&path, origin, &mut reader, keeps_times);
            // The user has edited it meanwhile, so it is no longer what git has recorded.
            if stands_in && let Some(recorded @ Origin::Object(_)) = reader.origin(&path) {
                self.tree.remove_all(&path)?;
                placed = self.place(&path, recorded, &mut reader, keeps_times);
            }
            match placed {
                Ok(placed) => {
                    newest = Some(placed.stamp.changed);
                    self.manifest.placed.insert(path, placed);
                    self.is_saved = false;
                }
                // What the user has just deleted, or cannot read, is not shown.
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::NotFound | ErrorKind::PermissionDenied
                    ) => {}
                Err(error) => {
                    return Err(error).with_context(|| format!("cannot copy {path} into the view"));
                }
            }
        }
        newest.map_or(Ok(()), |newest| self.outwait(newest))
    }

    fn place(
        &mut self,
        path: &RepoPath,
        origin: Origin,
        reader: &mut Reader<'_>,
        keeps_time: bool,
    ) -> io::Result<Placed> {
        let is_settled =
            !matches!(origin, Origin::WorkTree(stamp) if !stamp.had_settled_by(SystemTime::now()));
        let (version, base) = match reader.open(path, &origin)? {
            Item::Directory => (
                self.tree
                    .create_directory(path)
                    .map(|()| Version::Directory)?,
                None,
            ),
            Item::Link(target) => (
                self.tree
                    .create_symlink(path, &target)
                    .map(|()| Version::Symlink { target })?,
                None,
            ),
            Item::File {
                file,
                is_executable,
            } => {
                let mode = Mode::plain(is_executable);
                let time = keeps_time
                    .then(|| file.metadata()?.modified())
                    .transpose()?;
                let mut copy = self.tree.create_file(path, mode)?;
                let (digest, base) = self.fill(&mut copy, file)?;
                time.map_or(Ok(()), |time| copy.set_modified(time))?;
                (Version::File { digest, mode }, base)
            }
        };
        let stamp = Stamp::of(&self.tree.metadata(path)?.ok_or(ErrorKind::NotFound)?);
        Ok(Placed {
            version,
            stamp,
            origin: is_settled.then_some(origin),
            base,
        })
    }

    fn fill(&mut self, copy: &mut File, mut source: File) -> io::Result<(Digest, Option<Base>)> {
        let mut start = Vec::with_capacity(16 * 1024);
        (&mut source)
            .take(LARGEST_MERGED + 1)
            .read_to_end(&mut start)?;
        if start.len() as u64 > LARGEST_MERGED {
            return Ok((Digest::while_copying(start.chain(source), copy)?, None));
        }
        copy.write_all(&start)?;
        Ok((Digest::of(&start), self.bases.add(&start)?))
    }

    /// Makes every file look new, for a job whose cached build products came from another view.
    pub fn touch_all(&mut self) -> Result<()> {
        let mut newest = None;
        for (path, placed) in &mut self.manifest.placed {
            if placed.version.digest().is_some() {
                let (file, _) = self.tree.open_file(path)?;
                file.set_modified(SystemTime::now())?;
                placed.stamp = Stamp::of(&Metadata::from_file(&file)?);
                newest = Some(placed.stamp.changed);
            }
        }
        self.is_saved = false;
        newest.map_or(Ok(()), |newest| self.outwait(newest))
    }

    /// Waits for the file clock to pass `newest`, so that any edit by a job gives a new stamp.
    fn outwait(&self, newest: (i64, i64)) -> Result<()> {
        let probe = File::create(self.directory.join("clock"))?;
        for _ in 0..10_000 {
            probe.set_modified(SystemTime::now())?;
            if Stamp::of(&Metadata::from_file(&probe)?).changed != newest {
                return Ok(());
            }
            std::thread::sleep(Duration::from_micros(300));
        }
        bail!(
            "the file system of {} keeps no change times; set XDG_CACHE_HOME to another",
            self.directory.display()
        )
    }
}

/// The origin of every path that should be in the view, with the directories on the way.
fn origins(
    content: &Content,
    reader: &mut Reader<'_>,
    most: ByteSize,
) -> Result<BTreeMap<RepoPath, Origin>> {
    let mut origins = BTreeMap::new();
    let mut total = 0_u64;
    for path in content.paths() {
        let Some(origin) = reader.origin(path) else {
            continue;
        };
        if let Origin::WorkTree(stamp) = origin {
            total = total.saturating_add(stamp.size);
        }
        if !origins.contains_key(path.directory()) {
            origins.extend(path.parents().map(|parent| (parent, Origin::Directory)));
        }
        origins.insert(path.clone(), origin);
    }
    ensure!(
        total <= most.0,
        "the files to show come to more than {most}; ignore the large ones, or raise cache.size in config.toml"
    );
    Ok(origins)
}

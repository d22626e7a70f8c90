//! A case's files, in memory. Links are kept as links, so a case can show no file from elsewhere.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use cap_std::ambient_authority;
use cap_std::fs::{Dir, PermissionsExt};

use crate::units::ByteSize;
use crate::view::diff_of_texts;

const LARGEST: ByteSize = ByteSize(256 << 20);
const DEEPEST: usize = 100;
const MOST_DIFFERENCES: usize = 20;
const MOST_DIFF_LINES: usize = 100;

#[derive(Default)]
pub struct Files {
    entries: BTreeMap<PathBuf, Entry>,
    size: u64,
}

#[derive(PartialEq, Eq)]
enum Entry {
    File { bytes: Vec<u8>, is_executable: bool },
    Link(PathBuf),
}

impl Files {
    /// Nothing if there is no such directory. It may be a link that stays in the current one.
    pub fn in_project(directory: &Path) -> Result<Option<Self>> {
        let read = || match Dir::open_ambient_dir(".", ambient_authority())?.open_dir(directory) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            opened => Self::of(&opened?).map(Some),
        };
        read().with_context(|| format!("cannot read {}", directory.display()))
    }

    pub fn at(directory: &Path) -> Result<Self> {
        Self::of(&Dir::open_ambient_dir(directory, ambient_authority())?)
            .context("cannot read what the job left")
    }

    fn of(directory: &Dir) -> Result<Self> {
        let mut files = Self::default();
        files.add(directory, Path::new("")).map(|()| files)
    }

    fn add(&mut self, directory: &Dir, above: &Path) -> Result<()> {
        ensure!(
            above.components().count() < DEEPEST,
            "its directories are nested too deep"
        );
        for child in directory.entries()? {
            let child = child?;
            let (path, found) = (above.join(child.file_name()), child.metadata()?);
            let entry = if found.is_dir() {
                self.add(&child.open_dir()?, &path)?;
                continue;
            } else if found.is_symlink() {
                Entry::Link(directory.read_link_contents(child.file_name())?)
            } else if found.is_file() {
                self.size += found.len();
                ensure!(
                    self.size <= LARGEST.0,
                    "it is larger than the limit of {LARGEST}"
                );
                let mut bytes = Vec::new();
                child.open()?.take(found.len()).read_to_end(&mut bytes)?;
                let is_executable = found.permissions().mode() & 0o100 != 0;
                Entry::File {
                    bytes,
                    is_executable,
                }
            } else {
                bail!("{} is neither a file nor a link", path.display());
            };
            self.entries.insert(path, entry);
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn has_regular(&self, path: &Path) -> bool {
        matches!(self.entries.get(path), Some(Entry::File { .. }))
    }

    /// The links come last, so that nothing is written through one where names differ only by case.
    pub fn write_to(&self, root: &Path) -> Result<()> {
        let mut links = Vec::new();
        for (path, entry) in &self.entries {
            let path = root.join(path);
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            match entry {
                Entry::Link(target) => links.push((target, path)),
                Entry::File {
                    bytes,
                    is_executable,
                } => fs::File::options()
                    .write(true)
                    .create_new(true)
                    .mode(if *is_executable { 0o755 } else { 0o644 })
                    .open(path)?
                    .write_all(bytes)?,
            }
        }
        Ok(links
            .into_iter()
            .try_for_each(|(target, path)| symlink(target, path))?)
    }

    /// How `actual` departs from these, which are `after/` or else `before/`.
    pub fn differences(&self, actual: &Self, is_after: bool) -> Vec<String> {
        let side = if is_after {
            "after/"
        } else {
            "before/, and there is no after/"
        };
        let paths: BTreeSet<_> = self.entries.keys().chain(actual.entries.keys()).collect();
        let describe = |path: &PathBuf| {
            let name = path.display();
            match (self.entries.get(path), actual.entries.get(path)) {
                (expected, found) if expected == found => None,
                (Some(expected), Some(found)) => Some(format!(
                    "{name} differs from {side}{}",
                    expected.contrast(found)
                )),
                (Some(_), None) => Some(format!("{name} is missing, but is in {side}")),
                (None, _) => Some(format!("{name} is there, but is not in {side}")),
            }
        };
        paths
            .into_iter()
            .filter_map(describe)
            .take(MOST_DIFFERENCES)
            .collect()
    }
}

impl Entry {
    fn contrast(&self, found: &Self) -> String {
        match (self, found) {
            (
                Self::File {
                    bytes: expected, ..
                },
                Self::File { bytes, .. },
            ) if expected != bytes => {
                if [expected, bytes].iter().any(|bytes| bytes.contains(&0)) {
                    return String::new();
                }
                let diff = diff_of_texts(expected, bytes);
                let lines = diff.lines().take(MOST_DIFF_LINES);
                lines.fold(" (- expected, + found):".to_owned(), |text, line| {
                    text + "\n  " + line
                })
            }
            (_, Self::Link(target)) => format!(": it is a link to {}", target.display()),
            (
                _,
                Self::File {
                    is_executable: true,
                    ..
                },
            ) => ": it is an executable file".to_owned(),
            (_, Self::File { .. }) => ": it is a plain file".to_owned(),
        }
    }
}

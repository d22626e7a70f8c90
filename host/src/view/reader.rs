//! Reads the files of some content, from wherever each one is.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use crate::checks::Mode;
use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::content::{Content, Source};
use super::tree::{Spelling, Tree};
use super::version::{self, Stamp, Version};
use crate::digest::Digest;
use crate::git::Object;
use crate::repo_path::RepoPath;

/// Equal origins hold equal bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Origin {
    Directory,
    WorkTree(Stamp),
    Object(Object),
    Accepted(Version),
}

pub enum Item {
    Directory,
    Link(String),
    File { file: File, is_executable: bool },
}

pub struct Reader<'a> {
    content: &'a Content,
    work_tree: Tree,
}

impl<'a> Reader<'a> {
    pub fn new(content: &'a Content, root: &Path) -> io::Result<Self> {
        Ok(Self {
            content,
            work_tree: Tree::open(root, Spelling::Real)?,
        })
    }

    /// Nothing if the path is not shown, or has gone.
    pub(super) fn origin(&mut self, path: &RepoPath) -> Option<Origin> {
        match &self.content.entries.get(path)?.source {
            Source::Accepted {
                version: Version::Directory,
                ..
            }
            | Source::Recorded {
                object:
                    Object {
                        mode: Mode::Submodule,
                        ..
                    },
                ..
            } => Some(Origin::Directory),
            Source::Accepted { version, .. } => Some(Origin::Accepted(version.clone())),
            Source::Recorded { object, is_clean } => {
                let listed_at = self.content.listed_at;
                let found = (*is_clean && self.content.is_really_clean(path, object))
                    .then(|| self.on_disk(path))
                    .flatten();
                let same = found
                    .filter(|(mode, stamp)| *mode == object.mode && stamp.changed_at() < listed_at);
                Some(same.map_or_else(
                    || Origin::Object(object.clone()),
                    |(_, stamp)| Origin::WorkTree(stamp),
                ))
            }
            Source::WorkTree | Source::WorkTreeAs(_) => Some(match self.on_disk(path)? {
                (Mode::Submodule, _) => Origin::Directory,
                (_, stamp) => Origin::WorkTree(stamp),
            }),
        }
    }

    /// Any directory counts as a submodule here, which is the only kind that git lists.
    fn on_disk(&mut self, path: &RepoPath) -> Option<(Mode, Stamp)> {
        let found = self.work_tree.metadata(path).ok()??;
        let mode = match found.file_type() {
            kind if kind.is_dir() => Mode::Submodule,
            kind if kind.is_symlink() => Mode::Symlink,
            kind if !kind.is_file() => return None,
            _ if version::Mode::of(&found).is_executable() => Mode::Executable,
            _ => Mode::File,
        };
        Some((mode, Stamp::of(&found)))
    }

    /// Nothing for a plain directory, or a path that is not there.
    pub fn mode(&mut self, path: &RepoPath) -> Option<Mode> {
        match &self.content.entries.get(path)?.source {
            Source::Recorded { object, .. } => Some(object.mode),
            Source::Accepted { version, .. } => version.git_mode(),
            Source::WorkTreeAs(mode) => self
                .on_disk(path)
                .filter(|(found, _)| *found != Mode::Submodule)
                .map(|_| *mode),
            Source::WorkTree => self
                .on_disk(path)
                .map(|(mode, _)| mode)
                .filter(|mode| *mode != Mode::Submodule),
        }
    }

    /// Makes the later reading of these paths cheap.
    pub fn prepare<'p>(&mut self, paths: impl Iterator<Item = &'p RepoPath>) -> Result<()> {
        let origins: Vec<_> = paths
            .filter_map(|path| Some((path, self.origin(path)?)))
            .collect();
        self.fetch(origins.iter().map(|(path, origin)| (*path, origin)))
    }

    pub(super) fn fetch<'p>(
        &self,
        origins: impl Iterator<Item = (&'p RepoPath, &'p Origin)>,
    ) -> Result<()> {
        let wanted: Vec<_> = origins
            .filter_map(|(path, origin)| match origin {
                Origin::Object(object) => Some((path, object)),
                _ => None,
            })
            .collect();
        match &self.content.objects {
            Some(objects) if !wanted.is_empty() => objects.tree_with(wanted).map(drop),
            _ => Ok(()),
        }
    }

    pub fn read(&mut self, path: &RepoPath) -> io::Result<Item> {
        let origin = self.origin(path).ok_or(ErrorKind::NotFound)?;
        self.open(path, &origin)
    }

    /// The first bytes of a file; none if it cannot be read.
    pub fn head(&mut self, path: &RepoPath, length: usize) -> Vec<u8> {
        let mut head = Vec::with_capacity(length);
        if let Ok(Item::File { file, .. }) = self.read(path) {
            let _ = file.take(length as u64).read_to_end(&mut head);
        }
        head
    }

    pub(super) fn open(&mut self, path: &RepoPath, origin: &Origin) -> io::Result<Item> {
        let source = self.content.entries.get(path).map(|entry| &entry.source);
        match (origin, source, &self.content.objects) {
            (Origin::Directory, ..) => Ok(Item::Directory),
            (Origin::WorkTree(_), ..) => Item::in_tree(&mut self.work_tree, path),
            (Origin::Object(object), _, Some(objects)) => Item::in_tree(
                &mut objects
                    .tree_with(vec![(path, object)])
                    .map_err(io::Error::other)?,
                path,
            ),
            (Origin::Accepted(Version::Symlink { target }), ..) => Ok(Item::Link(target.clone())),
            (
                Origin::Accepted(Version::File { digest, mode }),
                Some(Source::Accepted { blobs, .. }),
                _,
            ) => Ok(Item::File {
                file: File::open(blobs.path(*digest))?,
                is_executable: mode.is_executable(),
            }),
            _ => Err(ErrorKind::NotFound.into()),
        }
    }
}

impl Item {
    pub fn in_tree(tree: &mut Tree, path: &RepoPath) -> io::Result<Self> {
        match tree.open_file(path) {
            Ok((file, found)) => Ok(Self::File {
                file,
                is_executable: version::Mode::of(&found).is_executable(),
            }),
            Err(error) => tree.link_target(path).map(Self::Link).map_err(|_| error),
        }
    }

    /// `read` is given a regular file, and returns its digest.
    pub(super) fn into_version(
        self,
        read: impl FnOnce(File) -> io::Result<Digest>,
    ) -> io::Result<Version> {
        Ok(match self {
            Self::Directory => Version::Directory,
            Self::Link(target) => Version::Symlink { target },
            Self::File {
                file,
                is_executable,
            } => Version::File {
                digest: read(file)?,
                mode: version::Mode::plain(is_executable),
            },
        })
    }
}

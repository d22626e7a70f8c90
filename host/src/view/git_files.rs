//! Keeps git's hooks and config as they were, for a sandboxed job that works in place.
//!
//! Neither a preopen nor Landlock can leave a hole in a writable tree, so they are compared after
//! the job and put back. What is displaced is kept, since the user may have made that change.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::walk::remove_tree;
use crate::digest::Digest;
use crate::dirs;
use crate::git::Repository;

pub struct GitFiles {
    /// Each with its directory as that resolved before the job.
    roots: Vec<(PathBuf, PathBuf)>,
    saved: BTreeMap<PathBuf, Node>,
    contents: HashMap<Digest, Vec<u8>>,
}

#[derive(PartialEq, Eq)]
enum Node {
    File { digest: Digest, mode: u32 },
    Link(PathBuf),
    Directory,
    Other,
}

impl GitFiles {
    pub fn save(repository: &Repository) -> Result<Self> {
        let resolved = |path: PathBuf| (dirs::resolve(path.parent().unwrap_or(&path)), path);
        let roots: Vec<_> = repository
            .hooks_and_config()?
            .into_iter()
            .map(resolved)
            .collect();
        let (mut saved, mut contents) = (BTreeMap::new(), HashMap::new());
        let mut unvisited: Vec<_> = roots.iter().map(|(_, path)| path.clone()).collect();
        while let Some(path) = unvisited.pop() {
            let mut bytes = Vec::new();
            let Some(node) = Node::at(&path, &mut bytes)
                .with_context(|| format!("cannot read {}", path.display()))?
            else {
                continue;
            };
            unvisited.extend(
                (node == Node::Directory)
                    .then(|| dirs::children(&path))
                    .into_iter()
                    .flatten(),
            );
            if let Node::File { digest, .. } = node {
                contents.insert(digest, bytes);
            }
            saved.insert(path, node);
        }
        Ok(Self {
            roots,
            saved,
            contents,
        })
    }

    /// Those that exist, and so can be mounted read-only.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.roots
            .iter()
            .map(|(_, path)| path.clone())
            .filter(|path| self.saved.contains_key(path))
            .collect()
    }

    /// Returns the paths that had changed. Their files go to `rescue`.
    pub fn restore(&self, rescue: &Path) -> Result<Vec<PathBuf>> {
        let mut changed = Vec::new();
        for (directory, root) in &self.roots {
            let is_in_place = root
                .parent()
                .is_none_or(|parent| dirs::resolve(parent) == *directory);
            ensure!(
                is_in_place,
                "it has replaced {} with a link; look at that before you run git",
                directory.display()
            );
            let mut unvisited = vec![root.clone()];
            while let Some(path) = unvisited.pop() {
                let saved = self.saved.get(&path);
                let found = Node::at(&path, io::sink()).unwrap_or(Some(Node::Other));
                if found.as_ref() != saved {
                    self.put_back(
                        &path,
                        found.as_ref(),
                        &rescue.join(changed.len().to_string()),
                    )
                    .with_context(|| format!("cannot restore {}", path.display()))?;
                    changed.push(path.clone());
                }
                if saved == Some(&Node::Directory) {
                    let known = self
                        .saved
                        .keys()
                        .filter(|known| known.parent() == Some(&path))
                        .cloned();
                    unvisited.extend(known.chain(
                        dirs::children(&path).filter(|child| !self.saved.contains_key(child)),
                    ));
                }
            }
        }
        Ok(changed)
    }

    fn put_back(&self, path: &Path, found: Option<&Node>, rescue: &Path) -> Result<()> {
        if let Some(Node::File { .. }) = found {
            dirs::create_private(rescue)?;
            // Not by `copy`, which would keep it executable.
            io::copy(
                &mut dirs::open_regular(path)?,
                &mut fs::File::create(rescue.join(path.file_name().unwrap_or_default()))?,
            )?;
        }
        if let Some(parent) = path.parent() {
            fs::create_dir_all(parent)?;
            // The job may have locked the directory to keep what it planted.
            fs::set_permissions(
                parent,
                fs::Permissions::from_mode(fs::metadata(parent)?.permissions().mode() | 0o700),
            )?;
        }
        remove_tree(path)?;
        match self.saved.get(path) {
            Some(Node::File { digest, mode }) => dirs::replace_file(path, &self.contents[digest])
                .and_then(|()| fs::set_permissions(path, fs::Permissions::from_mode(*mode))),
            Some(Node::Link(target)) => symlink(target, path),
            Some(Node::Directory) => fs::create_dir(path),
            Some(Node::Other) | None => Ok(()),
        }?;
        Ok(())
    }
}

impl Node {
    /// A file's bytes go to `copy`.
    fn at(path: &Path, copy: impl io::Write) -> io::Result<Option<Self>> {
        let found = match fs::symlink_metadata(path) {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                ) =>
            {
                return Ok(None);
            }
            found => found?,
        };
        Ok(Some(if found.is_file() {
            Self::File {
                digest: Digest::while_copying(dirs::open_regular(path)?, copy)?,
                mode: found.permissions().mode() & 0o7777,
            }
        } else if found.is_symlink() {
            Self::Link(fs::read_link(path)?)
        } else if found.is_dir() {
            Self::Directory
        } else {
            Self::Other
        }))
    }
}

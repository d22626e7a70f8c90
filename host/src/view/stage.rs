//! Adds a job's own changes to the commit, and nothing else that its files may hold.
//!
//! A file can also hold the user's unstaged edits, or those of an earlier job that may not stage.
//! So the change is merged into the staged version, just as it is into the work tree's.

use std::collections::HashMap;

use anyhow::{Context, Result};

use super::apply::reconcile;
use super::blobs::Blobs;
use super::content::Content;
use super::objects::Objects;
use super::reader::Item;
use super::version::{Change, Version};
use crate::dirs::UserDirs;
use crate::git::{Listed, Object, Repository, Watch};
use crate::repo_path::{self, RepoPath};

/// What the index is to have for each path that can be staged.
pub struct Staging<'a> {
    repository: &'a Repository,
    entries: HashMap<RepoPath, Entry>,
}

struct Entry {
    /// `Err` removes the entry that has this object.
    object: Result<Object, Object>,
    /// The index then has just what the job left.
    is_whole: bool,
}

impl<'a> Staging<'a> {
    /// Stores the new objects, but does not touch the index yet. `is_as_shown` tells
    /// the changes that start from the bytes in `content`.
    pub fn prepare(
        changes: &[Change],
        (content, is_as_shown): (&Content, &dyn Fn(&RepoPath) -> bool),
        blobs: &Blobs,
        repository: &'a Repository,
        dirs: &UserDirs,
    ) -> Result<Self> {
        let index: HashMap<_, _> = repository.files(false)?.into_iter().collect();
        let created = changes
            .iter()
            .map(|change| &change.path)
            .filter(|path| !index.contains_key(*path));
        let ignored = repository.ignored(created)?;
        let objects = Objects::new(repository, dirs);
        let mut entries = HashMap::new();
        for change in changes
            .iter()
            .filter(|change| !ignored.contains(&change.path))
        {
            let path = &change.path;
            let (old, after) = match index.get(path) {
                None if change.before.is_none() => (None, Some(change.after.clone())),
                Some(Listed::Tracked(old, _))
                    if content.object_at(path) == Some(old) && is_as_shown(path) =>
                {
                    (Some(old), Some(change.after.clone()))
                }
                Some(Listed::Tracked(old, Watch::Watched | Watch::Unwatched)) => {
                    let staged = Item::in_tree(&mut objects.tree_with(vec![(path, old)])?, path)?;
                    (
                        Some(old),
                        reconcile(
                            change,
                            Some(&staged.into_version(|file| blobs.put(file))?),
                            blobs,
                        )?,
                    )
                }
                _ => continue,
            };
            let Some(after) = after else { continue };
            let new = after
                .as_ref()
                .map(|version| store(version, path, blobs, repository))
                .transpose()?
                .flatten();
            if let Some(object) = new.map(Ok).or_else(|| old.cloned().map(Err)) {
                entries.insert(
                    path.clone(),
                    Entry {
                        object,
                        is_whole: after == change.after,
                    },
                );
            }
        }
        Ok(Self {
            repository,
            entries,
        })
    }

    pub fn has(&self, path: &RepoPath) -> bool {
        self.entries.contains_key(path)
    }

    /// The object that stands for all that the job left at `path`.
    pub fn whole_object(&self, path: &RepoPath) -> Option<Object> {
        self.entries
            .get(path)
            .filter(|entry| entry.is_whole)?
            .object
            .clone()
            .ok()
    }

    pub fn leave_out(&mut self, path: &RepoPath) {
        self.entries.remove(path);
    }

    pub fn commit(&self) -> Result<()> {
        let mut entries: Vec<_> = self
            .entries
            .iter()
            .map(|(path, entry)| (path.clone(), entry.object.clone()))
            .collect();
        // Removals go first, since a file may make way for a directory.
        entries.sort_by_key(|(path, object)| (object.is_ok(), path.clone()));
        if !entries.is_empty() {
            self.repository
                .stage(&entries)
                .context("its changes are in the work tree, but could not be staged")?;
        }
        Ok(())
    }
}

fn store(
    version: &Version,
    path: &RepoPath,
    blobs: &Blobs,
    repository: &Repository,
) -> Result<Option<Object>> {
    let id = match version {
        Version::File { digest, .. } => {
            repository.store_file(path, &blobs.path(*digest), blobs.has_crlf(*digest)?)?
        }
        Version::Symlink { target } => repository.store_link(&repo_path::decode(target))?,
        Version::Directory | Version::Special => return Ok(None),
    };
    Ok(version.git_mode().map(|mode| Object {
        id: id.into(),
        mode,
    }))
}

//! The ignored files that a job leaves in its view, such as `target/` or `dist/`.
//!
//! They are moved out when the job ends and back in when it next runs, and its dependents get
//! copies. Each job has its own, under its name and its grant.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use cap_std::fs::Metadata;
use serde::{Deserialize, Serialize};

use super::lane::Lease;
use super::mirror::Mirror;
use super::tree::{Spelling, Tree};
use super::version::{Mode, Version};
use super::walk::{Owner, remove_tree, walk};
use crate::dirs;
use crate::repo_path::RepoPath;

const RECORD: &str = "record-1";

/// Where a job that has ended left files for its dependents.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Handed(PathBuf);

#[derive(Default, Serialize, Deserialize)]
struct Record {
    roots: Vec<RepoPath>,
    /// The files that came from needs, which go when the needs no longer leave them.
    received: BTreeSet<RepoPath>,
    /// The number and identity of the view that the job ran in.
    view: Option<(usize, String)>,
}

pub struct Leftovers {
    directory: PathBuf,
    record: Record,
}

impl Leftovers {
    pub fn open(directory: PathBuf) -> Self {
        let saved = fs::read(directory.join(RECORD)).ok();
        let record = saved
            .and_then(|bytes| postcard::from_bytes(&bytes).ok())
            .unwrap_or_default();
        Self { directory, record }
    }

    pub fn last_view(&self) -> Option<usize> {
        self.record.view.as_ref().map(|(number, _)| *number)
    }

    /// The roots that were moved or copied into the view.
    pub fn known_roots(&self) -> Vec<RepoPath> {
        self.record.roots.clone()
    }

    pub fn move_into(&mut self, view: &mut Mirror, from_needs: &[Handed]) -> Result<()> {
        if let Ok(mut kept) = Tree::open(&self.directory.join("tree"), Spelling::Encoded) {
            if self
                .record
                .view
                .as_ref()
                .is_none_or(|(_, identity)| identity != view.identity())
            {
                view.touch_all()?;
            }
            for root in &self.record.roots {
                if is_vacant(view, root) && kept.metadata(root)?.is_some() {
                    kept.move_to(&mut view.tree, root)?;
                }
            }
            remove_tree(&self.directory)?;
        }
        let mut received = BTreeSet::new();
        for Handed(directory) in from_needs {
            receive(&directory.join("tree"), view, &mut received)
                .context("cannot copy the files that its needs left")?;
        }
        for gone in self.record.received.difference(&received) {
            if is_vacant(view, gone)
                && view
                    .tree
                    .metadata(gone)?
                    .is_some_and(|found| !found.is_dir())
            {
                view.tree.remove_one(gone)?;
            }
        }
        self.record.received = received;
        Ok(())
    }

    pub fn move_out_of(mut self, view: &mut Lease, roots: Vec<RepoPath>) -> Result<Option<Handed>> {
        if roots.is_empty() {
            return Ok(None);
        }
        view.tree.forget_handles();
        remove_tree(&self.directory)?;
        dirs::create_private(&self.directory.join("tree"))?;
        let mut kept = Tree::open(&self.directory.join("tree"), Spelling::Encoded)?;
        for root in &roots {
            if is_vacant(view, root) && view.tree.metadata(root)?.is_some() {
                view.tree.move_to(&mut kept, root)?;
            }
        }
        self.record.roots = roots;
        self.record.view = Some((view.number, view.identity().to_owned()));
        fs::write(
            self.directory.join(RECORD),
            postcard::to_stdvec(&self.record)?,
        )?;
        Ok(Some(Handed(self.directory)))
    }
}

/// Whether the repository's own content leaves room for something at `path`.
fn is_vacant(view: &Mirror, path: &RepoPath) -> bool {
    let is_in_the_way = |ancestor| {
        view.placed()
            .get(ancestor)
            .is_some_and(|placed| placed.version != Version::Directory)
    };
    !view.placed().contains_key(path) && !path.ancestors().any(is_in_the_way)
}

fn receive(source: &Path, view: &mut Mirror, received: &mut BTreeSet<RepoPath>) -> io::Result<()> {
    let mut source = Tree::open(source, Spelling::Encoded)?;
    let mut entries = Vec::new();
    walk(source.root(), Owner::Pinfold, |name, found| {
        let path = str::from_utf8(name).ok().and_then(RepoPath::from_encoded);
        entries.extend(
            path.filter(|path| is_vacant(view, path))
                .map(|path| (path, found.clone())),
        );
        true
    })?;
    for (path, found) in entries {
        let present = view.tree.metadata(&path)?;
        if !present.is_some_and(|present| is_copy_of(&present, &found)) {
            view.tree.remove_all(&path)?;
            view.tree.forget_handles();
            copy(&mut source, &mut view.tree, &path, &found)?;
        }
        received.extend((!found.is_dir()).then_some(path));
    }
    Ok(())
}

fn is_copy_of(present: &Metadata, original: &Metadata) -> bool {
    let summary = |file: &Metadata| {
        (
            file.is_file(),
            file.len(),
            file.modified().ok(),
            Mode::of(file),
        )
    };
    (present.is_dir() && original.is_dir())
        || (original.is_file() && summary(present) == summary(original))
}

fn copy(source: &mut Tree, view: &mut Tree, path: &RepoPath, found: &Metadata) -> io::Result<()> {
    if found.is_dir() {
        view.create_directory(path)
    } else if found.is_symlink() {
        view.create_symlink(path, &source.link_target(path)?)
    } else if found.is_file() {
        let mut copy = view.create_file(path, Mode::plain(Mode::of(found).is_executable()))?;
        io::copy(&mut source.open_file(path)?.0, &mut copy)?;
        copy.set_modified(found.modified()?.into_std())
    } else {
        Ok(())
    }
}

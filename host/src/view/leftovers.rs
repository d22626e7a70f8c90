//! The ignored files that a job leaves in its view, such as `target/` or `dist/`.
//!
//! They are moved out when the job ends and back in when it next runs, and its dependents get
//! copies. Each job has its own, under its name and its grant, unless it names a workspace.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::path::PathBuf;

use anyhow::{Context, Result};
use cap_std::fs::Metadata;
use serde::{Deserialize, Serialize};

use super::lane::Lease;
use super::mirror::Mirror;
use super::named::Named;
use super::tree::{Spelling, Tree};
use super::version::{Mode, Version};
use super::walk::{Owner, remove_tree, walk};
use crate::dirs;
use crate::record::Handed;
use crate::repo_path::RepoPath;

const RECORD: &str = "record-1";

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
    /// With where to put a copy for dependents: the next job may take the files themselves.
    workspace: Option<(Named, Option<PathBuf>)>,
}

impl Leftovers {
    pub fn open(directory: PathBuf) -> Self {
        let saved = fs::read(directory.join(RECORD)).ok();
        let record = saved
            .and_then(|bytes| postcard::from_bytes(&bytes).ok())
            .unwrap_or_default();
        Self {
            directory,
            record,
            workspace: None,
        }
    }

    pub fn of_workspace(named: Named, copy: Option<PathBuf>) -> Self {
        let leftovers = Self::open(named.directory.clone());
        Self {
            workspace: Some((named, copy)),
            ..leftovers
        }
    }

    pub fn is_a_workspace(&self) -> bool {
        self.workspace.is_some()
    }

    pub fn last_view(&self) -> Option<usize> {
        self.record.view.as_ref().map(|(number, _)| *number)
    }

    /// Keeps only what was there before the job ran.
    pub fn put_back(self, view: &mut Lease) {
        let roots = self.record.roots.clone();
        let _ = self.move_out_of(view, roots);
    }

    pub fn move_into(
        &mut self,
        view: &mut Mirror,
        products: &[RepoPath],
        from_needs: &[Handed],
    ) -> Result<()> {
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
        // In a workspace they may be the work of an earlier job.
        let stale = products.iter().chain(
            self.record
                .roots
                .iter()
                .filter(|root| products.iter().any(|product| root.is_within(product))),
        );
        for path in stale.filter(|_| self.workspace.is_none()) {
            if is_vacant(view, path) {
                view.tree.remove_all(path)?;
                view.tree.forget_handles();
            }
        }
        let mut received = BTreeSet::new();
        for Handed(directory) in from_needs {
            let mut source = Tree::open(&directory.join("tree"), Spelling::Encoded)?;
            let entries = list(&source, |path| is_vacant(view, path))?;
            received.extend(
                entries
                    .iter()
                    .filter(|(_, found)| !found.is_dir())
                    .map(|(path, _)| path.clone()),
            );
            copy_all(&mut source, &mut view.tree, &entries)
                .context("cannot copy the files that its needs left")?;
        }
        // What one job of a workspace has received stays for the next.
        if self.is_a_workspace() {
            received.clear();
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
        let Some((_claim, copy)) = self.workspace else {
            return Ok(Some(Handed(self.directory)));
        };
        if let Some(tree) = copy.as_ref().map(|copy| copy.join("tree")) {
            remove_tree(&tree)?;
            dirs::create_private(&tree)?;
            let entries = list(&kept, |_| true)?;
            copy_all(
                &mut kept,
                &mut Tree::open(&tree, Spelling::Encoded)?,
                &entries,
            )?;
        }
        Ok(copy.map(Handed))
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

fn list(
    source: &Tree,
    is_wanted: impl Fn(&RepoPath) -> bool,
) -> io::Result<Vec<(RepoPath, Metadata)>> {
    let mut entries = Vec::new();
    walk(source.root(), Owner::Pinfold, |name, found| {
        let path = str::from_utf8(name).ok().and_then(RepoPath::from_encoded);
        entries.extend(path.filter(&is_wanted).map(|path| (path, found.clone())));
        true
    })?;
    Ok(entries)
}

fn copy_all(
    source: &mut Tree,
    view: &mut Tree,
    entries: &[(RepoPath, Metadata)],
) -> io::Result<()> {
    for (path, found) in entries {
        if !view
            .metadata(path)?
            .is_some_and(|present| is_copy_of(&present, found))
        {
            view.remove_all(path)?;
            view.forget_handles();
            copy(source, view, path, found)?;
        }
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

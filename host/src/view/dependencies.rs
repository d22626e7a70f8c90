//! Shows the work tree's installed packages in a view, without copying them.
//!
//! Each entry becomes a link to the real one, which the job can read and not write. A link among
//! them is made again as it is, so that a workspace's packages are found in the view.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::content::Content;
use super::tree::{Spelling, Tree};
use super::version::Mode;
use super::walk::space_for;
use crate::dirs;
use crate::policy::{DependencyKind, dependency_kinds};
use crate::repo_path::{self, RepoPath};

const LARGEST_REWRITTEN: u64 = 64 * 1024;

#[derive(Clone)]
pub struct Dependency {
    pub path: RepoPath,
    pub kind: &'static DependencyKind,
}

/// The real directories only: a link that the repository controls opens nothing.
pub fn find_dependencies(content: &Content, root: &Path) -> Result<Vec<Dependency>> {
    let mut work_tree = Tree::open(root, Spelling::Real)?;
    let mut found = Vec::new();
    for kind in dependency_kinds() {
        let manifests = content
            .paths()
            .filter(|path| kind.beside.iter().any(|name| name == path.name()));
        for directory in manifests
            .map(RepoPath::directory)
            .chain([""])
            .collect::<BTreeSet<_>>()
        {
            let Some(path) = RepoPath::below(directory, &kind.name) else {
                continue;
            };
            let is_directory = work_tree
                .metadata(&path)
                .is_ok_and(|found| found.is_some_and(|found| found.is_dir()));
            if is_directory && content.paths_within(&path).next().is_none() {
                found.push(Dependency { path, kind });
            }
        }
    }
    Ok(found)
}

/// The directories of links, while they are in a view. Between runs they wait in `store`, with the
/// caches that tools have added.
pub struct Links {
    store: PathBuf,
    roots: Vec<RepoPath>,
    /// The space that the links take, which the job is not charged for.
    pub bytes: u64,
}

impl Links {
    pub fn move_in(
        dependencies: &[Dependency],
        store: PathBuf,
        root: &Path,
        (view, view_path): (&mut Tree, &Path),
    ) -> Result<Self> {
        dirs::create_private(&store)?;
        let mut kept = Tree::open(&store, Spelling::Encoded)?;
        let mut linker = Linker {
            real: Tree::open(root, Spelling::Real)?,
            root,
            view,
            view_path,
            bytes: 0,
        };
        for Dependency { path, kind } in dependencies {
            linker.view.remove_all(path)?;
            if kept.metadata(path)?.is_some_and(|found| found.is_dir()) {
                kept.move_to(linker.view, path)?;
            }
            linker.view.forget_handles();
            linker
                .refresh(path, "", kind)
                .with_context(|| format!("cannot show {path} in the view"))?;
        }
        Ok(Self {
            store,
            roots: dependencies
                .iter()
                .map(|dependency| dependency.path.clone())
                .collect(),
            bytes: linker.bytes,
        })
    }

    pub fn move_out(self, view: &mut Tree) -> io::Result<()> {
        let mut kept = Tree::open(&self.store, Spelling::Encoded)?;
        view.forget_handles();
        for root in &self.roots {
            kept.remove_all(root)?;
            if view.metadata(root)?.is_some() {
                view.move_to(&mut kept, root)?;
            }
        }
        Ok(())
    }
}

struct Linker<'a> {
    real: Tree,
    root: &'a Path,
    view: &'a mut Tree,
    view_path: &'a Path,
    bytes: u64,
}

impl Linker<'_> {
    /// `inner` is the path of `directory` below the dependency directory, with a final slash.
    fn refresh(
        &mut self,
        directory: &RepoPath,
        inner: &str,
        kind: &DependencyKind,
    ) -> io::Result<()> {
        if !self
            .view
            .metadata(directory)?
            .is_some_and(|found| found.is_dir())
        {
            self.view.remove_all(directory)?;
            self.view.create_directory(directory)?;
        }
        let mut names = BTreeSet::new();
        for entry in self.real.open_directory(directory)?.entries()? {
            let entry = entry?;
            let name = repo_path::encode(entry.file_name().as_bytes());
            let (inner, file_type) = (format!("{inner}{name}"), entry.file_type()?);
            let Some(path) =
                RepoPath::below(directory.as_str(), &name).filter(|_| !kind.unlinked.cover(&inner))
            else {
                continue;
            };
            self.bytes += space_for(0);
            if file_type.is_dir() && kind.opened.cover(&inner) {
                self.refresh(&path, &(inner + "/"), kind)?;
            } else if file_type.is_symlink() {
                let target = self.real.link_target(&path)?;
                self.link(&path, &self.in_view(&target))?;
            } else if !(file_type.is_file()
                && kind.rewritten.cover(&inner)
                && self.rewrite(&path)?)
            {
                self.link(
                    &path,
                    &self.root.join(path.to_os_string()).to_string_lossy(),
                )?;
            }
            names.insert(name);
        }
        self.unlink_all_but(&names, directory)
    }

    fn in_view(&self, text: &str) -> String {
        let (root, view) = (
            self.root.to_string_lossy(),
            self.view_path.to_string_lossy(),
        );
        let mut rewritten = String::new();
        let mut pieces = text.split(&*root);
        rewritten.extend(pieces.next());
        for after in pieces {
            // `/src/app` is not a part of `/src/app-tools`.
            let is_whole =
                !after.starts_with(|next: char| next.is_alphanumeric() || "-_.".contains(next));
            rewritten.extend([if is_whole { &*view } else { &*root }, after]);
        }
        rewritten
    }

    fn link(&mut self, path: &RepoPath, target: &str) -> io::Result<()> {
        if self.view.link_target(path).ok().as_deref() != Some(target) {
            self.view.remove_all(path)?;
            self.view.create_symlink(path, target)?;
        }
        Ok(())
    }

    /// Returns false for a file that is not a small text.
    fn rewrite(&mut self, path: &RepoPath) -> io::Result<bool> {
        let (mut file, found) = self.real.open_file(path)?;
        let mut text = String::new();
        if found.len() > LARGEST_REWRITTEN
            || file.read_to_string(&mut text).is_err()
            || text.contains('\0')
        {
            return Ok(false);
        }
        self.bytes += found.len();
        self.view.remove_all(path)?;
        let text = self.in_view(&text);
        self.view
            .create_file(path, Mode::plain(Mode::of(&found).is_executable()))?
            .write_all(text.as_bytes())?;
        Ok(true)
    }

    /// Removes the links to packages that have gone. What tools have added stays.
    fn unlink_all_but(&mut self, names: &BTreeSet<String>, directory: &RepoPath) -> io::Result<()> {
        let opened = self.view.open_directory(directory)?;
        for entry in opened.entries()?.collect::<io::Result<Vec<_>>>()? {
            let name = entry.file_name();
            let is_stale = entry.file_type()?.is_symlink() || name.as_bytes().ends_with(b".pth");
            if is_stale && !names.contains(&*name.to_string_lossy()) {
                opened.remove_file(name)?;
            }
        }
        Ok(())
    }
}

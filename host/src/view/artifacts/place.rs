//! Puts artifacts where they are wanted: in a view, in the work tree, or in a directory of the user's.

use std::cell::LazyCell;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::{Bundle, check};
use crate::dirs::UserDirs;
use crate::git::Checkout;
use crate::policy::Standing;
use crate::repo_path::RepoPath;
use crate::text::list;
use crate::view::apply::WorkTree;
use crate::view::content::Content;
use crate::view::journal::{AttemptId, Deed, Journal};
use crate::view::reader::{Item, Reader};
use crate::view::tree::{Spelling, Tree, digest_of};
use crate::view::version::{Change, Mode, Version};
use crate::view::workspace::Workspace;
use crate::workflow::JobName;

/// Outside the sandbox, a file is executable only on the word of a trusted job.
fn for_the_user(version: &Version, standing: Standing) -> Version {
    match *version {
        Version::File { digest, mode } if standing == Standing::Unknown => Version::File {
            digest,
            mode: mode.with_execute(false),
        },
        _ => version.clone(),
    }
}

impl Bundle {
    /// As a part of the content, so that they do not count as the job's changes.
    pub(in crate::view) fn lay_over(&self, content: &Content) -> Content {
        let mut content = content.clone();
        for (path, version, _) in self.files() {
            let change = Change {
                path: path.clone(),
                before: None,
                after: Some(version.clone()),
                own: true,
            };
            content.accept(&change, &self.blobs, None);
        }
        content
    }

    /// The changes that would put it in `tree`.
    fn changes_to(&self, tree: &mut Tree) -> Result<Vec<(Change, Standing)>> {
        let mut changes = Vec::new();
        for (path, version, standing) in self.files() {
            let before = tree.version(path, digest_of)?.map(|(found, _)| found);
            let after = Some(for_the_user(version, standing));
            if before.as_ref() != Some(version) && before != after {
                changes.push((
                    Change {
                        path: path.clone(),
                        own: before.is_none(),
                        before,
                        after,
                    },
                    standing,
                ));
            }
        }
        Ok(changes)
    }

    /// Replaces nothing.
    pub fn extract(&self, directory: &Path, dirs: &UserDirs) -> Result<()> {
        std::fs::create_dir_all(directory)?;
        let checkout = Checkout::at(&directory.canonicalize()?)?;
        check(self.files(), &Content::empty(), &[], (&checkout, dirs))?;
        let mut tree = Tree::open(directory, Spelling::Real)?;
        let changes = self.changes_to(&mut tree)?;
        let taken: Vec<_> = changes
            .iter()
            .filter(|(change, _)| change.before.is_some())
            .map(|(change, _)| &change.path)
            .collect();
        ensure!(
            taken.is_empty(),
            "it already has another {}; choose an empty directory",
            list(taken)
        );
        for (Change { path, after, .. }, _) in &changes {
            let written = match after {
                Some(Version::File { digest, mode }) => {
                    tree.replace_file(path, *mode, self.blobs.open(*digest)?)
                }
                Some(Version::Symlink { target }) => tree.create_symlink(path, target),
                _ => tree.create_directory(path),
            };
            written.with_context(|| format!("cannot write {path}"))?;
        }
        Ok(())
    }
}

impl Workspace<'_> {
    /// Each file is judged by the standing of the job that made it.
    pub fn check_artifacts(&self, bundle: &Bundle, pinned: &[RepoPath]) -> Result<()> {
        check(
            bundle.files(),
            &self.content(),
            pinned,
            (self.checkout, self.dirs),
        )
    }

    /// The work tree never had the artifacts that a job has edited. So each change to one becomes a
    /// change to what the job would have been shown without it, and is judged as that.
    pub(in crate::view) fn rebase(
        &self,
        changes: &mut Vec<Change>,
        shown: &Content,
        beneath: &Content,
    ) -> Result<()> {
        let mut reader = Reader::new(beneath, &self.checkout.root)?;
        for change in changes
            .iter_mut()
            .filter(|change| shown.is_laid_over(beneath, &change.path))
        {
            change.before = match reader.read(&change.path) {
                Ok(Item::File {
                    file,
                    is_executable,
                }) => Some(Version::File {
                    digest: self.journal()?.blobs().put(file)?,
                    mode: Mode::plain(is_executable),
                }),
                Ok(Item::Link(target)) => Some(Version::Symlink { target }),
                Ok(Item::Directory) => Some(Version::Directory),
                Err(error) if error.kind() == ErrorKind::NotFound => None,
                Err(error) => {
                    return Err(error).with_context(|| format!("cannot read {}", change.path));
                }
            };
            change.own = change.before.is_none();
        }
        changes.retain(|change| change.before != change.after);
        Ok(())
    }

    /// For a job that works in place. Returns the user's files that it has replaced, for undo to restore.
    pub fn put_in_work_tree(
        &self,
        bundle: &Bundle,
        job: &JobName,
        attempt: AttemptId,
    ) -> Result<Vec<RepoPath>> {
        let (content, mut work_tree) = (
            self.content(),
            WorkTree::lock(&self.checkout.root, self.dirs)?,
        );
        let own_files = LazyCell::new(|| Journal::own_files(self.dirs, &self.checkout.root));
        let mut changes = Vec::new();
        for (mut change, standing) in bundle.changes_to(&mut work_tree.tree)? {
            let path = &change.path;
            let digest = change.before.as_ref().and_then(Version::digest);
            change.own |= digest.is_some_and(|digest| own_files.contains(&(path.clone(), digest)));
            let may_replace =
                change.own || (standing == Standing::Trusted && !content.is_tracked(path));
            ensure!(
                may_replace,
                "it would overwrite your {path}; move that away, or run the job in the sandbox"
            );
            changes.push(change);
        }
        if changes.is_empty() {
            return Ok(Vec::new());
        }
        let journal = self.journal()?;
        for digest in changes
            .iter()
            .filter_map(|change| change.after.as_ref()?.digest())
        {
            journal.blobs().put(bundle.blobs.open(digest)?)?;
        }
        let conflicts = work_tree.apply(
            &changes,
            Deed::Apply {
                job: job.clone(),
                attempt: Some(attempt),
            },
            &journal,
        )?;
        ensure!(
            conflicts.is_empty(),
            "something else is in the way of {}",
            list(&conflicts)
        );
        Ok(changes
            .into_iter()
            .filter(|change| !change.own)
            .map(|change| change.path)
            .collect())
    }
}

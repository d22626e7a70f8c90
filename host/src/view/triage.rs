//! Sorts what a job changed in its view: for the work tree, for its cache, or for nobody.

use std::collections::{BTreeSet, HashSet};

use anyhow::{Context, Result};

use super::content::Content;
use super::mirror::{Difference, Mirror};
use super::tree::{Spelling, Tree, digest_of};
use super::version::{Change, Mode, Version};
use crate::git::Checkout;
use crate::policy::is_surely_installed;
use crate::repo_path::RepoPath;
use crate::workflow::Patterns;

/// The paths that a job may change in the work tree.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    Writes(&'a Patterns),
    /// Sorted.
    Selected(&'a [RepoPath]),
    NotIgnored,
    Nothing,
}

#[derive(Default)]
pub struct Triage {
    pub in_scope: Vec<Change>,
    pub left: Vec<RepoPath>,
    /// Each of these holds only files that are kept for later.
    pub kept: Vec<RepoPath>,
}

/// `keeps_all` is for a workspace, where new files stay even if git does not ignore them.
pub fn triage(
    view: &mut Mirror,
    (scope, keeps_all): (Scope<'_>, bool),
    content: &Content,
    checkout: &Checkout,
) -> Result<Triage> {
    let mut differences = view.differences()?;
    // A new directory that holds something is made along with that.
    let parents: HashSet<_> = differences
        .iter()
        .map(|difference| difference.path.directory().to_owned())
        .collect();
    differences.retain(|difference| {
        difference.placed.is_some() || !parents.contains(difference.path.as_str())
    });
    let ignored = ignored_among(&differences, content, checkout)?;
    let (mut sorted, mut kept) = (Triage::default(), Vec::new());
    for difference in differences {
        let is_installed =
            is_surely_installed(difference.path.as_str()) && !content.is_tracked(&difference.path);
        let is_ignored = is_installed || ignored.contains(&question_for(&difference));
        let is_in_scope = match scope {
            Scope::Writes(patterns) if is_about_a_directory(&difference) => {
                patterns.matches_directory(difference.path.as_str())
            }
            Scope::Writes(patterns) => patterns.matches_file(difference.path.as_str()),
            Scope::Selected(files) => files.binary_search(&difference.path).is_ok(),
            Scope::NotIgnored => !is_ignored,
            Scope::Nothing => false,
        };
        match difference.placed {
            None if !is_in_scope && (is_ignored || keeps_all) => kept.push(difference.path),
            None if !is_in_scope => sorted.left.push(difference.path),
            _ => match change_for(&difference, view)
                .with_context(|| format!("cannot read {}", difference.path))?
            {
                Some(change) if is_in_scope => sorted.in_scope.push(change),
                Some(change) => sorted.left.push(change.path),
                None => {}
            },
        }
    }
    sorted.kept = roots_of(kept, &sorted, view);
    Ok(sorted)
}

fn is_about_a_directory(difference: &Difference) -> bool {
    difference.is_directory
        || difference
            .placed
            .as_ref()
            .is_some_and(|placed| placed.version == Version::Directory)
}

/// git cannot tell that a path is a directory if the work tree lacks it, so it is asked about a
/// file inside.
fn question_for(difference: &Difference) -> RepoPath {
    let inside = difference
        .is_directory
        .then(|| RepoPath::below(difference.path.as_str(), "_"));
    inside.flatten().unwrap_or_else(|| difference.path.clone())
}

fn ignored_among(
    differences: &[Difference],
    content: &Content,
    checkout: &Checkout,
) -> Result<HashSet<RepoPath>> {
    let untracked = differences
        .iter()
        .filter(|difference| !content.is_tracked(&difference.path));
    let mut questions: Vec<_> = untracked.map(question_for).collect();
    let Some(repository) = checkout
        .repository
        .as_ref()
        .filter(|_| !questions.is_empty())
    else {
        return Ok(HashSet::new());
    };
    let mut work_tree = Tree::open(&checkout.root, Spelling::Real)?;
    // git refuses a path behind a link, so the link answers for it.
    let mut behind = Vec::new();
    for question in &mut questions {
        if !work_tree.has_way_to(question) {
            let link = question
                .parents()
                .rev()
                .find(|parent| work_tree.has_way_to(parent));
            behind.extend(link.map(|link| (std::mem::replace(question, link.clone()), link)));
        }
    }
    let mut ignored = repository.ignored(questions.iter())?;
    behind.retain(|(_, link)| ignored.contains(link));
    ignored.extend(behind.into_iter().map(|(path, _)| path));
    Ok(ignored)
}

fn change_for(difference: &Difference, view: &mut Mirror) -> Result<Option<Change>> {
    let placed = difference.placed.as_ref();
    let after =
        view.tree
            .version(&difference.path, digest_of)?
            .map(|(version, stamp)| match version {
                Version::File { digest, mode } => {
                    // WASI has no modes, so a tool that writes a new file and renames it drops the bit.
                    let was_replaced = placed.is_some_and(|placed| {
                        placed.version.is_executable() && placed.stamp.inode != stamp.inode
                    });
                    Version::File {
                        digest,
                        mode: Mode::plain(mode.is_executable() || was_replaced),
                    }
                }
                other => other,
            });
    let before = placed.map(|placed| placed.version.clone());
    Ok((before != after).then(|| Change {
        path: difference.path.clone(),
        own: before.is_none(),
        before,
        after,
    }))
}

/// The outermost directories that hold these files and nothing else.
fn roots_of(kept: Vec<RepoPath>, sorted: &Triage, view: &Mirror) -> Vec<RepoPath> {
    let others = sorted
        .in_scope
        .iter()
        .map(|change| &change.path)
        .chain(&sorted.left);
    let shared: HashSet<_> = others.flat_map(RepoPath::ancestors).collect();
    let is_exclusive = |parent: &RepoPath| {
        !shared.contains(parent.as_str()) && !view.placed().contains_key(parent)
    };
    let roots = kept.iter().map(|path| {
        path.parents()
            .find(is_exclusive)
            .unwrap_or_else(|| path.clone())
    });
    roots.collect::<BTreeSet<_>>().into_iter().collect()
}

//! Changes from an untrusted repository's hooks, which wait in the journal for `pinfold apply`.

use crate::checks::Mode;
use anyhow::{Result, bail};
use serde::Serialize;

use super::apply::WorkTree;
use super::content::{Content, Untracked};
use super::diff;
use super::guard::Guard;
use super::journal::{Deed, Entry, Journal};
use super::reader::Reader;
use super::settle::files_among;
use crate::dirs::UserDirs;
use crate::git::Checkout;
use crate::policy::Standing;
use crate::repo_path::RepoPath;
use crate::text::list;

#[derive(Default, Serialize)]
pub struct Applied {
    pub applied: Vec<RepoPath>,
    pub conflicts: Vec<RepoPath>,
    pub diff: String,
}

/// What `apply_waiting` would do if nothing were in its way.
pub fn preview_waiting(journal: &Journal) -> Result<Applied> {
    let changes: Vec<_> = journal
        .waiting_changes()?
        .into_iter()
        .flat_map(|(.., changes)| changes)
        .collect();
    Ok(Applied {
        applied: files_among(&changes)
            .map(|change| change.path.clone())
            .collect(),
        conflicts: Vec::new(),
        diff: diff::of_changes(files_among(&changes), &journal.blobs()),
    })
}

/// The changes are judged again, since the work tree that they would complete is another now.
pub fn apply_waiting(journal: &Journal, dirs: &UserDirs) -> Result<Applied> {
    let checkout = Checkout::at(&journal.root())?;
    let mut work_tree = WorkTree::lock(&checkout.root, dirs)?;
    let content = Content::of_work_tree(&checkout, dirs, Untracked::Shown)?;
    let mut reader = Reader::new(&content, &checkout.root)?;
    let links: Vec<_> = content
        .paths()
        .filter(|path| reader.mode(path) == Some(Mode::Symlink))
        .collect();
    let mut result = preview_waiting(journal)?;
    for (entry, job, changes) in journal.waiting_changes()? {
        let refusals = Guard::new(
            &changes,
            links.iter().copied(),
            &content,
            (&checkout, dirs, Standing::Unknown),
        )?
        .refusals(&changes);
        if !refusals.is_empty() {
            bail!(
                "refused to change {}",
                list(
                    refusals
                        .iter()
                        .map(|(path, rule)| format!("{path} ({})", rule.reason))
                )
            );
        }
        result.conflicts.extend(work_tree.apply(
            &changes,
            Deed::Apply { job, attempt: None },
            journal,
        )?);
        journal.append(&Entry {
            deed: Deed::Taken { entry },
            changes: Vec::new(),
        })?;
    }
    result.conflicts.sort();
    result
        .applied
        .retain(|path| !result.conflicts.contains(path));
    Ok(result)
}

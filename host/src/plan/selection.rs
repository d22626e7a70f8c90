//! Picks each job's files.

use std::cell::RefCell;
use std::collections::HashMap;

use anyhow::Result;
use pinfold_checks::{FileType, HEAD_LENGTH, Mode};

use super::Subject;
use crate::git::{ChangeKind, Checkout};
use crate::repo_path::RepoPath;
use crate::view::Reader;
use crate::workflow::{Builtin, Job};

pub struct Selector<'a> {
    subject: &'a Subject,
    reader: RefCell<Reader<'a>>,
    modes: HashMap<&'a RepoPath, Option<Mode>>,
    heads: RefCell<HashMap<&'a RepoPath, Vec<u8>>>,
}

impl<'a> Selector<'a> {
    pub fn new(subject: &'a Subject, checkout: &Checkout) -> Result<Self> {
        let mut reader = Reader::new(&subject.content, &checkout.root)?;
        reader.prepare(
            subject
                .candidates
                .iter()
                .flatten()
                .filter(|path| subject.content.differs_from_work_tree(path)),
        )?;
        Ok(Self {
            subject,
            reader: reader.into(),
            modes: HashMap::new(),
            heads: RefCell::default(),
        })
    }

    /// With a `check`, only the files that it applies to.
    pub fn select(&mut self, job: &Job, check: Option<&Builtin>) -> Vec<RepoPath> {
        let Subject {
            content,
            candidates,
            ..
        } = self.subject;
        let all = candidates
            .is_none()
            .then(|| content.paths())
            .into_iter()
            .flatten();
        let by_name = candidates
            .iter()
            .flatten()
            .chain(all)
            .filter(|path| job.selects_name(path));
        by_name
            .filter(|path| self.has_wanted_type(job, check, path))
            .cloned()
            .collect()
    }

    fn has_wanted_type(&mut self, job: &Job, check: Option<&Builtin>, path: &'a RepoPath) -> bool {
        let Some(mode) = *self
            .modes
            .entry(path)
            .or_insert_with(|| self.reader.get_mut().mode(path))
        else {
            return false;
        };
        let head = || {
            self.heads
                .borrow_mut()
                .entry(path)
                .or_insert_with(|| self.reader.borrow_mut().head(path, HEAD_LENGTH))
                .clone()
        };
        admits(job, check, &FileType::new(path.as_str(), mode, &head))
    }

    /// Whether the change deletes a file that the job would have selected.
    pub fn loses_a_file(&self, job: &Job) -> bool {
        let mut deleted = self
            .subject
            .changes
            .iter()
            .flatten()
            .filter(|change| change.kind == ChangeKind::Deleted);
        deleted.any(|change| {
            let mode = change.old.as_ref().map_or(Mode::File, |old| old.mode);
            job.selects_name(&change.path)
                && admits(
                    job,
                    job.builtin(),
                    &FileType::new(change.path.as_str(), mode, &Vec::new),
                )
        })
    }
}

/// Links and submodules are selected only on request, since most tools choke on them.
fn admits(job: &Job, check: Option<&Builtin>, file: &FileType<'_>) -> bool {
    let is_wanted_kind = match check {
        Some(builtin) => builtin.check.applies_to(file),
        None => file.has("file") || !job.selection.types.is_empty(),
    };
    is_wanted_kind && job.selection.admits_type(file)
}

//! Picks each job's files.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use crate::checks::{FileType, HEAD_LENGTH, Mode};
use anyhow::{Result, ensure};

use super::Subject;
use crate::git::{ChangeKind, Checkout, Repository};
use crate::repo_path::RepoPath;
use crate::view::Reader;
use crate::workflow::{Builtin, FileSource, Job, JobName};

/// For all of a plan's regular expressions together.
const TIME_FOR_REGEXES: Duration = Duration::from_secs(10);

pub struct Selector<'a> {
    subject: &'a Subject,
    reader: Rc<RefCell<Reader<'a>>>,
    /// In the order in which they were first asked about. Nothing for what is no file.
    types: Vec<(&'a RepoPath, Option<FileType<'a>>)>,
    positions: HashMap<&'a RepoPath, usize>,
    /// Jobs go through the same files in the same order, which spares a look-up.
    likely_next: usize,
    repository: Option<&'a Repository>,
    /// The staged and the pushed files, once a job has asked for them.
    listed: [Option<Vec<&'a RepoPath>>; 2],
    time_spent: Duration,
    /// The job whose regular expressions were given up on.
    too_slow: Option<JobName>,
}

impl<'a> Selector<'a> {
    pub fn new(subject: &'a Subject, checkout: &'a Checkout) -> Result<Self> {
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
            reader: Rc::new(reader.into()),
            types: Vec::new(),
            positions: HashMap::new(),
            likely_next: 0,
            repository: checkout.repository.as_ref(),
            listed: [None, None],
            time_spent: Duration::ZERO,
            too_slow: None,
        })
    }

    /// Call before [`Self::select`], for a job that may draw from other files than the run's.
    pub fn prepare_for(&mut self, job: &Job) -> Result<()> {
        let Some(slot) = [FileSource::Staged, FileSource::Pushed]
            .iter()
            .position(|source| *source == job.selection.source)
        else {
            return Ok(());
        };
        let list = |repository: &Repository| match job.selection.source {
            FileSource::Staged => repository.staged(),
            _ => (repository.commit_named("HEAD")?).map_or(Ok(Vec::new()), |commit| {
                repository.pushed(&commit, None, None)
            }),
        };
        if self.listed[slot].is_none() {
            let changes = self.repository.map(list).transpose()?.unwrap_or_default();
            self.listed[slot] =
                Some(self.among_content(changes.into_iter().map(|change| change.path)));
        }
        Ok(())
    }

    fn among_content(&self, paths: impl Iterator<Item = RepoPath>) -> Vec<&'a RepoPath> {
        let content = &self.subject.content;
        let mut found: Vec<_> = paths.filter_map(|path| content.path_like(&path)).collect();
        found.sort();
        found.dedup();
        found
    }

    /// With a `check`, only the files that it applies to. Empty while a command has yet to list them.
    pub fn select(&mut self, job: &Job, check: Option<&Builtin>) -> Vec<RepoPath> {
        let candidates = match &job.selection.source {
            source if self.subject.is_chosen || *source == FileSource::Event => {
                self.subject.paths().collect()
            }
            FileSource::Staged => self.listed[0].clone().unwrap_or_default(),
            FileSource::Pushed => self.listed[1].clone().unwrap_or_default(),
            FileSource::Command(_) => Vec::new(),
            FileSource::All | FileSource::Event => self.subject.content.paths().collect(),
        };
        self.filter(candidates, job, check)
    }

    pub fn select_among(
        &mut self,
        paths: &[RepoPath],
        job: &Job,
        check: Option<&Builtin>,
    ) -> Vec<RepoPath> {
        self.filter(self.among_content(paths.iter().cloned()), job, check)
    }

    fn filter(
        &mut self,
        candidates: Vec<&'a RepoPath>,
        job: &Job,
        check: Option<&Builtin>,
    ) -> Vec<RepoPath> {
        let is_wanted = |path: &&'a RepoPath| {
            self.has_wanted_name(job, path) && self.has_wanted_type(job, check, path)
        };
        candidates.into_iter().filter(is_wanted).cloned().collect()
    }

    fn has_wanted_name(&mut self, job: &Job, path: &RepoPath) -> bool {
        let lists = [&job.defaults.regexes, &job.selection.regexes];
        let fits_globs = job.selects_name(path) && self.too_slow.is_none();
        if !fits_globs || lists.iter().all(|regexes| regexes.is_empty()) {
            return fits_globs;
        }
        let started = Instant::now();
        let verdict = lists.iter().try_fold(true, |fits, regexes| {
            Some(fits && regexes.admit(path.as_str())?)
        });
        self.time_spent += started.elapsed();
        if verdict.is_none() || self.time_spent > TIME_FOR_REGEXES {
            self.too_slow = Some(job.name.clone());
        }
        verdict == Some(true)
    }

    /// Whether every selection is whole. A check must not be skipped for want of time.
    pub fn finish(self) -> Result<()> {
        let job = self.too_slow.map(|job| job.to_string());
        ensure!(
            job.is_none(),
            "the regular expressions of job `{}` take too long; make them simpler",
            job.unwrap_or_default()
        );
        Ok(())
    }

    fn has_wanted_type(&mut self, job: &Job, check: Option<&Builtin>, path: &'a RepoPath) -> bool {
        let position = match self.types.get(self.likely_next) {
            Some((known, _)) if std::ptr::eq(*known, path) => self.likely_next,
            _ => *self.positions.entry(path).or_insert(self.types.len()),
        };
        if position == self.types.len() {
            let (mode, reader) = (self.reader.borrow_mut().mode(path), Rc::clone(&self.reader));
            let head = move || reader.borrow_mut().head(path, HEAD_LENGTH);
            self.types.push((
                path,
                mode.map(|mode| FileType::new(path.as_str(), mode, head)),
            ));
        }
        self.likely_next = (position + 1) % self.types.len();
        (self.types[position].1.as_ref()).is_some_and(|file| admits(job, check, file))
    }

    /// Whether the change deletes a file that the job would have selected.
    pub fn loses_a_file(&mut self, job: &Job) -> bool {
        let subject = self.subject;
        let mut deleted = subject
            .changes
            .iter()
            .flatten()
            .filter(|change| change.kind == ChangeKind::Deleted);
        deleted.any(|change| {
            let mode = change.old.as_ref().map_or(Mode::File, |old| old.mode);
            self.has_wanted_name(job, &change.path)
                && admits(
                    job,
                    job.builtin(),
                    &FileType::new(change.path.as_str(), mode, Vec::new),
                )
        })
    }
}

/// Links and submodules are selected only on request, since most tools choke on them.
fn admits(job: &Job, check: Option<&Builtin>, file: &FileType<'_>) -> bool {
    let is_wanted_kind = match check.filter(|_| !job.selection.drops_own_filter) {
        Some(builtin) => builtin.check.applies_to(file),
        None => file.has("file") || job.selection.names_types(),
    };
    is_wanted_kind && job.selection.admits_type(file)
}

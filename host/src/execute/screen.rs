//! Finds the files that built-ins pass as they are, reading each file once for all of them.
//!
//! The checks get the bytes as their input, in instances that can open nothing. Only a file that a
//! check does not pass here is put in a view, where the check's own job judges or fixes it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::attempt::Attempt;
use crate::digest::Digest;
use crate::plan::PlannedJob;
use crate::repo_path::RepoPath;
use crate::sandbox::{BareGuest, Errand, Own, STACK};
use crate::sync::{PROCESSORS, Unpoisoned};
use crate::view::{CheckKey, Content, Reader, Verdicts};
use crate::workflow::JobName;

/// One bit for each check.
type Mask = u64;

const FILES_AT_A_TIME: usize = 128;
const BYTES_AT_A_TIME: usize = 4 << 20;
const TIME_FOR_A_BATCH: Duration = Duration::from_secs(10);

/// What has been found for the jobs that have yet to ask.
#[derive(Default)]
pub struct Screenings {
    /// Of the content that these hold for.
    generation: Option<u64>,
    waiting: HashMap<JobName, Screened>,
    served: Vec<JobName>,
}

/// The files that are in doubt, and whether all was known before this run.
pub type Screened = (Vec<RepoPath>, bool);

struct Screen<'a> {
    attempt: &'a Attempt<'a>,
    content: &'a Content,
    guest: &'a BareGuest,
    verdicts: &'a Verdicts,
    keys: Vec<CheckKey>,
    /// The checks with their options, as the guest reads them.
    header: String,
}

struct File<'a> {
    path: &'a RepoPath,
    doubtful: Mask,
    /// The checks whose verdict no earlier run had left.
    fresh: Mask,
}

impl Attempt<'_> {
    pub fn screen(&self) -> Result<Screened> {
        let (run, content) = (self.run, self.run.workspace.content());
        let name = &self.planned.job.name;
        let mut state = run.screenings.unpoisoned();
        let is_of_the_plan = self.frame.call.is_none();
        if !is_of_the_plan
            || state.generation != Some(content.generation())
            || !state.waiting.contains_key(name)
        {
            let is_to_come = |other: &&PlannedJob| {
                other.is_screened()
                    && other.is_background == self.planned.is_background
                    && !(other.is_kept
                        || other.job.is_handler
                        || other.job.name == *name
                        || state.served.contains(&other.job.name))
            };
            let others = run
                .plan
                .jobs
                .iter()
                .filter(|_| is_of_the_plan)
                .filter(is_to_come);
            let jobs: Vec<_> = [&*self.planned]
                .into_iter()
                .chain(others)
                .take(Mask::BITS as usize)
                .collect();
            let mut found = self.screen_for(&jobs, &content)?;
            if !is_of_the_plan {
                return Ok(found.swap_remove(0));
            }
            state.waiting = jobs
                .iter()
                .map(|planned| planned.job.name.clone())
                .zip(found)
                .collect();
            state.generation = Some(content.generation());
        }
        state.served.push(name.clone());
        Ok(state.waiting.remove(name).unwrap_or_default())
    }

    fn screen_for(&self, jobs: &[&PlannedJob], content: &Content) -> Result<Vec<Screened>> {
        let builtins = jobs.iter().filter_map(|planned| planned.job.builtin());
        let checks: Vec<_> = builtins
            .map(|builtin| json!([builtin.id, builtin.with]))
            .collect();
        // A job that is not to be cached gets a key that no other run has.
        let key_of = |(check, planned): (&serde_json::Value, &&PlannedJob)| {
            let run = if planned.job.cache == Some(false) {
                self.run.id.0.as_str()
            } else {
                ""
            };
            CheckKey::of(Digest::of_parts([
                Own::Checks.digests(),
                &check.to_string(),
                run,
            ]))
        };
        let announce = |activity: &str| self.run.observer.job_preparing(&self.name, activity);
        let screen = Screen {
            guest: self
                .run
                .engine()?
                .load_bare(Own::Checks, &self.brake, &announce)?,
            verdicts: &self.run.verdicts,
            keys: checks.iter().zip(jobs).map(key_of).collect(),
            header: format!("{}\n", json!(checks)),
            attempt: self,
            content,
        };
        let mut found: Vec<Screened> = vec![(Vec::new(), true); jobs.len()];
        for File {
            path,
            doubtful,
            fresh,
        } in screen.all(&wanted_by(jobs))?
        {
            for (position, (files, is_cached)) in found.iter_mut().enumerate() {
                files.extend((doubtful >> position & 1 == 1).then(|| path.clone()));
                *is_cached &= fresh >> position & 1 == 0;
            }
        }
        self.brake.check()?;
        found.iter_mut().for_each(|(files, _)| files.sort());
        Ok(found)
    }
}

/// Each file once, with the jobs that have selected it.
fn wanted_by<'a>(jobs: &[&'a PlannedJob]) -> Vec<(&'a RepoPath, Mask)> {
    let of_job = |(position, planned): (usize, &&'a PlannedJob)| {
        planned
            .files
            .iter()
            .flatten()
            .map(move |path| (path, 1 << position))
    };
    let mut wanted: Vec<(_, Mask)> = jobs.iter().enumerate().flat_map(of_job).collect();
    wanted.sort_by_key(|(path, _)| *path);
    wanted.dedup_by(|(path, mask), (earlier, all)| {
        *all |= if path == earlier { *mask } else { 0 };
        path == earlier
    });
    wanted
}

impl<'a> Screen<'a> {
    fn all(&self, wanted: &[(&'a RepoPath, Mask)]) -> Result<Vec<File<'a>>> {
        let (chunks, next) = (
            Vec::from_iter(wanted.chunks(FILES_AT_A_TIME)),
            AtomicUsize::new(0),
        );
        let work = || {
            let mut reader = Reader::new(self.content, &self.attempt.run.setting.checkout.root)?;
            let mut files = Vec::new();
            while let Some(chunk) = chunks
                .get(next.fetch_add(1, Ordering::Relaxed))
                .filter(|_| self.attempt.brake.check().is_ok())
            {
                self.chunk(chunk, &mut reader, &mut files);
            }
            anyhow::Ok(files)
        };
        let threads = PROCESSORS.min(chunks.len());
        thread::scope(|scope| {
            let start = |_| {
                thread::Builder::new()
                    .stack_size(STACK)
                    .spawn_scoped(scope, work)
                    .ok()
            };
            let helpers: Vec<_> = (1..threads).filter_map(start).collect();
            let mut files = work()?;
            for helper in helpers {
                files.extend(
                    helper
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
                );
            }
            Ok(files)
        })
    }

    fn keys_in(&self, mask: Mask) -> impl Iterator<Item = CheckKey> {
        self.keys
            .iter()
            .enumerate()
            .filter(move |(position, _)| mask >> position & 1 == 1)
            .map(|(_, key)| *key)
    }

    fn chunk(
        &self,
        wanted: &[(&'a RepoPath, Mask)],
        reader: &mut Reader<'_>,
        files: &mut Vec<File<'a>>,
    ) {
        let (mut input, mut asked, mut bytes) =
            (self.header.clone().into_bytes(), Vec::new(), Vec::new());
        for &(path, mask) in wanted {
            let recalled = self
                .verdicts
                .recall(path, &self.keys, mask, reader, &mut bytes);
            let doubtful = mask & !recalled.passed;
            files.push(File {
                path,
                doubtful,
                fresh: mask & !recalled.passed_before,
            });
            if let Some(version) = recalled.read.filter(|_| doubtful != 0) {
                input.extend(doubtful.to_le_bytes());
                for part in [path.as_str().as_bytes(), &bytes] {
                    input.extend((part.len() as u32).to_le_bytes());
                    input.extend_from_slice(part);
                }
                asked.push((files.len() - 1, version));
            }
            let is_last = wanted
                .last()
                .is_some_and(|(last, _)| std::ptr::eq(*last, path));
            if !asked.is_empty() && (is_last || input.len() > BYTES_AT_A_TIME) {
                let answers = self.ask(std::mem::replace(
                    &mut input,
                    self.header.clone().into_bytes(),
                ));
                for ((position, version), passed) in asked.drain(..).zip(answers) {
                    let file = &mut files[position];
                    self.verdicts.remember(
                        file.path,
                        version,
                        self.keys_in(file.doubtful & passed),
                    );
                    file.doubtful &= !passed;
                }
            }
        }
    }

    /// For each file, the checks that pass it. If the guest gives no answer, all stay in doubt.
    fn ask(&self, input: Vec<u8>) -> Vec<Mask> {
        let errand = Errand {
            arguments: ["checks", "--screen"].map(str::to_owned).into(),
            input: input.into(),
            ..self.attempt.errand(TIME_FOR_A_BATCH)
        };
        let printed: Vec<_> = self
            .guest
            .run(errand)
            .into_iter()
            .flatten()
            .flat_map(|(_, bytes)| bytes)
            .collect();
        printed
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(Mask::from_le_bytes)
            .collect()
    }
}

//! The result cache for strict jobs with `cache = true`. A result is kept under a digest of all
//! that the job can see, in its repository's own part of the cache.

use std::cmp::Reverse;
use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, Stage};
use super::outcome::Outcome;
use super::wind_up::Site;
use crate::digest::Digest;
use crate::dirs;
use crate::record::{JobDetails, JobStatus};
use crate::sandbox::{Output, Own, Stream};
use crate::text::json;
use crate::trust::digest_of_definition;
use crate::workflow::{Action, Contexts, Isolation, Place};

/// Enough to switch between a few branches.
const KEPT_FOR_A_JOB: usize = 8;

#[derive(Serialize, Deserialize)]
struct Stored {
    status: JobStatus,
    reason: Option<String>,
    exit_code: Option<i32>,
    log: String,
    details: JobDetails,
    documents: Vec<String>,
}

pub struct Memo {
    directory: PathBuf,
    file: PathBuf,
}

impl Memo {
    /// Nothing if this attempt is not to be cached.
    pub fn of(
        attempt: &Attempt<'_>,
        stage: &Stage,
        site: &Site,
        contexts: &Contexts,
    ) -> Result<Option<Self>> {
        let (run, job) = (attempt.run, &attempt.planned.job);
        // A grant from outside may have let it see more than its file says.
        let is_wanted = job.cache == Some(true)
            && !run.options.skips_cache
            && job.place == Place::Sandbox(Isolation::Strict)
            && job.allow.read.is_empty()
            && attempt.number == 1;
        let Some(tenancy) = site.tenancy().filter(|_| is_wanted) else {
            return Ok(None);
        };
        // A module that git ignores is taken from the work tree.
        let modules = job.actions().filter_map(Action::module).map(|path| {
            let file =
                dirs::open_regular_below(&run.setting.checkout.root, path.to_os_string().as_ref());
            file.and_then(|file| Digest::while_copying(file, std::io::sink()))
                .ok()
        });
        let seen = [
            json(&[
                env!("CARGO_PKG_VERSION"),
                Own::Shell.digests(),
                Own::Checks.digests(),
            ]),
            json(&[digest_of_definition(job), tenancy.digest()?]),
            json(&modules.collect::<Vec<_>>()),
            json(&(contexts.all(), &stage.capabilities.environment)),
            json(&(
                &stage.files,
                &attempt.planned.files_of_checks,
                &run.plan.event,
                &run.options.arguments,
            )),
            json(&run.options.input.as_ref().map(Digest::of)),
            json(
                &stage
                    .message
                    .as_ref()
                    .map(|message| Digest::of(&message.original)),
            ),
        ];
        let directory = run.workspace.results(Digest::of(attempt.name.as_str()));
        Ok(Some(Self {
            file: directory.join(Digest::of_parts(seen).to_string()),
            directory,
        }))
    }

    pub fn replay(&self, attempt: &Attempt<'_>, stage: &Stage) -> Result<Option<Outcome>> {
        let Some(mut stored) = fs::read(&self.file)
            .ok()
            .and_then(|bytes| serde_json::from_slice::<Stored>(&bytes).ok())
        else {
            stage.output.keep_transcript();
            return Ok(None);
        };
        let _ = fs::File::open(&self.file).and_then(|file| file.set_modified(SystemTime::now()));
        attempt
            .run
            .kept
            .admit_outputs(&mut stored.details.outputs)?;
        attempt
            .run
            .kept
            .admit_text(json(&(&stored.details.findings, &stored.documents)).len())?;
        stage.output.write(Stream::Stdout, stored.log.as_bytes());
        stage.output.finish();
        Ok(Some(Outcome {
            status: stored.status,
            reason: stored.reason,
            exit_code: stored.exit_code,
            details: JobDetails {
                cached: true,
                ..stored.details
            },
            documents: stored.documents,
            ..Outcome::default()
        }))
    }

    /// Only what the job itself has decided is kept: no limit, no denial, and no failure that it
    /// would be tried again for.
    pub fn keep(&self, attempt: &Attempt<'_>, stage: &Stage, outcome: &Outcome) {
        let is_final = outcome.halt.is_none()
            && stage.denials.is_empty()
            && !outcome
                .details
                .steps
                .iter()
                .any(|step| step.failure_ignored && step.exit_code.is_none())
            && (outcome.status == JobStatus::Success
                || (outcome.exit_code.is_some() && attempt.is_last));
        let Some(log) = stage.output.take_transcript().filter(|_| is_final) else {
            return;
        };
        let stored = Stored {
            status: outcome.status,
            reason: outcome.reason.clone(),
            exit_code: outcome.exit_code,
            details: outcome.details.clone(),
            documents: outcome.documents.clone(),
            log,
        };
        // What is cut short does not parse, and is a miss.
        let _ =
            dirs::create_private(&self.directory).map(|()| fs::write(&self.file, json(&stored)));
        let mut others: Vec<_> = dirs::children(&self.directory).collect();
        others.sort_by_cached_key(|path| {
            Reverse(path.metadata().and_then(|found| found.modified()).ok())
        });
        others
            .iter()
            .skip(KEPT_FOR_A_JOB)
            .for_each(|path| drop(fs::remove_file(path)));
        attempt.run.workspace.note_growth();
    }
}

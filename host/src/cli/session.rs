//! Carries out a planned run in this process, for `run` and `hook`, and tells the user how it went.

use std::collections::BTreeSet;

use anyhow::{Context, Result};

use super::Exit;
use super::background::{self, Handover};
use crate::execute::{Executed, Start, execute};
use crate::git::Changed;
use crate::launch::Session;
use crate::plan::Hold;
use crate::policy::Standing;
use crate::record::{JobStatus, RunId, RunRecord, RunStatus};
use crate::report::{self, Console, Verbosity, summary};
use crate::store::Claim;
use crate::text::{count, list};
use crate::trust::{Fingerprinter, Stance};
use crate::workflow::FailMode;

impl Session<'_> {
    /// The exit code is that of the foreground. Background jobs are handed to another process.
    pub(super) fn execute(
        &mut self,
        start: Start,
        console: Console,
        verbosity: Verbosity,
    ) -> Result<(RunRecord, Exit)> {
        let id = start.id().cloned().unwrap_or_else(RunId::generate);
        if let Start::New { .. } = start {
            self.choose_background();
        }
        let observer = report::observer(console, &id, verbosity);
        let Executed {
            record,
            status,
            claim,
        } = execute(
            start,
            &self.plan,
            &self.subject,
            self.setting,
            &self.options,
            observer,
        )?;
        console.print(&summary::of_run(&record));
        if record.header.status == RunStatus::Running {
            let left = count(
                record
                    .jobs
                    .iter()
                    .filter(|job| !job.status.has_ended())
                    .count(),
                "job",
            );
            match self.detach(&id, claim) {
                Ok(()) => Console::notice(&format!(
                    "going on with {left} in the background; `pinfold wait {id}` waits for the end"
                )),
                Err(error) => Console::notice(&format!(
                    "cannot go on with {left} in the background: {error:#}; `pinfold resume {id}` does"
                )),
            }
        }
        let exit = self.conclude(&record, status);
        Ok((record, exit))
    }

    /// Says what is left for the user to do.
    pub(super) fn conclude(&self, record: &RunRecord, status: RunStatus) -> Exit {
        if record
            .jobs
            .iter()
            .any(|job| !job.details.changes.waiting.is_empty())
        {
            Console::notice(
                "the changes of an untrusted repository's hook wait; `pinfold apply --dry-run` shows them, and `pinfold apply` takes them",
            );
        }
        let unfetched = record.jobs.iter().filter(|job| job.awaits_fetch()).count();
        if unfetched > 0 {
            Console::notice(&format!(
                "{} did not run, since a run downloads nothing; `pinfold fetch` names the hosts, and then does",
                count(unfetched, "job")
            ));
        }
        if status == RunStatus::Failed && self.plan.settings.fail_mode == FailMode::Warn {
            Console::notice(&format!(
                "going on despite the failure, since {} has fail-mode = \"warn\"",
                self.plan.event
            ));
        }
        Exit::after(status, self.plan.settings.fail_mode)
    }

    fn detach(&self, id: &RunId, claim: Option<Claim>) -> Result<()> {
        let (mut handover, mut fingerprinter) = (
            Handover::default(),
            Fingerprinter::new(&self.setting.checkout, &self.subject.content)?,
        );
        handover.trust.stance = Stance::Trusted;
        for planned in &self.plan.jobs {
            if let Some(Hold::Skipped(reason)) = &planned.held {
                handover
                    .skipped
                    .insert(planned.job.name.clone(), reason.clone());
            }
            if planned.standing == Standing::Trusted {
                handover.trust.approve(&fingerprinter.as_planned(planned)?);
            }
        }
        handover.save(id, &self.plan, self.recipe, self.setting)?;
        background::detach(
            id,
            claim.context("the run is not being recorded")?,
            self.setting,
        )
    }

    /// git reads the index again after the hook, so what was staged meanwhile would go in unchecked.
    /// Returns whether the commit may go on: a job that works in place may have staged it itself.
    pub fn check_index(&self, record: &RunRecord) -> Result<bool> {
        let (Some(repository), Some(judged)) =
            (&self.setting.checkout.repository, &self.subject.changes)
        else {
            return Ok(true);
        };
        if !self.subject.content.is_recorded() || self.subject.content.has_same_index(repository) {
            return Ok(true);
        }
        let ours: BTreeSet<_> = record
            .jobs
            .iter()
            .flat_map(|job| &job.details.changes.staged)
            .collect();
        let entries = |changes: &[Changed]| {
            changes
                .iter()
                .map(|change| {
                    (
                        change.path.clone(),
                        change.new.as_ref().map(|new| new.id.clone()),
                    )
                })
                .collect::<BTreeSet<_>>()
        };
        let (before, after) = (entries(judged), entries(&repository.staged()?));
        let foreign: BTreeSet<_> = before
            .symmetric_difference(&after)
            .map(|(path, _)| path)
            .filter(|path| !ours.contains(path))
            .collect();
        if foreign.is_empty() {
            return Ok(true);
        }
        let ran_in_place = self
            .plan
            .jobs
            .iter()
            .filter(|planned| !planned.job.is_handler)
            .zip(&record.jobs)
            .any(|(planned, job)| planned.works_in_place && job.status == JobStatus::Success);
        let advice = if ran_in_place {
            "`git commit --amend` checks the result"
        } else {
            "nothing is lost; commit again"
        };
        Console::notice(&format!(
            "{} changed in the index while the hook ran, and was not checked; {advice}",
            list(foreign)
        ));
        Ok(ran_in_place)
    }
}

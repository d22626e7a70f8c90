//! The steps from a workflow to a finished run, which `run` and `hook` share.

use std::collections::{BTreeSet, HashSet};
use std::env::consts::{ARCH, OS};
use std::sync::Arc;

use anyhow::{Context, Result};
use serde_json::json;

use super::Exit;
use super::background::{self, Handover};
use super::recipe::Recipe;
use crate::execute::{
    Executed, Options, ROOT_UNTIL_KNOWN, Setting, Start, Trigger, ask_conditions, execute,
};
use crate::git::Changed;
use crate::plan::{Choice, Hold, Plan, PlannedJob, Subject};
use crate::policy::Standing;
use crate::record::{JobStatus, RunId, RunRecord, RunStatus};
use crate::report::{self, Console, Verbosity, summary};
use crate::store::Claim;
use crate::text::{actor, count, list};
use crate::trust::{Fingerprinter, Stance, Store, Trust};
use crate::workflow::{Contexts, FailMode};

pub struct Session<'a> {
    pub plan: Plan,
    pub options: Options,
    recipe: &'a Recipe,
    setting: &'a Setting,
    subject: Subject,
}

impl<'a> Session<'a> {
    /// Executes nothing.
    pub fn plan(mut choice: Choice, recipe: &'a Recipe, setting: &'a Setting) -> Result<Self> {
        // Trust that cannot be read grants nothing, and is reported by whatever relies on it.
        let trust = Store::of(&setting.checkout, &setting.dirs)
            .load()
            .unwrap_or_default();
        trust.extend(&mut choice.jobs);
        choice.go_by_labels();
        let (mut contexts, inputs) = (Contexts::default(), choice.inputs(&recipe.inputs)?);
        let options = recipe.options(&setting.config);
        let trigger = json!({
            "type": if options.trigger == Trigger::Git { "hook" } else { "manual" },
            "event": choice.event,
            "actor": actor(),
            "payload": inputs,
        "args": recipe.arguments,
        });
        contexts.set("trigger", trigger);
        contexts.set("inputs", inputs);
        contexts.set("host", json!({ "os": OS, "arch": ARCH }));
        let repository = setting.checkout.repository.as_ref();
        if choice.jobs.iter().any(|job| job.reads_git()) {
            let outside_git = json!({ "root": ROOT_UNTIL_KNOWN, "main_root": ROOT_UNTIL_KNOWN });
            contexts.set(
                "git",
                repository.map_or(Ok(outside_git), |repository| {
                    repository.described(ROOT_UNTIL_KNOWN)
                })?,
            );
            for (field, end) in ["from", "to"].into_iter().zip(recipe.focus.range()) {
                contexts.insert("git", field, end);
            }
        }
        let mut subject = Subject::of(
            &recipe.focus,
            &setting.checkout,
            &setting.dirs,
            options.trigger.untracked(),
        )?;
        subject.is_chosen |= recipe.has_chosen_files;
        let mut plan = Plan::new(choice, contexts, &subject, &setting.checkout)?;
        plan.skip_named(&options.skipped);
        Ok(Self {
            plan,
            setting,
            options,
            recipe,
            subject,
        })
    }

    pub fn new_run(&self) -> Result<Start> {
        Ok(Start::New {
            id: RunId::generate(),
            recipe: Some(serde_json::to_string(self.recipe)?),
        })
    }

    pub fn choose_background(&mut self) {
        if !self.recipe.keeps_to_foreground {
            self.plan
                .choose_background(self.recipe.trigger == Trigger::Git);
        }
    }

    /// Or else trusts every job, for this run.
    pub fn apply_stored_trust(&mut self, trusts_all: bool) -> Result<()> {
        if trusts_all {
            self.plan.jobs.iter_mut().for_each(PlannedJob::trust);
            return Ok(());
        }
        self.apply_trust(&Store::of(&self.setting.checkout, &self.setting.dirs).load()?)
    }

    pub fn lacks_trust(&self) -> bool {
        self.plan.jobs.iter().any(PlannedJob::is_blocked)
    }

    /// Returns false if the user interrupted them.
    pub fn ask_conditions(&mut self) -> Result<bool> {
        ask_conditions(&mut self.plan, &self.subject, self.setting, &self.options)
    }

    /// Trusts the jobs that are just as the user approved them.
    pub fn apply_trust(&mut self, trust: &Trust) -> Result<()> {
        if trust.stance != Stance::Trusted {
            self.plan
                .jobs
                .iter_mut()
                .filter(|_| trust.stance == Stance::Always)
                .for_each(PlannedJob::trust);
            return Ok(());
        }
        let mut fingerprinter = Fingerprinter::new(&self.setting.checkout, &self.subject.content)?;
        // A hook may start a job only if it is on that hook, or an approved job brings it in.
        // Each job is judged before its needs, and the handlers last.
        let (handlers, jobs): (Vec<_>, Vec<_>) = self
            .plan
            .jobs
            .iter_mut()
            .rev()
            .partition(|planned| planned.job.is_handler);
        let mut brought_in = HashSet::new();
        for planned in jobs.into_iter().chain(handlers) {
            let job = Arc::clone(&planned.job);
            let may_start = self.recipe.trigger == Trigger::ByHand
                || job.on.contains(&self.plan.event)
                || brought_in.contains(&job.name);
            // One that is skipped matters only for what it brings in.
            let matters = !planned.is_skipped() || !job.needs.is_empty();
            let fingerprint = (may_start && matters)
                .then(|| fingerprinter.as_planned(planned))
                .transpose()?;
            if let Some(fingerprint) = fingerprint.filter(|fingerprint| trust.covers(fingerprint)) {
                brought_in.extend(
                    job.needs
                        .iter()
                        .map(|need| &need.job)
                        .chain(&job.handler)
                        .chain(&self.plan.settings.handler)
                        .cloned(),
                );
                planned.trust();
                let is_pinned = !planned.asks.is_empty() && !planned.is_skipped();
                self.plan.pinned.extend(
                    fingerprint
                        .files
                        .into_iter()
                        .filter(|(_, file)| file.matters && is_pinned)
                        .map(|(path, _)| path),
                );
            } else if planned.is_blocked() && trust.last_approved(&job.declared().name).is_some() {
                planned.held = Some(Hold::Lapsed);
            }
        }
        Ok(())
    }

    /// Grants what the blocked jobs ask for, for this run alone.
    pub fn grant_once(&mut self) -> Result<()> {
        let mut fingerprinter = Fingerprinter::new(&self.setting.checkout, &self.subject.content)?;
        for planned in self
            .plan
            .jobs
            .iter_mut()
            .filter(|planned| planned.is_blocked())
        {
            let named = fingerprinter.as_planned(planned)?.files;
            self.plan.pinned.extend(
                named
                    .into_iter()
                    .filter(|(_, file)| file.matters)
                    .map(|(path, _)| path),
            );
            planned.trust();
        }
        Ok(())
    }

    /// The exit code is that of the foreground. Background jobs are handed to another process.
    pub fn execute(
        &mut self,
        start: Start,
        console: Console,
        verbosity: Verbosity,
    ) -> Result<(RunRecord, Exit)> {
        let id = match &start {
            Start::New { id, .. } => id.clone(),
            Start::Detached(_, run) | Start::Resumed(_, run) => run.header.id.clone(),
            Start::Unrecorded => RunId::generate(),
        };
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
        Ok((record, Exit::after(status, self.plan.settings.fail_mode)))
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

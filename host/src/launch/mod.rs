//! The steps from a workflow to a plan that is ready to run, with its trust settled.

mod recipe;

use std::collections::HashSet;
use std::env::consts::{ARCH, OS};
use std::sync::Arc;

use anyhow::Result;
use serde_json::json;

use crate::execute::{Options, ROOT_UNTIL_KNOWN, Setting, Start, Trigger, ask_conditions};
use crate::plan::{Choice, Focus, Hold, Plan, PlannedJob, Subject};
use crate::record::RunId;
use crate::text::actor;
use crate::trust::{Fingerprinter, Stance, Store, Trust};
use crate::view::Untracked;
use crate::workflow::{Contexts, FileSource, Job};

pub use recipe::{Cause, CauseKind, Recipe};

pub struct Session<'a> {
    pub plan: Plan,
    pub options: Options,
    pub recipe: &'a Recipe,
    pub setting: &'a Setting,
    pub subject: Subject,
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
        if let Some(cause) = &recipe.cause {
            contexts.insert("trigger", "type", cause.kind.to_string());
            contexts.insert("trigger", "actor", cause.actor.as_str());
            contexts.insert("trigger", "stranger", cause.is_a_stranger);
            if !cause.payload.is_null() {
                contexts.insert("trigger", "payload", cause.payload.clone());
            }
            if let Some((commit, reference)) = cause.pushed.clone() {
                contexts.insert("trigger", "commit", commit);
                contexts.insert("trigger", "ref", reference);
            }
        }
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
        // Finding the untracked files takes a walk of the tree, and these jobs would not see them.
        let sees_only_the_change =
            |job: &Arc<Job>| job.builtin().is_some() && job.selection.source == FileSource::Event;
        let untracked = match recipe.focus {
            Focus::Staged if choice.jobs.iter().all(sees_only_the_change) => Untracked::Hidden,
            _ => options.trigger.untracked(),
        };
        let mut subject = Subject::of(&recipe.focus, &setting.checkout, &setting.dirs, untracked)?;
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

    /// In place of all trust, for a stranger's run.
    pub fn hold_for_approval(&mut self) {
        for planned in self
            .plan
            .jobs
            .iter_mut()
            .filter(|planned| planned.is_blocked())
        {
            planned.held = Some(Hold::Unapproved);
        }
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
                || (self.recipe.cause.as_ref())
                    .is_some_and(|cause| cause.kind == CauseKind::Manual)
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
}

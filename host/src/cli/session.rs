//! The steps from a workflow to a finished run, which `run` and `hook` share.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::{Map, Value, json};

use crate::execute::{Options, Setting, Trigger, ask_conditions, execute};
use crate::git::Changed;
use crate::plan::{Choice, Focus, Hold, Plan, Subject};
use crate::record::{JobStatus, RunId, RunRecord, RunStatus};
use crate::report::{self, Console, Verbosity, summary};
use crate::text::list;
use crate::trust::{Fingerprinter, Stance, Trust};
use crate::workflow::{Contexts, FailMode};

pub struct Session<'a> {
    pub plan: Plan,
    setting: &'a Setting,
    options: &'a Options,
    subject: Subject,
}

/// The names in the variable `SKIP`, and these.
pub fn skipped_beside(names: &[String]) -> Vec<String> {
    let variable = std::env::var("SKIP").unwrap_or_default();
    variable
        .split(',')
        .map(|name| name.trim().to_owned())
        .chain(names.to_vec())
        .collect()
}

impl<'a> Session<'a> {
    /// Executes nothing.
    pub fn plan(
        choice: Choice,
        inputs: &Map<String, Value>,
        focus: &Focus,
        setting: &'a Setting,
        options: &'a Options,
    ) -> Result<Self> {
        let (mut contexts, inputs) = (Contexts::default(), choice.inputs(inputs)?);
        let trigger = json!({
            "type": if options.trigger == Trigger::Git { "hook" } else { "manual" },
            "event": choice.event,
            "actor": std::env::var("USER").or_else(|_| std::env::var("LOGNAME")).ok(),
            "payload": inputs,
        });
        contexts.set("trigger", trigger);
        contexts.set("inputs", inputs);
        let subject = Subject::of(
            focus,
            &setting.checkout,
            &setting.dirs,
            options.trigger.untracked(),
        )?;
        let mut plan = Plan::new(choice, contexts, &subject, &setting.checkout)?;
        plan.skip_named(&options.skipped);
        Ok(Self {
            plan,
            setting,
            options,
            subject,
        })
    }

    /// Returns false if the user interrupted them.
    pub fn ask_conditions(&mut self) -> Result<bool> {
        ask_conditions(&mut self.plan, &self.subject, self.setting, self.options)
    }

    /// Trusts the jobs that are just as the user approved them.
    pub fn apply_trust(&mut self, trust: &Trust) -> Result<()> {
        let mut fingerprinter = Fingerprinter::new(&self.setting.checkout, &self.subject.content)?;
        for planned in self
            .plan
            .jobs
            .iter_mut()
            .filter(|planned| !planned.is_skipped())
        {
            match trust.stance {
                Stance::Unknown | Stance::Denied => {}
                Stance::Always => planned.trust(),
                Stance::Trusted => {
                    let fingerprint = fingerprinter.as_planned(planned)?;
                    if trust.covers(&fingerprint) {
                        planned.trust();
                        let named = fingerprint
                            .files
                            .into_iter()
                            .filter(|(_, file)| file.matters && !planned.asks.is_empty());
                        self.plan.pinned.extend(named.map(|(path, _)| path));
                    } else if planned.is_blocked()
                        && trust.last_approved(&planned.job.name).is_some()
                    {
                        planned.held = Some(Hold::Lapsed);
                    }
                }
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

    /// Returns the record, and whether a failure in it is to count.
    pub fn execute(&self, console: Console, verbosity: Verbosity) -> Result<(RunRecord, FailMode)> {
        let id = RunId::generate();
        let record = execute(
            &id,
            &self.plan,
            &self.subject,
            self.setting,
            self.options,
            report::observer(console, &id, verbosity),
        )?;
        console.print(&summary::of_run(&record));
        if record
            .jobs
            .iter()
            .any(|job| !job.details.changes.waiting.is_empty())
        {
            Console::notice(
                "the changes of an untrusted repository's hook wait; `pinfold apply --dry-run` shows them, and `pinfold apply` takes them",
            );
        }
        if record.header.status == RunStatus::Failed
            && self.plan.settings.fail_mode == FailMode::Warn
        {
            Console::notice(&format!(
                "going on despite the failure, since {} has fail-mode = \"warn\"",
                self.plan.event
            ));
        }
        Ok((record, self.plan.settings.fail_mode))
    }

    /// git reads the index again after the hook, so what was staged meanwhile would go in unchecked.
    /// Returns whether the commit may go on: a job that works in place may have staged it itself.
    pub fn check_index(&self, record: &RunRecord) -> Result<bool> {
        let (Some(repository), Some(judged)) =
            (&self.setting.checkout.repository, &self.subject.changes)
        else {
            return Ok(true);
        };
        if !self
            .subject
            .content
            .predates_change_to(&repository.index_file())
        {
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

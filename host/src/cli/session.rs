//! The steps from a workflow to a finished run, which `run` and `hook` share.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use crate::execute::{Options, Purpose, Setting, execute};
use crate::git::Changed;
use crate::plan::{Choice, Focus, Hold, Plan, Situation, Subject};
use crate::record::{JobStatus, RunId, RunRecord, RunStatus};
use crate::report::{self, Console, Quiet, Verbosity, summary};
use crate::text::list;
use crate::trust::{Fingerprinter, Stance, Trust};
use crate::units::TimeSpan;
use crate::workflow::{
    Action, Conditions, FailMode, Job, JobName, Mode, Patterns, Script, Test, Workflow,
};

const CONDITION_TIME: TimeSpan = TimeSpan(Duration::from_mins(1));

pub struct Session<'a> {
    pub plan: Plan<'a>,
    setting: &'a Setting,
    options: &'a Options,
    subject: Subject,
    /// The event's own, unless jobs were named.
    conditions: Conditions,
    fail_mode: FailMode,
    variables: &'a BTreeMap<String, String>,
}

/// A condition's script, with the variables that it runs under.
type Question<'a> = (&'a str, &'a BTreeMap<String, String>);

impl<'a> Session<'a> {
    /// Executes nothing. `skipped` are the names of jobs that the user wants left out.
    pub fn plan(
        workflow: &'a Workflow,
        choice: Choice<'a>,
        focus: &Focus,
        skipped: &[String],
        setting: &'a Setting,
        options: &'a Options,
    ) -> Result<Self> {
        let event = workflow
            .events
            .get(&choice.event)
            .filter(|_| !choice.is_by_name)
            .cloned()
            .unwrap_or_default();
        let mode = workflow.mode_of(&choice.event);
        let subject = Subject::of(
            focus,
            &setting.checkout,
            &setting.dirs,
            options.trigger.untracked(),
        )?;
        let mut plan = Plan::new(choice, mode, &subject, &setting.checkout)?;
        let variable = std::env::var("SKIP").unwrap_or_default();
        let skipped: Vec<_> = variable
            .split(',')
            .map(str::trim)
            .chain(skipped.iter().map(String::as_str))
            .collect();
        for planned in plan
            .jobs
            .iter_mut()
            .filter(|planned| skipped.contains(&planned.job.name.as_str()))
        {
            planned.skip(Some("you asked to skip it".to_owned()));
        }
        let mut session = Self {
            plan,
            setting,
            options,
            subject,
            conditions: event.conditions,
            fail_mode: event.fail_mode,
            variables: &workflow.env,
        };
        session.apply_conditions(&|_| None);
        Ok(session)
    }

    fn apply_conditions(&mut self, answer: &dyn Fn(Question<'_>) -> Option<bool>) {
        let situation = Situation::new(self.setting.checkout.repository.as_ref(), &self.plan.event);
        let reason = |conditions: &Conditions, variables| {
            conditions.reason_to_skip(|test| match test {
                Test::Command(script) => answer((script, variables)),
                _ => situation.holds(test, variables),
            })
        };
        let for_all = reason(&self.conditions, self.variables);
        for planned in &mut self.plan.jobs {
            planned.skip(
                for_all
                    .clone()
                    .or_else(|| reason(&planned.job.conditions, &planned.job.env)),
            );
        }
    }

    /// Runs the conditions' commands, as balanced jobs with no grant whose changes are dropped.
    /// Returns false if the user interrupted them.
    pub fn ask_conditions(&mut self) -> Result<bool> {
        let jobs: Vec<&'a Job> = self
            .plan
            .jobs
            .iter()
            .filter(|planned| !planned.is_skipped())
            .map(|planned| planned.job)
            .collect();
        let of_event = self.conditions.clone();
        let owners = jobs
            .iter()
            .map(|job| (&job.conditions, &job.env))
            .chain(jobs.first().map(|_| (&of_event, self.variables)));
        let questions: BTreeSet<Question<'_>> = owners
            .flat_map(|(conditions, variables)| {
                conditions.commands().map(move |script| (script, variables))
            })
            .collect();
        if questions.is_empty() {
            return Ok(true);
        }
        let as_job = |(number, (script, variables)): (usize, &Question<'_>)| {
            let mut job = Job::new(
                JobName::new(&format!("condition {number}")),
                Action::Shell(Script::literal(script)),
            );
            (job.env, job.writes, job.limits.time) = (
                (*variables).clone(),
                Some(Patterns::none()),
                Some(CONDITION_TIME),
            );
            job
        };
        let asking: Vec<_> = questions.iter().enumerate().map(as_job).collect();
        let choice = Choice {
            event: self.plan.event.clone(),
            is_by_name: true,
            jobs: asking.iter().collect(),
        };
        let plan = Plan::new(
            choice,
            Mode::Parallel,
            &self.subject,
            &self.setting.checkout,
        )?;
        let options = Options {
            purpose: Purpose::Conditions,
            fail_fast: false,
            ..self.options.clone()
        };
        let record = execute(
            &RunId::generate(),
            &plan,
            &self.subject,
            self.setting,
            &options,
            Arc::new(Quiet),
        )?;
        if record.header.status == RunStatus::Cancelled {
            return Ok(false);
        }
        let mut answers = HashMap::new();
        for (question, job) in questions.iter().zip(&record.jobs) {
            // Either guess could be the harmful one: a check skipped, or a deployment run.
            let Some(code) = job.exit_code else {
                bail!(
                    "the condition `{}` gave no answer: {}",
                    question.0,
                    job.reason.as_deref().unwrap_or_default()
                );
            };
            for denial in &job.details.denials {
                Console::notice(&format!(
                    "the condition `{}` was not allowed to {}: {}",
                    question.0, denial.tried, denial.rule
                ));
            }
            answers.insert(*question, code == 0);
        }
        self.apply_conditions(&|question| {
            answers
                .iter()
                .find(|(asked, _)| **asked == question)
                .map(|(_, holds)| *holds)
        });
        Ok(true)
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
                    let fingerprint = fingerprinter.of(planned.job, planned.works_in_place)?;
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
            let named = fingerprinter.of(planned.job, planned.works_in_place)?.files;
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
        if record.header.status == RunStatus::Failed && self.fail_mode == FailMode::Warn {
            Console::notice(&format!(
                "going on despite the failure, since {} has fail-mode = \"warn\"",
                self.plan.event
            ));
        }
        Ok((record, self.fail_mode))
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

//! Skips the jobs of a plan whose `skip`, `only` or `if` says so before anything runs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::{Context, Result};

use super::situation::Situation;
use super::{NO_FILES, Plan, PlannedJob, Selector, Subject};
use crate::git::Checkout;
use crate::repo_path::RepoPath;
use crate::workflow::{Cell, Conditions, Expression, Test, Variables, WhenEmpty};

/// A script of `skip`, `only` or `files-from`, with the variables that it runs under.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Question {
    pub script: String,
    pub variables: BTreeMap<String, String>,
    pub lists_files: bool,
}

pub struct Answer {
    pub code: i32,
    pub files: Vec<RepoPath>,
}

pub fn is_not_met(condition: &Expression) -> String {
    format!("`{}` does not hold", condition.source())
}

impl Plan {
    /// A command that has no answer yet skips nothing.
    pub fn apply_conditions(
        &mut self,
        subject: &Subject,
        checkout: &Checkout,
        answers: &BTreeMap<Question, Answer>,
    ) -> Result<()> {
        self.apply_file_lists(subject, checkout, answers)?;
        if self.has_settled_conditions {
            return Ok(());
        }
        let situation = Situation::new(checkout.repository.as_ref(), subject, &self.event);
        let reason = |conditions: &Conditions, env: &[Arc<Variables>], cell: Option<&Cell>| {
            conditions.reason_to_skip(|test| match test {
                Test::Command(script) => answers
                    .get(&self.question(script, env, cell, false))
                    .map(|answer| answer.code == 0),
                _ => situation.holds(test, &self.early_variables(env, cell)),
            })
        };
        let by_its_if = |PlannedJob { job, .. }: &PlannedJob| {
            let is_known = |condition: &&Expression| {
                !["needs", "failure", "env", "vars"]
                    .iter()
                    .any(|context| condition.mentions(context))
            };
            let condition = job.condition.as_ref().filter(is_known)?;
            (!self
                .contexts
                .for_cell(job.cell.as_ref())
                .holds(condition)
                .ok()?)
            .then(|| is_not_met(condition))
        };
        let for_all = reason(
            &self.settings.conditions,
            &[Arc::clone(&self.defaults.env)],
            None,
        );
        let own = |planned: &PlannedJob| {
            reason(
                &planned.job.conditions,
                &planned.job.env,
                planned.job.cell.as_ref(),
            )
            .or_else(|| by_its_if(planned))
        };
        let reasons: Vec<_> = self
            .jobs
            .iter()
            .map(|planned| for_all.clone().or_else(|| own(planned)))
            .collect();
        for (planned, reason) in self.jobs.iter_mut().zip(reasons) {
            planned.skip(reason);
        }
        self.check_limit()
    }

    fn apply_file_lists(
        &mut self,
        subject: &Subject,
        checkout: &Checkout,
        answers: &BTreeMap<Question, Answer>,
    ) -> Result<()> {
        let answer_for = |planned: &PlannedJob| answers.get(&self.question_about_files(planned)?);
        let answered: Vec<_> = self.jobs.iter().map(answer_for).collect();
        if answered.iter().all(Option::is_none) {
            return Ok(());
        }
        let mut selector = Selector::new(subject, checkout)?;
        for (planned, answer) in self.jobs.iter_mut().zip(answered) {
            let (job, Some(Answer { code, files })) = (Arc::clone(&planned.job), answer) else {
                continue;
            };
            for (position, selected) in &mut planned.files_of_checks {
                *selected =
                    selector.select_among(files, &job, job.steps[*position].action.builtin());
            }
            let selected = selector.select_among(files, &job, job.builtin());
            let is_idle = selected.is_empty()
                && *code == 0
                && job.selection.when_empty != Some(WhenEmpty::Run);
            planned.skip(is_idle.then(|| NO_FILES.to_owned()));
            planned.fault = (*code != 0)
                .then(|| format!("the command that lists its files exited with {code}"));
            (planned.files, planned.awaits_files) = (Some(selected), false);
        }
        selector.finish()
    }

    fn question_about_files(&self, planned: &PlannedJob) -> Option<Question> {
        let job = &planned.job;
        let script = job
            .selection
            .command()
            .filter(|_| planned.awaits_files && !planned.is_skipped())?;
        Some(self.question(script, &job.env, job.cell.as_ref(), true))
    }

    fn question(
        &self,
        script: &str,
        env: &[Arc<Variables>],
        cell: Option<&Cell>,
        lists_files: bool,
    ) -> Question {
        Question {
            script: script.to_owned(),
            variables: self.early_variables(env, cell),
            lists_files,
        }
    }

    /// All the conditions that are judged before the run share one.
    fn check_limit(&self) -> Result<()> {
        self.contexts
            .check_limit()
            .context("cannot judge the workflow's conditions")
    }

    /// The commands whose answers could still skip a job, or give it its files.
    pub fn questions(&self) -> Result<BTreeSet<Question>> {
        let jobs = self
            .jobs
            .iter()
            .filter(|planned| !planned.is_skipped() && !self.has_settled_conditions)
            .map(|planned| &planned.job);
        let of_the_file = std::slice::from_ref(&self.defaults.env);
        let of_event = jobs
            .clone()
            .next()
            .map(|_| (&self.settings.conditions, of_the_file, None));
        let owners = jobs
            .map(|job| (&job.conditions, job.env.as_slice(), job.cell.as_ref()))
            .chain(of_event);
        let questions = owners
            .flat_map(|(conditions, env, cell)| {
                conditions
                    .commands()
                    .map(move |script| self.question(script, env, cell, false))
            })
            .chain(
                self.jobs
                    .iter()
                    .filter_map(|planned| self.question_about_files(planned)),
            )
            .collect();
        self.check_limit().map(|()| questions)
    }

    /// What is known only later is empty here. A value that cannot be filled in fails its job later.
    fn early_variables(
        &self,
        env: &[Arc<Variables>],
        cell: Option<&Cell>,
    ) -> BTreeMap<String, String> {
        let mut contexts = self.contexts.for_cell(cell);
        let _ = contexts.declare(env);
        contexts.variables().clone()
    }
}

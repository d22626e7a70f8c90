//! Skips the jobs of a plan whose `skip`, `only` or `if` says so before anything runs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::{Context, Result};

use super::situation::Situation;
use super::{Plan, PlannedJob};
use crate::git::Repository;
use crate::workflow::{Cell, Conditions, Expression, Test, Variables};

/// A condition's script, with the variables that it runs under.
pub type Question = (String, BTreeMap<String, String>);

pub fn is_not_met(condition: &Expression) -> String {
    format!("`{}` does not hold", condition.source())
}

impl Plan {
    /// A command that has no answer yet skips nothing.
    pub fn apply_conditions(
        &mut self,
        repository: Option<&Repository>,
        answers: &BTreeMap<Question, bool>,
    ) -> Result<()> {
        if self.has_settled_conditions {
            return Ok(());
        }
        let situation = Situation::new(repository, &self.event);
        let reason = |conditions: &Conditions, env: &[Arc<Variables>], cell: Option<&Cell>| {
            conditions.reason_to_skip(|test| match test {
                Test::Command(script) => answers
                    .get(&(script.clone(), self.early_variables(env, cell)))
                    .copied(),
                _ => situation.holds(test, &self.early_variables(env, cell)),
            })
        };
        let by_its_if = |PlannedJob { job, .. }: &PlannedJob| {
            let is_known = |condition: &&Expression| {
                !["needs", "failure", "env"]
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

    /// All the conditions that are judged before the run share one.
    fn check_limit(&self) -> Result<()> {
        self.contexts
            .check_limit()
            .context("cannot judge the workflow's conditions")
    }

    /// The commands whose answers could still skip a job.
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
                    .map(move |script| (script.to_owned(), self.early_variables(env, cell)))
            })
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

//! The jobs that come from another: those that it generates, and those of a workflow that it calls.
//! The readers have made sure that they ask for no more than it has, so its grant is theirs.

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;

use super::attempt::Attempt;
use super::conditions::ask_conditions;
use super::progress::{Ending, Frame, drive};
use super::task::Task;
use crate::formats::read_generated;
use crate::plan::{Choice, Plan, PlannedJob};
use crate::record::{JobStatus, RunStatus};
use crate::sandbox::Halt;
use crate::sync::Unpoisoned;
use crate::text::list;
use crate::workflow::{Child, Contexts, MANUAL};

/// Beyond those that the run began with.
const MOST_ADDED: usize = 10_000;

impl Attempt<'_> {
    fn plan_offspring(&self, choice: Choice, contexts: Contexts) -> Result<Plan> {
        let run = self.run;
        let added = (run.ledger.unpoisoned().job_count() + choice.jobs.len())
            .saturating_sub(run.plan.jobs.len());
        ensure!(
            added <= MOST_ADDED,
            "a run may gain at most {MOST_ADDED} jobs"
        );
        let choice = Choice {
            event: run.plan.event.clone(),
            ..choice
        };
        let mut plan = Plan::new(choice, contexts, run.subject, &run.setting.checkout)?;
        plan.skip_named(&run.options.skipped);
        ensure!(
            ask_conditions(&mut plan, run.subject, run.setting, run.options)?,
            "the run was interrupted"
        );
        for planned in &mut plan.jobs {
            planned.grant();
            (planned.standing, planned.is_narrow) =
                (self.planned.standing, planned.job.only_calls());
        }
        Ok(plan)
    }

    pub fn plan_generated(&self, documents: &[String]) -> Result<Vec<PlannedJob>> {
        if documents.is_empty() {
            return Ok(Vec::new());
        }
        ensure!(
            self.planned.job.generates.is_some(),
            "it wrote to PINFOLD_JOBS, but names no group; add `generates = \"NAME\"`"
        );
        let jobs = read_generated(
            documents,
            &self.planned.job,
            &self.other_jobs,
            &self.run.secrets.mask,
        );
        let plan = jobs.and_then(|jobs| {
            self.plan_offspring(
                Choice::of_jobs(MANUAL, jobs),
                self.frame.plan.contexts.clone(),
            )
        });
        Ok(plan.context("cannot use the jobs that it generated")?.jobs)
    }
}

impl Task<'_> {
    pub fn call(&self, child: &Child) -> Result<Ending, Halt> {
        let attempt = self.attempt;
        let choice = Choice::of_event(&child.workflow, MANUAL);
        let mut contexts = Contexts::default();
        let given = self.with.as_object().cloned().unwrap_or_default();
        contexts.set(
            "inputs",
            choice
                .inputs(&given)
                .with_context(|| format!("cannot call {}", child.path))?,
        );
        contexts.set("trigger", attempt.contexts.get("trigger").clone());
        contexts.insert("trigger", "type", "workflow");
        contexts.insert("trigger", "payload", Value::Object(given));
        for (name, value) in &self.declared {
            contexts.set_variable(name, value.clone());
        }
        let mut plan = attempt.plan_offspring(choice, contexts)?;
        for planned in &mut plan.jobs {
            // The caller's approval was checked against this version of their scripts.
            planned.set_site(attempt.planned.sees_work_tree);
        }
        let frame = Frame {
            plan: &plan,
            call: Some((attempt.position, self.position)),
            caller: Some(attempt.name.clone()),
            prefix: match attempt.planned.job.children().count() {
                1 => format!("{}/", attempt.name.as_str()),
                _ => format!(
                    "{}/{}/",
                    attempt.name.as_str(),
                    attempt.planned.job.step_name(self.position)
                ),
            },
            from_needs: &attempt.from_needs,
        };
        let ending = drive(attempt.run, &frame, &self.brake);
        self.brake.check()?;
        let failed = ending
            .jobs
            .iter()
            .filter(|job| job.status == JobStatus::Failed);
        let reasons = failed.map(|job| {
            format!(
                "`{}` failed ({})",
                job.name,
                job.reason.as_deref().unwrap_or_default()
            )
        });
        match ending.status {
            RunStatus::Success => Ok(ending),
            _ => Err(anyhow!("in {}, {}", child.path, list(reasons)).into()),
        }
    }
}

//! The jobs that come from another: those that it generates, and those of a workflow that it calls.
//! The readers have made sure that they ask for no more than it has, so its grant is theirs.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;

use super::Run;
use super::conditions::ask_conditions;
use super::progress::{Ending, Frame, drive};
use super::remote::Hop;
use super::task::Task;
use crate::formats::read_generated;
use crate::plan::{Choice, Plan, PlannedJob};
use crate::record::{JobStatus, RunStatus};
use crate::sandbox::Halt;
use crate::text::list;
use crate::workflow::{Child, Contexts, Job, MANUAL};

/// Beyond those that the run began with.
const MOST_ADDED: usize = 10_000;

impl Run<'_> {
    fn plan_offspring(
        &self,
        parent: &PlannedJob,
        choice: Choice,
        contexts: Contexts,
    ) -> Result<Plan> {
        let added = self
            .offspring
            .fetch_add(choice.jobs.len(), Ordering::Relaxed)
            + choice.jobs.len();
        ensure!(
            added <= MOST_ADDED,
            "a run may gain at most {MOST_ADDED} jobs"
        );
        let choice = Choice {
            event: self.plan.event.clone(),
            ..choice
        };
        let mut plan = Plan::new(choice, contexts, self.subject, &self.setting.checkout)?;
        plan.skip_named(&self.options.skipped);
        if self.options.rehearsal.is_some() {
            for planned in &mut plan.jobs {
                planned.skip(Some("only its generator is being tested".to_owned()));
            }
        }
        ensure!(
            ask_conditions(&mut plan, self.subject, self.setting, self.options)?,
            "the run was interrupted"
        );
        for planned in &mut plan.jobs {
            // A generator that finished before the run was resumed may have lost its trust since.
            if parent.held.is_none() {
                planned.grant();
            }
            (planned.standing, planned.is_narrow) = (parent.standing, planned.job.has_no_files());
            if self.options.away.is_some() {
                planned.set_site(false);
            }
        }
        Ok(plan)
    }

    /// `others` are the jobs that they may name.
    pub fn plan_generated(
        &self,
        generator: &PlannedJob,
        documents: &[String],
        others: &[Arc<Job>],
        frame: &Frame<'_>,
    ) -> Result<Vec<PlannedJob>> {
        if documents.is_empty() {
            return Ok(Vec::new());
        }
        ensure!(
            generator.job.generates.is_some(),
            "it wrote to PINFOLD_JOBS, but names no group; add `generates = \"NAME\"`"
        );
        let jobs = read_generated(documents, &generator.job, others);
        let plan = jobs.and_then(|jobs| {
            self.plan_offspring(
                generator,
                Choice::of_jobs(MANUAL, jobs),
                frame.plan.contexts.clone(),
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
        for context in ["trigger", "git", "host"] {
            contexts.set(context, attempt.contexts.get(context).clone());
        }
        contexts.insert("trigger", "type", "workflow");
        contexts.insert("trigger", "payload", Value::Object(given));
        for (name, value) in &self.declared {
            contexts.set_variable(name, value.clone());
        }
        let mut plan = attempt
            .run
            .plan_offspring(&attempt.planned, choice, contexts)?;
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
            groups: &attempt.groups,
            route: [attempt.route.as_slice(), &[Hop::Call(self.position)]].concat(),
        };
        let ending = drive(attempt.run, &frame, &self.brake);
        self.brake.check()?;
        let failed = ending
            .jobs
            .iter()
            .filter(|job| job.status.is_failure() && job.status != JobStatus::DepFailed);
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

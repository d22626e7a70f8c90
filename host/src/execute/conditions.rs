//! Runs the commands of `skip` and `only`, as balanced jobs with no grant whose changes are dropped.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use super::{Options, Purpose, Setting, Start, execute};
use crate::plan::{Choice, Plan, Subject};
use crate::record::RunStatus;
use crate::report::{Console, Quiet};
use crate::units::TimeSpan;
use crate::workflow::{Action, Contexts, Job, JobName, Patterns, Script, Step, Template};

const CONDITION_TIME: TimeSpan = TimeSpan(Duration::from_mins(1));

/// Returns false if the user interrupted them.
pub fn ask_conditions(
    plan: &mut Plan,
    subject: &Subject,
    setting: &Setting,
    options: &Options,
) -> Result<bool> {
    let questions = plan.questions()?;
    if questions.is_empty() {
        return Ok(true);
    }
    let jobs = questions
        .iter()
        .enumerate()
        .map(|(number, (script, variables))| {
            let steps = vec![Step::new(Action::Shell(Script::literal(script)))];
            let mut job = Job::new(JobName::new(&format!("condition {number}")), steps);
            job.env = vec![Arc::new(
                variables
                    .iter()
                    .map(|(name, value)| (name.clone(), Template::literal(value)))
                    .collect(),
            )];
            (job.writes, job.limits.time) = (Some(Patterns::none()), Some(CONDITION_TIME));
            Arc::new(job)
        });
    let asking = Plan::new(
        Choice::of_jobs(&plan.event, jobs.collect()),
        Contexts::default(),
        subject,
        &setting.checkout,
    )?;
    let options = Options {
        purpose: Purpose::Conditions,
        fail_fast: false,
        ..options.clone()
    };
    let record = execute(
        Start::Unrecorded,
        &asking,
        subject,
        setting,
        &options,
        Arc::new(Quiet),
    )?
    .record;
    if record.header.status == RunStatus::Cancelled {
        return Ok(false);
    }
    let mut answers = BTreeMap::new();
    for (question, job) in questions.into_iter().zip(&record.jobs) {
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
        answers.insert(question, code == 0);
    }
    plan.apply_conditions(setting.checkout.repository.as_ref(), &answers)?;
    Ok(true)
}

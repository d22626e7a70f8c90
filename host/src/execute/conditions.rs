//! Runs the commands of `skip`, `only` and `files-from`, as balanced jobs with no grant whose changes are dropped.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::capture::MOST_CAPTURED;
use super::{Options, Purpose, Setting, Start, execute};
use crate::plan::{Answer, Choice, Plan, Question, Subject};
use crate::record::RunStatus;
use crate::repo_path::RepoPath;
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
    let jobs = questions.iter().enumerate().map(
        |(
            number,
            Question {
                script,
                variables,
                lists_files,
            },
        )| {
            let steps = vec![Step {
                captures: *lists_files,
                ..Step::new(Action::Shell(Script::literal(script)))
            }];
            let mut job = Job::new(JobName::new(&format!("condition {number}")), steps);
            job.env = vec![Arc::new(
                variables
                    .iter()
                    .map(|(name, value)| (name.clone(), Template::literal(value)))
                    .collect(),
            )];
            (job.writes, job.limits.time) = (Some(Patterns::none()), Some(CONDITION_TIME));
            Arc::new(job)
        },
    );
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
                question.script,
                job.reason.as_deref().unwrap_or_default()
            );
        };
        for denial in &job.details.denials {
            Console::notice(&format!(
                "the condition `{}` was not allowed to {}: {}",
                question.script, denial.tried, denial.rule
            ));
        }
        let printed = job
            .details
            .outputs
            .get("stdout")
            .and_then(|text| text.as_str())
            .unwrap_or_default();
        ensure!(
            (printed.len() as u64) < MOST_CAPTURED.0,
            "`{}` lists more than {MOST_CAPTURED} of files",
            question.script
        );
        answers.insert(
            question,
            Answer {
                code,
                files: printed.lines().filter_map(listed_path).collect(),
            },
        );
    }
    plan.apply_conditions(subject, &setting.checkout, &answers)?;
    Ok(true)
}

/// git puts a name with unusual characters in quotes, with the escapes of C.
fn listed_path(line: &str) -> Option<RepoPath> {
    let Some(quoted) = line
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    else {
        return RepoPath::from_written(line);
    };
    let (mut name, mut bytes) = (Vec::new(), quoted.bytes());
    while let Some(byte) = bytes.next() {
        name.push(match (byte == b'\\').then(|| bytes.next()).flatten() {
            None => byte,
            Some(b'n') => b'\n',
            Some(b'r') => b'\r',
            Some(b't') => b'\t',
            Some(first @ b'0'..=b'3') => [first, bytes.next()?, bytes.next()?]
                .iter()
                .fold(0, |sum, digit| sum << 3 | (digit & 7)),
            Some(other) => other,
        });
    }
    RepoPath::from_bytes(&name)
}

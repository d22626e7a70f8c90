//! Takes an attempt through its steps: `before`, the main ones, one handler, and `after`.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tokio_util::task::AbortOnDropHandle;

use super::attempt::{Attempt, Stage};
use super::capture;
use super::gate::{self, Jump};
use super::outcome::Outcome;
use super::results::merged_outputs;
use super::task::{Performed, Task};
use super::watchdog::{DiskWatch, Watchdog};
use super::wind_up::Site;
use crate::plan::is_not_met;
use crate::record::{JobStatus, Outputs, StepRecord};
use crate::sandbox::{Brake, Halt};
use crate::units::TimeSpan;
use crate::workflow::{Action, Contexts, Phase, Step};

/// What `on-failure` and `after` each get, once the job has been stopped.
pub const CLEAN_UP_TIME: TimeSpan = TimeSpan(Duration::from_secs(5));

pub struct Course<'a> {
    attempt: &'a Attempt<'a>,
    stage: &'a Stage,
    site: &'a Site,
    contexts: Contexts,
    disk: Option<Arc<DiskWatch>>,
    /// Spent in steps. Compiling them is not the job's doing.
    time_used: Duration,
    /// When the phase's [`CLEAN_UP_TIME`] ends, once it has begun.
    clean_up_deadline: Arc<OnceLock<tokio::time::Instant>>,
    /// How often each gate has been passed, and where the last step leads.
    passes: HashMap<usize, u32>,
    jump: Option<Jump>,
    outcome: Outcome,
}

impl<'a> Course<'a> {
    pub fn run(
        attempt: &'a Attempt<'a>,
        stage: &'a Stage,
        site: &'a Site,
        contexts: Contexts,
    ) -> Result<Outcome, Halt> {
        let mut course = Self {
            disk: DiskWatch::over(attempt, stage, site.tenancy())?.map(Arc::new),
            time_used: Duration::ZERO,
            clean_up_deadline: Arc::default(),
            passes: HashMap::new(),
            jump: None,
            outcome: Outcome::default(),
            attempt,
            stage,
            site,
            contexts,
        };
        course.phase(Phase::Before, true);
        course.phase(Phase::Steps, true);
        let has_failed = course.outcome.status == JobStatus::Failed;
        course.phase(Phase::OnSuccess, true);
        course.phase(Phase::OnFailure, has_failed);
        course.phase(Phase::After, true);
        if attempt.planned.job.steps.len() == 1 {
            course.outcome.details.steps.clear();
        }
        Ok(course.outcome)
    }

    fn phase(&mut self, phase: Phase, is_due: bool) {
        let (job, has_succeeded) = (
            &self.attempt.planned.job,
            self.outcome.status == JobStatus::Success,
        );
        self.clean_up_deadline = Arc::default();
        if phase.cleans_up() && !has_succeeded && !job.is_handler {
            let step = self
                .outcome
                .details
                .steps
                .iter()
                .find(|step| step.status.is_failure())
                .map(|step| &step.name);
            let mut reason = self
                .outcome
                .reason
                .clone()
                .unwrap_or_else(|| Halt::Cancelled.to_string());
            self.attempt.secrets.mask.hide_in(&mut reason);
            self.contexts.set("failure", json!({ "job": self.attempt.name, "jobs": [self.attempt.name], "step": step, "reason": reason }));
        }
        let mut next = job
            .steps
            .iter()
            .position(|step| step.phase == phase)
            .unwrap_or(job.steps.len());
        // A gate may pass over the steps before this one.
        let mut resumes_at = 0;
        while let Some((position, step)) = job
            .steps
            .get(next)
            .filter(|step| step.phase == phase)
            .map(|step| (next, step))
        {
            next += 1;
            let mut record = StepRecord {
                name: job.step_name(position),
                id: step.id.clone(),
                phase,
                status: JobStatus::Skipped,
                reason: None,
                exit_code: None,
                failure_ignored: false,
            };
            let mut outputs = Outputs::new();
            if is_due
                && position >= resumes_at
                && (phase.cleans_up() || self.outcome.status == JobStatus::Success)
            {
                match self.step(position, step, &mut outputs) {
                    Ok(None) => record.reason = step.condition.as_ref().map(is_not_met),
                    Ok(Some(code)) => self.judge(step, Ok(code), &mut record),
                    Err(halt) => self.judge(step, Err(halt), &mut record),
                }
            }
            if let Some(id) = &step.id {
                let described = json!({ "status": record.status, "outputs": outputs, "failure_ignored": record.failure_ignored });
                self.contexts.insert("steps", id, described);
            }
            match &step.kept_as {
                Some(name) => drop(
                    self.outcome
                        .details
                        .outputs
                        .insert(name.clone(), outputs.into_iter().collect()),
                ),
                None => self.outcome.details.outputs.extend(outputs),
            }
            self.outcome.details.steps.push(record);
            if let Some(Jump { to, context }) = self.jump.take() {
                resumes_at = job
                    .steps
                    .iter()
                    .position(|step| step.id.as_ref() == Some(&to))
                    .unwrap_or(next);
                next = next.min(resumes_at);
                self.forget_steps(next..position);
                let mut payload = self.contexts.get("trigger")["payload"]
                    .as_object()
                    .cloned()
                    .unwrap_or_default();
                payload.extend(context);
                self.contexts.insert("trigger", "payload", payload);
            }
        }
    }

    /// They are to run again. The record has one entry for each step, that of its last pass.
    fn forget_steps(&mut self, positions: Range<usize>) {
        self.outcome.details.steps.truncate(positions.start);
        let steps = self
            .attempt
            .planned
            .job
            .steps
            .get(positions)
            .unwrap_or_default();
        for id in steps.iter().filter_map(|step| step.id.as_ref()) {
            self.contexts.insert("steps", id, Value::Null);
        }
    }

    /// Its exit code, or nothing if its `if` does not hold.
    fn step(
        &mut self,
        position: usize,
        step: &Step,
        outputs: &mut Outputs,
    ) -> Result<Option<i32>, Halt> {
        let (attempt, stage) = (self.attempt, self.stage);
        let (brake, _grace) = self.brake_for(step);
        brake.check()?;
        let mut contexts = self.contexts.clone();
        contexts.declare(std::slice::from_ref(&step.env))?;
        if let Some(condition) = &step.condition
            && !contexts.holds(condition)?
        {
            return Ok(None);
        }
        // The plan has made its verdict the job's fault, if it found anything.
        if let Action::Audit(_) = step.action {
            return Ok(Some(0));
        }
        if let Action::Gate(gate) = &step.action {
            let pass = self
                .passes
                .entry(position)
                .and_modify(|pass| *pass += 1)
                .or_insert(1);
            self.jump = gate::decide(gate, *pass, &mut contexts, outputs)?;
            return Ok(Some(0));
        }
        let task = Task::prepare(attempt, stage, position, brake, contexts)?;
        if let Action::Approval(_) = step.action {
            let (_watchdog, started) =
                (Watchdog::start(&task, self.time_used, None), Instant::now());
            let answer = task.await_approval(outputs);
            self.time_used += attempt
                .planned
                .job
                .limits
                .time
                .map_or(Duration::ZERO, |_| started.elapsed());
            return answer.map(|()| Some(0));
        }
        let mut started = None;
        let watch = || {
            started = Some(Instant::now());
            Watchdog::start(&task, self.time_used, self.disk.clone())
        };
        stage.output.capture(step.captures);
        let ended = task.perform(self.site, watch);
        self.time_used += started.map_or(Duration::ZERO, |started| started.elapsed());
        let last_line = stage.output.finish();
        let captured = stage.output.capture(false);
        let code = match ended? {
            Performed::Exited(code) => code,
            Performed::Called(called) => {
                *outputs = merged_outputs(called.jobs.iter());
                attempt.run.kept.admit_outputs(outputs)?;
                self.outcome.handed.extend(called.handed);
                return Ok(Some(0));
            }
        };
        let collected = task
            .collect(&mut self.outcome)
            .map(|given| *outputs = given);
        if step.captures {
            let mut all = capture::outputs_of(captured, code);
            attempt.run.kept.admit_outputs(&mut all)?;
            all.extend(std::mem::take(outputs));
            *outputs = all;
        }
        if attempt.planned.job.register.is_some() || step.register.is_some() {
            attempt.run.kept.admit_outputs(&mut Outputs::from_iter([(
                String::new(),
                last_line.as_str().into(),
            )]))?;
        }
        let of_job = attempt
            .planned
            .job
            .register
            .as_ref()
            .filter(|_| step.phase == Phase::Steps);
        if let Some(name) = of_job.filter(|name| {
            !last_line.is_empty() || !self.outcome.details.outputs.contains_key(*name)
        }) {
            self.outcome
                .details
                .outputs
                .insert(name.clone(), last_line.clone().into());
        }
        outputs.extend(step.register.clone().map(|name| (name, last_line.into())));
        // An exit code says more than the half-written files that go with it.
        if code == 0 {
            collected?;
        }
        Ok(Some(code))
    }

    /// A step that cleans up is not stopped with its job, but a little later.
    fn brake_for(&self, step: &Step) -> (Brake, Option<AbortOnDropHandle<()>>) {
        let (of_job, run) = (self.attempt.brake.clone(), self.attempt.run);
        if !step.phase.cleans_up() {
            return (of_job.inner(), None);
        }
        let (brake, deadline, impatience) = (
            Brake::default(),
            Arc::clone(&self.clean_up_deadline),
            run.impatience.clone(),
        );
        let too_late = Halt::Fault(format!(
            "it was stopped, since a job that has been stopped has {CLEAN_UP_TIME} to clean up"
        ));
        if impatience.is_cancelled()
            || deadline
                .get()
                .is_some_and(|deadline| *deadline <= tokio::time::Instant::now())
        {
            brake.pull(too_late.clone());
        }
        let pulled = brake.clone();
        let grace = run.runtime.spawn(async move {
            of_job.pulled().await;
            let deadline = *deadline.get_or_init(|| tokio::time::Instant::now() + CLEAN_UP_TIME.0);
            let _ = tokio::time::timeout_at(deadline, impatience.cancelled()).await;
            pulled.pull(too_late);
        });
        (brake, Some(AbortOnDropHandle::new(grace)))
    }

    fn judge(&mut self, step: &Step, ended: Result<i32, Halt>, record: &mut StepRecord) {
        let own = Outcome::of(ended);
        (record.status, record.reason, record.exit_code) =
            (own.status, own.reason.clone(), own.exit_code);
        let stopped = self.attempt.brake.check().err();
        if own.status == JobStatus::Failed
            && step.ignore_failure
            && stopped.is_none()
            && !own.has_filled_the_disk()
        {
            (record.status, record.failure_ignored) = (JobStatus::Success, true);
            self.outcome.exit_code.get_or_insert(0);
            return;
        }
        // A limit of the job's also holds for a step that was let finish.
        if let Some(halt) = stopped.filter(|halt| {
            !matches!(halt, Halt::Cancelled) && own.halt.is_none() && self.outcome.halt.is_none()
        }) {
            self.outcome.follow_with(halt.into(), None);
        }
        let is_one_of_several = self.attempt.planned.job.steps.len() > 1;
        self.outcome
            .follow_with(own, is_one_of_several.then_some(&record.name));
    }
}

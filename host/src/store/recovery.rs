//! Ends the record of a run whose process has gone.

use anyhow::Result;

use super::{Claim, Errands, History, Records};
use crate::dirs;
use crate::record::{JobStatus, Moment, RunEvent, RunId, RunRecord, RunStatus};

impl History {
    /// Marks every such run as interrupted.
    pub fn recover(&mut self) -> Result<()> {
        let mut statement = self
            .connection
            .prepare("SELECT id FROM runs WHERE status = 'running'")?;
        let running = statement
            .query_map([], |row| row.get(0).map(RunId))?
            .collect::<Result<Vec<_>, _>>()?;
        drop(statement);
        running.iter().try_for_each(|id| self.claim(id).map(drop))
    }

    /// The run, if no process has it. It is then never `running`.
    pub fn claim(&mut self, id: &RunId) -> Result<Option<(Claim, RunRecord)>> {
        // Another command that is only looking must not be taken for the run's process.
        let turn = dirs::lock_file(&self.dirs.state.join("recovery.lock"))?;
        turn.lock()?;
        let Some(claim) = Claim::take(&self.dirs, id)? else {
            return Ok(None);
        };
        let mut run = self.run(id)?;
        if run.header.status == RunStatus::Running {
            <dyn Records>::end_without_its_process(
                self,
                &mut run,
                RunStatus::Interrupted,
                "its process has gone",
            )?;
        }
        Ok(Some((claim, run)))
    }
}

impl dyn Records + '_ {
    /// An interrupted run may be resumed, so its jobs that have not started go on waiting. An
    /// attempt that was cut off has no end time, which is how its changes are found later.
    pub fn end_without_its_process(
        &mut self,
        run: &mut RunRecord,
        status: RunStatus,
        reason: &str,
    ) -> Result<()> {
        let last_sign_of_life = run.timeline().last().map(|event| event.at);
        let mut changed = Vec::new();
        for (position, job) in run
            .jobs
            .iter_mut()
            .enumerate()
            .filter(|(_, job)| !job.status.has_ended())
        {
            if let Some(attempt) = job
                .attempt_history
                .last_mut()
                .filter(|attempt| attempt.status == JobStatus::Running)
            {
                (attempt.status, attempt.reason) = (
                    JobStatus::Cancelled,
                    Some("the run was interrupted".to_owned()),
                );
            }
            (job.status, job.reason) = match (status, job.status) {
                (RunStatus::Interrupted, JobStatus::Waiting)
                    if job.lineage.awaits_approval.is_some() =>
                {
                    (job.status, job.reason.take())
                }
                (RunStatus::Interrupted, JobStatus::Running) => (
                    JobStatus::Cancelled,
                    Some("the run was interrupted".to_owned()),
                ),
                (RunStatus::Interrupted, _) => (JobStatus::Pending, None),
                _ => (JobStatus::Cancelled, Some(reason.to_owned())),
            };
            changed.push(position);
        }
        run.header.status = status;
        run.header.finished_at = run.header.finished_at.or(last_sign_of_life);
        run.events.push(RunEvent {
            at: Moment::now(),
            job: None,
            text: format!("found {status}: {reason}"),
        });
        self.save(run, &changed, run.events.len() - 1, Errands::default())
    }
}

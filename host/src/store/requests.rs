//! What the user asks of a run from another process. It waits here until the run takes it.

use anyhow::{Result, bail, ensure};
use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::read::json_in;
use super::{History, Records};
use crate::record::{JobRecord, JobStatus, RunId, RunRecord, RunStatus};
use crate::text::list;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    /// Of the job. Absent for the whole run.
    pub position: Option<usize>,
    pub wish: Wish,
    pub actor: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Wish {
    Cancel,
    /// For the approval at this position among the job's steps.
    Answer {
        step: usize,
        is_approved: bool,
        comment: Option<String>,
    },
}

impl Request {
    pub fn in_words(&self) -> String {
        let (deed, comment) = match &self.wish {
            Wish::Cancel => ("cancelled", &None),
            Wish::Answer {
                is_approved: true,
                comment,
                ..
            } => ("approved", comment),
            Wish::Answer { comment, .. } => ("rejected", comment),
        };
        let comment = comment.as_ref().map(|comment| format!(": {comment}"));
        format!("{} {deed} it{}", self.actor, comment.unwrap_or_default())
    }
}

impl dyn Records + '_ {
    /// Asks the run's process to stop it, or the job at `position`. A run that has none is ended here.
    pub fn cancel(&mut self, id: &RunId, position: Option<usize>, actor: &str) -> Result<()> {
        let orphan = if position.is_none() {
            self.claim(id)?
        } else {
            None
        };
        let Some((_claim, mut run)) = orphan else {
            let request = Request {
                position,
                wish: Wish::Cancel,
                actor: actor.to_owned(),
            };
            return self.request(id, &request).map(drop);
        };
        if matches!(
            run.header.status,
            RunStatus::Interrupted | RunStatus::Running
        ) {
            self.take_requests(id, &|_| true)?;
            self.end_without_its_process(
                &mut run,
                RunStatus::Cancelled,
                &format!("{actor} cancelled it"),
            )?;
        }
        Ok(())
    }
    /// `name` may be absent if only one job waits.
    pub fn answer(
        &mut self,
        run: &RunRecord,
        name: Option<&str>,
        is_approved: bool,
        comment: Option<String>,
        actor: String,
    ) -> Result<()> {
        let step_of = |job: &JobRecord| {
            job.lineage
                .awaits_approval
                .filter(|_| job.status == JobStatus::Waiting)
        };
        let waiting = run
            .jobs
            .iter()
            .enumerate()
            .filter(|(_, job)| name.is_none_or(|name| job.name.as_str() == name));
        let waiting: Vec<_> = waiting
            .filter_map(|(position, job)| Some((position, step_of(job)?)))
            .collect();
        let (position, step) = match (name, waiting.as_slice()) {
            (Some(_), [first, ..]) | (None, [first]) => *first,
            (Some(name), []) => {
                let job = &run.jobs[run.position_of(name)?];
                bail!(
                    "{} does not wait for approval: it is {}",
                    job.name,
                    job.status
                )
            }
            (None, []) => bail!("no job of run {} waits for approval", run.header.id),
            (None, _) => bail!(
                "several jobs wait; name one of: {}",
                list(
                    waiting
                        .iter()
                        .map(|(position, _)| &run.jobs[*position].name)
                )
            ),
        };
        let request = Request {
            position: Some(position),
            wish: Wish::Answer {
                step,
                is_approved,
                comment,
            },
            actor,
        };
        ensure!(
            self.request(&run.header.id, &request)?,
            "{} has already had its answer",
            run.jobs[position].name
        );
        Ok(())
    }
}

impl History {
    /// Returns false for an answer that nothing waits for, or that comes second.
    pub fn request(&mut self, run: &RunId, request: &Request) -> Result<bool> {
        let (position, body) = (
            request.position.map(|position| position as i64),
            serde_json::to_string(request)?,
        );
        let insert = match request.wish {
            Wish::Cancel => "INSERT INTO requests (run, position, is_answer, body) VALUES (?1, ?2, 0, ?3)",
            Wish::Answer { .. } => {
                "INSERT INTO requests (run, position, is_answer, body) SELECT ?1, ?2, 1, ?3 FROM jobs
                 WHERE run = ?1 AND position = ?2 AND status = 'waiting' AND lineage ->> 'awaits_approval' = ?3 ->> '$.wish.answer.step'
                 AND NOT EXISTS (SELECT * FROM requests WHERE run = ?1 AND position = ?2 AND is_answer)"
            }
        };
        self.change(|transaction| {
            Ok(transaction.execute(insert, params![run.0, position, body])? > 0)
        })
    }

    pub fn requests(&self, run: &RunId) -> Result<Vec<(i64, Request)>> {
        let mut statement = self
            .connection
            .prepare_cached("SELECT rowid, body FROM requests WHERE run = ? ORDER BY rowid")?;
        statement
            .query_and_then([&run.0], |row| Ok((row.get(0)?, json_in(row, 1)?)))?
            .collect()
    }

    /// Removes those that are `wanted`, and returns them.
    pub fn take_requests(
        &mut self,
        run: &RunId,
        is_wanted: impl Fn(&Request) -> bool,
    ) -> Result<Vec<Request>> {
        let mut requests = self.requests(run)?;
        requests.retain(|(_, request)| is_wanted(request));
        for (row, _) in &requests {
            self.change(|transaction| {
                Ok(transaction.execute("DELETE FROM requests WHERE rowid = ?", [row])?)
            })?;
        }
        Ok(requests.into_iter().map(|(_, request)| request).collect())
    }
}

//! What the user asks of a run from another process. It waits here until the run takes it.

use anyhow::Result;
use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::History;
use super::read::json_in;
use crate::record::RunId;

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

//! Concurrency groups: a line of tickets for each, and a unique index that admits one holder.

use std::collections::HashMap;

use anyhow::Result;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Error, Row};

use super::Database;
use super::rows::number_in;
use crate::digest::Digest;
use crate::record::RunId;

/// How a job stands in its group.
#[derive(Clone, Default)]
pub struct Place {
    pub is_held: bool,
    pub superseded_by: Option<String>,
}

impl Database {
    /// A job that has a ticket from an earlier leader keeps its place.
    pub fn take_ticket(&self, position: usize, group: Digest, supersedes: bool) -> Result<()> {
        let tenure = self.tenure()?;
        self.query(
            "WITH taken AS (
                 INSERT INTO tickets (run, position, name)
                 SELECT id, $3, $4 FROM runs WHERE id = $1 AND term = $2 FOR SHARE
                 ON CONFLICT DO NOTHING RETURNING name
             )
             UPDATE tickets SET superseded_by = $1
             WHERE $5 AND name = (SELECT name FROM taken) AND run <> $1 AND superseded_by IS NULL
             RETURNING pg_notify('pinfold', 'tickets')",
            &[
                &tenure.run.0,
                &tenure.term,
                &(position as i32),
                &group.to_string(),
                &supersedes,
            ],
        )
        .map(drop)
    }

    /// Gives the run's jobs the groups that are theirs by now. By their positions.
    pub fn places(&self, run: &RunId) -> Result<HashMap<usize, Place>> {
        let granted = self.query(
            "UPDATE tickets AS own SET is_held = true WHERE run = $1 AND NOT is_held
             AND id = (SELECT min(id) FROM tickets WHERE name = own.name)
             AND NOT EXISTS (SELECT FROM tickets WHERE name = own.name AND is_held)",
            &[&run.0],
        );
        // Two tickets that were taken at once can each seem to be the first.
        if let Err(error) = granted
            && error.downcast_ref().and_then(Error::code) != Some(&SqlState::UNIQUE_VIOLATION)
        {
            return Err(error);
        }
        let rows = self.query(
            "SELECT position, is_held, superseded_by FROM tickets
             WHERE run = $1 AND (is_held OR superseded_by IS NOT NULL)",
            &[&run.0],
        )?;
        let place = |row: &Row| {
            let place = Place {
                is_held: row.try_get(1)?,
                superseded_by: row.try_get(2)?,
            };
            Ok((number_in(row, 0)?, place))
        };
        rows.iter().map(place).collect()
    }
}

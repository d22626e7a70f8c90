//! Reads logs, which workers store in pieces of whole lines.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;

use anyhow::Result;

use super::Database;
use super::rows::number_in;
use crate::dirs;
use crate::record::{RunId, RunRecord};
use crate::store::{log_path, run_directory};
use crate::sync::Unpoisoned;
use crate::text::EscapeFilter;
use crate::view::AttemptId;

/// In one answer.
const MOST_PIECES: usize = 32;

impl Database {
    /// Gives `take` what these attempts have printed from these offsets on, and moves the offsets.
    pub fn read_logs(
        &self,
        run: &RunId,
        offsets: &mut BTreeMap<AttemptId, u64>,
        mut take: impl FnMut(AttemptId, &str) -> Result<()>,
    ) -> Result<()> {
        let mut unread: Vec<_> = offsets.keys().copied().collect();
        while !unread.is_empty() {
            let positions: Vec<_> = unread.iter().map(|attempt| attempt.0 as i32).collect();
            let numbers: Vec<_> = unread.iter().map(|attempt| attempt.1 as i32).collect();
            let starts: Vec<_> = unread.iter().map(|key| offsets[key] as i64).collect();
            let rows = self.query(
                "SELECT wanted.position, wanted.attempt, piece.start, piece.bytes
                 FROM unnest($2::int[], $3::int[], $4::bigint[]) AS wanted (position, attempt, start),
                 LATERAL (SELECT start, bytes FROM logs WHERE run = $1 AND position = wanted.position
                          AND attempt = wanted.attempt AND start >= wanted.start ORDER BY start) AS piece
                 LIMIT $5",
                &[&run.0, &positions, &numbers, &starts, &(MOST_PIECES as i64)],
            )?;
            for row in &rows {
                let attempt = (number_in(row, 0)?, number_in(row, 1)?);
                let (start, bytes): (i64, &[u8]) = (row.try_get(2)?, row.try_get(3)?);
                offsets.insert(attempt, start as u64 + bytes.len() as u64);
                unread.drain(..unread.partition_point(|earlier| *earlier < attempt));
                // The worker has filtered it, but the terminal here need not rely on that.
                let (mut filter, mut lines) = (EscapeFilter::default(), String::new());
                filter.push(bytes, &mut lines);
                filter.finish(&mut lines);
                take(attempt, &lines)?;
            }
            if rows.len() < MOST_PIECES {
                break;
            }
        }
        Ok(())
    }

    /// Brings the files at [`log_path`] up to date.
    pub(super) fn copy_logs(&self, run: &RunRecord, wanted: Option<usize>) -> Result<()> {
        let (dirs, id) = (&self.downloads.dirs, &run.header.id);
        dirs::create_private(&run_directory(dirs, id))?;
        let mut offsets = self.downloads.copied.unpoisoned();
        for (position, job) in run.jobs.iter().enumerate() {
            for attempt in (1..=job.attempts).filter(|_| wanted.is_none_or(|one| one == position)) {
                offsets.entry((position, attempt)).or_default();
            }
        }
        self.read_logs(id, &mut offsets, |(position, attempt), lines| {
            let path = log_path(dirs, id, position, attempt);
            let mut file = File::options().create(true).append(true).open(path)?;
            Ok(file.write_all(lines.as_bytes())?)
        })
    }
}

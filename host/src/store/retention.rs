//! Removes old runs, with their logs and the artifacts that no other run has. Undo journals stay.

use std::fs::{self, File};
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Claim, History, run_directory};
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::record::{Moment, RunId};
use crate::units::{ByteSize, TimeSpan};
use crate::view::remove_artifacts_but;

/// What the history of all repositories keeps.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    pub age: TimeSpan,
    pub size: ByteSize,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            age: TimeSpan(Duration::from_hours(30 * 24)),
            size: ByteSize(2 << 30),
        }
    }
}

#[derive(Serialize)]
pub struct Removal {
    pub id: RunId,
    pub bytes: u64,
}

fn artifacts_lock(dirs: &UserDirs) -> Result<File> {
    dirs::create_private(&dirs.state)?;
    dirs::lock_file(&dirs.state.join("artifacts.lock"))
}

/// For as long as the file is open no artifact is removed, even one that no run has recorded yet.
pub fn hold_artifacts(dirs: &UserDirs) -> Result<File> {
    let lock = artifacts_lock(dirs)?;
    lock.lock_shared()?;
    Ok(lock)
}

impl History {
    /// It waits until a limit is passed by a tenth, or goes a tenth below it, so that few runs pay for it.
    pub fn keep_within(&mut self, retention: Retention) -> Result<()> {
        let (oldest, total): (Option<i64>, f64) = self.connection.query_row(
            "SELECT min(started_at), total(size) FROM runs",
            [],
            |row| Ok((row.get(0)?, row.get(1)?)),
        )?;
        let age = oldest
            .map(|oldest| Moment(oldest).until(Moment::now()))
            .unwrap_or_default();
        if age > retention.age.0.mul_f64(1.1) || total > retention.size.0 as f64 {
            let smaller = Retention {
                size: ByteSize(retention.size.0 / 10 * 9),
                ..retention
            };
            let excess = self.beyond(smaller, 1)?;
            if !excess.is_empty() {
                self.remove(excess)?;
            }
        }
        Ok(())
    }

    /// The runs that `retention` has no room for, but never the `spared` newest ones.
    pub fn beyond(&self, retention: Retention, spared: usize) -> Result<Vec<Removal>> {
        let mut statement = self.connection.prepare(
            "SELECT id, coalesce(finished_at, started_at), size FROM runs ORDER BY 2 DESC",
        )?;
        let (mut rows, mut total, mut seen, mut excess) =
            (statement.query([])?, 0_u64, 0, Vec::new());
        while let Some(row) = rows.next()? {
            let bytes = row.get::<_, i64>(2)?.unsigned_abs();
            (total, seen) = (total.saturating_add(bytes), seen + 1);
            if seen > spared
                && (total > retention.size.0
                    || Moment(row.get(1)?).until(Moment::now()) >= retention.age.0)
            {
                excess.push(Removal {
                    id: RunId(row.get(0)?),
                    bytes,
                });
            }
        }
        Ok(excess)
    }

    /// Passes over the runs that are alive, and returns the others.
    pub fn remove(&mut self, runs: Vec<Removal>) -> Result<Vec<Removal>> {
        let mut removed = Vec::new();
        // All the files go first: on a full disk, that makes room for the database's own writes.
        for run in &runs {
            if let Some(_claim) = Claim::take(&self.dirs, &run.id)? {
                let _ = fs::remove_dir_all(run_directory(&self.dirs, &run.id));
            }
        }
        for run in runs {
            let Some(_claim) = Claim::take(&self.dirs, &run.id)? else {
                continue;
            };
            self.change(|transaction| {
                for table in ["jobs", "attempts", "events", "requests", "artifacts"] {
                    transaction
                        .prepare_cached(&format!("DELETE FROM {table} WHERE run = ?"))?
                        .execute([&run.id.0])?;
                }
                Ok(transaction
                    .prepare_cached("DELETE FROM runs WHERE id = ?")?
                    .execute([&run.id.0])?)
            })?;
            removed.push(run);
        }
        let lock = artifacts_lock(&self.dirs)?;
        if lock.try_lock().is_ok() {
            let mut statement = self
                .connection
                .prepare("SELECT DISTINCT digest FROM artifacts")?;
            let kept = statement.query_and_then([], |row| {
                Digest::try_from(row.get::<_, String>(0)?).map_err(anyhow::Error::msg)
            })?;
            remove_artifacts_but(&kept.collect::<Result<Vec<_>>>()?, &self.dirs)?;
        }
        Ok(removed)
    }

    /// Gives the database's free pages back to the disk.
    pub fn compact(&self) -> Result<()> {
        Ok(self
            .connection
            .execute_batch("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")?)
    }
}

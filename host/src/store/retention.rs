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

/// Of all runs together.
pub struct Extent {
    pub oldest: Option<Moment>,
    pub bytes: f64,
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
    pub(super) fn extent(&self) -> Result<Extent> {
        let (oldest, bytes): (Option<i64>, f64) = self.connection.query_row(
            "SELECT min(started_at), total(size) FROM runs",
            [],
            |row| Ok((row.get(0)?, row.get(1)?)),
        )?;
        Ok(Extent {
            oldest: oldest.map(Moment),
            bytes,
        })
    }

    pub(super) fn sizes(&self) -> Result<Vec<(Moment, Removal)>> {
        let mut statement = self.connection.prepare(
            "SELECT id, coalesce(finished_at, started_at), size FROM runs ORDER BY 2 DESC",
        )?;
        let sizes = statement.query_and_then([], |row| {
            let run = Removal {
                id: RunId(row.get(0)?),
                bytes: row.get::<_, i64>(2)?.unsigned_abs(),
            };
            Ok((Moment(row.get(1)?), run))
        })?;
        sizes.collect()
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

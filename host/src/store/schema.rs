//! Opens the database and brings it to this release's schema, whose number is its `user_version`.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use rusqlite::Connection;
use rusqlite::config::DbConfig;

use crate::dirs;

/// In pages. Every process that opens the database alone reads its whole log.
const SHORT_LOG: u32 = 200;
const LONG_LOG: u32 = 8000;

/// Each step leads from the version at its position to the next. Released steps never change.
/// Times are microseconds since 1970. `recipe`, `outline`, `lineage`, `details` and `body` are JSON.
const STEPS: [&str; 1] = ["
    CREATE TABLE runs (
        id TEXT PRIMARY KEY, status TEXT NOT NULL, event TEXT NOT NULL, root BLOB NOT NULL,
        started_at INTEGER NOT NULL, finished_at INTEGER, size INTEGER NOT NULL, recipe TEXT
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX runs_by_start ON runs (started_at, size);
    CREATE INDEX runs_under_way ON runs (id) WHERE status = 'running';
    CREATE TABLE jobs (
        run TEXT NOT NULL, position INTEGER NOT NULL, name TEXT NOT NULL, status TEXT NOT NULL,
        reason TEXT, outline TEXT NOT NULL, lineage TEXT NOT NULL,
        PRIMARY KEY (run, position)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE attempts (
        run TEXT NOT NULL, position INTEGER NOT NULL, number INTEGER NOT NULL, status TEXT NOT NULL,
        reason TEXT, exit_code INTEGER, started_at INTEGER NOT NULL, finished_at INTEGER,
        details TEXT NOT NULL,
        PRIMARY KEY (run, position, number)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE events (run TEXT NOT NULL, at INTEGER NOT NULL, job TEXT, text TEXT NOT NULL) STRICT;
    CREATE INDEX events_by_run ON events (run);
    CREATE TABLE requests (
        run TEXT NOT NULL, position INTEGER, is_answer INTEGER NOT NULL, body TEXT NOT NULL
    ) STRICT;
    CREATE TABLE artifacts (
        run TEXT NOT NULL, digest TEXT NOT NULL, PRIMARY KEY (run, digest)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE deliveries (key TEXT PRIMARY KEY, run TEXT NOT NULL, repository TEXT NOT NULL, body TEXT) STRICT;
    CREATE INDEX open_deliveries ON deliveries (run) WHERE body IS NOT NULL;
"];

pub fn open(path: &Path) -> Result<Connection> {
    // SQLite does not wait its turn to change the journal mode, nor to read while another does.
    let lock = dirs::lock_file(&path.with_extension("lock"))?;
    lock.lock()?;
    let mut connection = Connection::open(path)?;
    connection.busy_timeout(Duration::from_mins(1))?;
    // A checkpoint at every exit would add its waits for the disk to every hook.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    let found = version(&connection)?;
    if found < STEPS.len() {
        connection.pragma_update(None, "journal_mode", "WAL")?;
        let transaction = connection.transaction()?;
        for step in &STEPS[found..] {
            transaction.execute_batch(step)?;
        }
        transaction.pragma_update(None, "user_version", STEPS.len() as u32)?;
        transaction.commit()?;
    }
    connection.pragma_update(None, "synchronous", "NORMAL")?;
    connection.pragma_update(None, "wal_autocheckpoint", SHORT_LOG)?;
    Ok(connection)
}

/// A checkpoint waits for the disk, so a run of many jobs makes few, and empties the log at its end.
pub fn pace_checkpoints(connection: &Connection, has_ended: bool) -> Result<()> {
    let pages = if has_ended { SHORT_LOG } else { LONG_LOG };
    connection.pragma_update(None, "wal_autocheckpoint", pages)?;
    if has_ended {
        connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?;
    }
    Ok(())
}

fn version(connection: &Connection) -> Result<usize> {
    let version =
        connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize;
    ensure!(
        version <= STEPS.len(),
        "it was written by a newer pinfold; upgrade to use it"
    );
    Ok(version)
}

//! The history of runs, behind [`Records`]. On one machine it is a SQLite database, and a log file for
//! each attempt that printed anything. Workers keep all of it in PostgreSQL.

mod claim;
mod deliveries;
mod logs;
mod postgres;
mod queue;
mod read;
mod records;
mod recovery;
mod requests;
mod retention;
mod schema;
mod write;

use anyhow::{Context, Result};
use rusqlite::{Connection, Transaction, TransactionBehavior};

use crate::dirs::{self, UserDirs};

pub use claim::Claim;
pub use deliveries::{Deliveries, Delivery};
pub use logs::{LogWriter, log_path, run_directory};
pub use postgres::{
    Address, Call, Claimant, Claimed, Database, Entry, Errands, Place, Queued, Stage, Tenure,
    Tidings,
};
pub use queue::Ticket;
pub use records::Records;
pub use requests::{Request, Wish};
pub use retention::{Retention, hold_artifacts};

pub struct History {
    connection: Connection,
    dirs: UserDirs,
}

impl History {
    pub fn open(dirs: &UserDirs) -> Result<Self> {
        dirs::create_private(&dirs.state)?;
        let path = dirs.state.join("history.db");
        let connection = schema::open(&path)
            .map_err(explained)
            .with_context(|| format!("cannot use {}", path.display()))?;
        Ok(Self {
            connection,
            dirs: dirs.clone(),
        })
    }

    /// It takes the write lock at once. One that waited until its first write could not wait its turn.
    fn change<T>(&mut self, change: impl FnOnce(&Transaction<'_>) -> Result<T>) -> Result<T> {
        let attempt = || {
            let transaction = self
                .connection
                .transaction_with_behavior(TransactionBehavior::Immediate)?;
            let result = change(&transaction)?;
            transaction.commit()?;
            Ok(result)
        };
        attempt().map_err(explained).with_context(|| {
            format!(
                "cannot write {}",
                self.dirs.state.join("history.db").display()
            )
        })
    }
}

fn explained(error: anyhow::Error) -> anyhow::Error {
    use rusqlite::ErrorCode::{DatabaseCorrupt, DiskFull, NotADatabase, SystemIoFailure};
    let advice = match error
        .downcast_ref()
        .and_then(rusqlite::Error::sqlite_error_code)
    {
        Some(DatabaseCorrupt | NotADatabase) => {
            "it is damaged; move history.db* away to start a new history"
        }
        Some(DiskFull | SystemIoFailure) => "the disk may be full; free some space",
        _ => return error,
    };
    // SQLite's errors say the same thing twice.
    anyhow::anyhow!("{advice} ({error})")
}

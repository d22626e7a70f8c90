//! The triggers that a server has accepted. One is stored before it is answered, and stays open
//! until its run has ended. Its key stays for good, so that it cannot be delivered again.

use anyhow::Result;
use rusqlite::params;

use super::History;
use crate::record::RunId;

pub struct Delivery {
    pub run: RunId,
    pub repository: String,
    pub body: String,
}

pub trait Deliveries {
    /// Returns the run that `key` belongs to, which is another if it has come before.
    fn accept(&mut self, key: &str, delivery: &Delivery) -> Result<RunId>;

    /// The runs of the open ones that `server` may work on, oldest first. It must ask every second.
    fn open_deliveries(
        &mut self,
        server: &str,
        repositories: &[String],
    ) -> Result<Vec<(RunId, String)>>;

    /// If it is open.
    fn delivery(&self, run: &RunId) -> Result<Option<Delivery>>;

    fn close_delivery(&mut self, run: &RunId) -> Result<()>;
}

impl Deliveries for History {
    fn accept(&mut self, key: &str, delivery: &Delivery) -> Result<RunId> {
        // Its sender will not try again, so it must outlast a power cut.
        self.connection.pragma_update(None, "synchronous", "FULL")?;
        self.change(|transaction| {
            Ok(transaction.query_row(
                "INSERT INTO deliveries (key, run, repository, body) VALUES (?, ?, ?, ?)
                 ON CONFLICT (key) DO UPDATE SET key = key RETURNING run",
                params![key, delivery.run.0, delivery.repository, delivery.body],
                |row| row.get(0).map(RunId),
            )?)
        })
    }

    /// Servers on one machine keep out of each other's way by a lock for each.
    fn open_deliveries(
        &mut self,
        _: &str,
        repositories: &[String],
    ) -> Result<Vec<(RunId, String)>> {
        let mut statement = self.connection.prepare_cached("SELECT run, repository FROM deliveries INDEXED BY open_deliveries WHERE body IS NOT NULL ORDER BY rowid")?;
        let open = statement.query_map([], |row| Ok((RunId(row.get(0)?), row.get(1)?)))?;
        let mut open = open.collect::<Result<Vec<(_, String)>, _>>()?;
        open.retain(|(_, repository)| repositories.contains(repository));
        Ok(open)
    }

    fn delivery(&self, run: &RunId) -> Result<Option<Delivery>> {
        let mut statement = self.connection.prepare_cached(
            "SELECT repository, body FROM deliveries WHERE run = ? AND body IS NOT NULL",
        )?;
        let mut found = statement.query_map([&run.0], |row| {
            Ok(Delivery {
                run: run.clone(),
                repository: row.get(0)?,
                body: row.get(1)?,
            })
        })?;
        Ok(found.next().transpose()?)
    }

    fn close_delivery(&mut self, run: &RunId) -> Result<()> {
        self.change(|transaction| {
            Ok(transaction.execute(
                "UPDATE deliveries SET body = NULL WHERE run = ? AND body IS NOT NULL",
                [&run.0],
            )?)
        })
        .map(drop)
    }
}

//! Accepted triggers, which any server that has their repository may take under a lease.

use anyhow::Result;
use tokio_postgres::Row;

use super::Database;
use super::rows::id_in;
use crate::record::RunId;
use crate::store::{Deliveries, Delivery};

impl Deliveries for Database {
    fn accept(&mut self, key: &str, delivery: &Delivery) -> Result<RunId> {
        let rows = self.query(
            "INSERT INTO deliveries (key, run, repository, body) VALUES ($1, $2, $3, $4)
             ON CONFLICT (key) DO UPDATE SET key = $1 RETURNING run",
            &[&key, &delivery.run.0, &delivery.repository, &delivery.body],
        )?;
        id_in(&rows[0], 0)
    }

    fn open_deliveries(
        &mut self,
        server: &str,
        repositories: &[String],
    ) -> Result<Vec<(RunId, String)>> {
        let rows = self.query(
            "WITH held AS (
                 UPDATE deliveries SET server = $1, lease_until = now() + interval '5 seconds' WHERE key = ANY (ARRAY (
                     SELECT key FROM deliveries WHERE body IS NOT NULL AND repository = ANY ($2)
                     AND (server = $1 OR lease_until < now()) FOR UPDATE SKIP LOCKED))
                 RETURNING run, repository, id
             )
             SELECT run, repository FROM held ORDER BY id",
            &[&server, &repositories],
        )?;
        rows.iter()
            .map(|row| Ok((id_in(row, 0)?, row.try_get(1)?)))
            .collect()
    }

    fn delivery(&self, run: &RunId) -> Result<Option<Delivery>> {
        let rows = self.query(
            "SELECT repository, body FROM deliveries WHERE run = $1 AND body IS NOT NULL",
            &[&run.0],
        )?;
        let delivery = |row: &Row| {
            Ok(Delivery {
                run: run.clone(),
                repository: row.try_get(0)?,
                body: row.try_get(1)?,
            })
        };
        rows.first().map(delivery).transpose()
    }

    fn close_delivery(&mut self, run: &RunId) -> Result<()> {
        self.query(
            "UPDATE deliveries SET body = NULL WHERE run = $1 AND body IS NOT NULL",
            &[&run.0],
        )
        .map(drop)
    }
}

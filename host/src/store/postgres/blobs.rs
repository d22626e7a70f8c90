//! Files by their digests, which is how all content travels between machines.
//!
//! A blob is stored in parts, part 0 last, so one that has that part is whole. A run holds the blobs
//! that it names, and the others go when runs are removed.

use std::collections::BTreeSet;
use std::fs;
use std::io::{Read, Write};

use anyhow::{Context, Result, ensure};

use super::Database;
use super::rows::digest_in;
use crate::digest::Digest;
use crate::record::RunId;
use crate::view::Depot;

const PART: usize = 1 << 20;
const BYTES_AT_ONCE: usize = 8 * PART;
const BLOBS_AT_ONCE: usize = 64;

/// Parts on their way up: digests, numbers, the sizes of their blobs, and bytes.
#[derive(Default)]
struct Load(Vec<String>, Vec<i32>, Vec<i64>, Vec<Vec<u8>>, usize);

impl Database {
    /// Where downloads go.
    pub fn depot(&self) -> Result<Depot> {
        Depot::of(&self.downloads.dirs)
    }

    fn check_size(&self, bytes: u64) -> Result<()> {
        let limit = self.server.transfer;
        ensure!(
            bytes <= limit.0,
            "the files come to more than {limit}; database.transfer in config.toml sets that"
        );
        Ok(())
    }

    /// Sends those that the database lacks.
    pub fn upload(
        &self,
        run: &RunId,
        digests: &BTreeSet<Digest>,
        mut open: impl FnMut(Digest) -> Result<fs::File>,
    ) -> Result<()> {
        if digests.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = digests.iter().map(Digest::to_string).collect();
        // Under the lock, a sweep either sees this holding or is over before the next statement.
        self.query(
            "INSERT INTO holdings (run, digests) SELECT $1, $2 FROM pg_advisory_xact_lock_shared(1885957734, 1)",
            &[&run.0, &names],
        )?;
        let missing = self.query(
            "SELECT name FROM unnest($1::text[]) AS name
             WHERE NOT EXISTS (SELECT FROM blobs WHERE digest = name AND part = 0) ORDER BY name",
            &[&names],
        )?;
        let (mut load, mut total) = (Load::default(), 0);
        for row in &missing {
            let (digest, mut bytes) = (digest_in(row, 0)?, Vec::new());
            let file = open(digest)?;
            total += file.metadata()?.len();
            self.check_size(total)?;
            file.take(total).read_to_end(&mut bytes)?;
            ensure!(
                Digest::of(&bytes) == digest,
                "a file changed while it was being sent; try again"
            );
            for part in (0..bytes.len().div_ceil(PART).max(1)).rev() {
                let piece = &bytes[part * PART..bytes.len().min((part + 1) * PART)];
                load.0.push(digest.to_string());
                load.1.push(part as i32);
                load.2.push(bytes.len() as i64);
                load.3.push(piece.to_vec());
                load.4 += piece.len();
                if load.4 >= BYTES_AT_ONCE {
                    self.send(std::mem::take(&mut load))?;
                }
            }
        }
        self.send(load)
    }

    /// Sends them from the depot.
    pub fn upload_kept(&self, run: &RunId, digests: &BTreeSet<Digest>) -> Result<()> {
        let depot = self.depot()?;
        self.upload(run, digests, |digest| depot.open(digest))
    }

    fn send(&self, Load(digests, parts, sizes, bytes, _): Load) -> Result<()> {
        if digests.is_empty() {
            return Ok(());
        }
        self.query(
            "INSERT INTO blobs SELECT * FROM unnest($1::text[], $2::int[], $3::bigint[], $4::bytea[])
             ON CONFLICT DO NOTHING",
            &[&digests, &parts, &sizes, &bytes],
        )
        .map(drop)
    }

    /// Fetches those that the depot lacks, and checks each against its digest.
    pub fn download(&self, digests: impl IntoIterator<Item = Digest>) -> Result<()> {
        let (depot, mut total) = (self.depot()?, 0_u64);
        let missing: BTreeSet<_> = (digests.into_iter())
            .filter(|digest| !depot.has(*digest))
            .map(String::from)
            .collect();
        for names in Vec::from_iter(missing).chunks(BLOBS_AT_ONCE) {
            let rows = self.query(
                "SELECT digest, size, bytes FROM blobs WHERE digest = ANY ($1) AND part = 0",
                &[&names],
            )?;
            ensure!(
                rows.len() == names.len(),
                "the database no longer has some of the files"
            );
            for row in &rows {
                let (digest, size) = (digest_in(row, 0)?, row.try_get::<_, i64>(1)? as u64);
                total = total.saturating_add(size);
                self.check_size(total)?;
                depot.receive(digest, |file| {
                    file.write_all(row.try_get(2)?)?;
                    for part in 1..size.div_ceil(PART as u64) as i32 {
                        let rows = self.query(
                            "SELECT bytes FROM blobs WHERE digest = $1 AND part = $2",
                            &[&digest.to_string(), &part],
                        )?;
                        file.write_all(rows.first().context("a part is missing")?.try_get(0)?)?;
                    }
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    /// A holding comes before its run, so one with no run is given a day.
    pub(super) fn sweep_blobs(&self) -> Result<()> {
        self.persist(|connection| {
            connection.script(
                "SET LOCAL enable_seqscan = on;
                 SELECT pg_advisory_xact_lock(1885957734, 1);
                 DELETE FROM holdings WHERE made_at < now() - interval '1 day'
                     AND NOT EXISTS (SELECT FROM runs WHERE id = run);
                 DELETE FROM blobs WHERE NOT EXISTS (
                     SELECT FROM (SELECT unnest(digests) AS name FROM holdings) AS held WHERE name = digest COLLATE \"C\")",
            )
        })
    }
}

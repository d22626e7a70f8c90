//! The store that several machines share, and their queue.
//!
//! Every write is one message and one transaction, so a process that is paused holds no lock. Every
//! write may also be repeated, since a connection can be lost between a commit and its answer.

mod address;
mod blobs;
mod connection;
mod deliveries;
mod logs;
mod queue;
mod records;
mod rows;
mod save;
mod schema;
mod tenure;
mod tickets;
mod tls;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use tokio_postgres::Row;

use crate::dirs::{self, UserDirs};
use crate::record::{Moment, RunId};
use crate::sync::Unpoisoned;
use crate::units::ByteSize;
use crate::view::AttemptId;
use connection::{Connection, Parameters, is_passing};

pub use address::Address;
pub use queue::{Claimant, Claimed, Queued, Stage, Tidings};
pub use save::{Entry, Errands};
pub use tenure::Tenure;
pub use tickets::Place;

/// For each pool. A worker has two more of its own, and one that listens.
const MOST_CONNECTIONS: usize = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Database {
    server: Arc<Server>,
    pool: Arc<Pool>,
    downloads: Arc<Downloads>,
    /// What lets it write a run.
    tenure: Option<Arc<Tenure>>,
}

struct Server {
    address: Address,

    transfer: ByteSize,

    outages: AtomicU64,
    is_down: AtomicBool,
    tell: fn(&str),
}

struct Downloads {
    /// They go below its state directory.
    dirs: UserDirs,
    /// How far the logs of one run have been copied there.
    copied: Mutex<BTreeMap<AttemptId, u64>>,
    /// Present if that directory is to go.
    _scratch: Option<TempDir>,
}

#[derive(Default)]
struct Pool {
    /// With the number of those in use.
    idle: Mutex<(Vec<Connection>, usize)>,
    freed: Condvar,
}

/// What a notification says. It only saves waiting for the next look.
pub enum Call {
    Work,
    Stop,
    Runs,
    Tickets,
    News(RunId),
    /// Some may have been missed.
    Anything,
}

impl Database {
    /// Only this first connection is not tried again. `tell` is told of outages.
    pub fn open(
        address: Address,
        dirs: UserDirs,
        transfer: ByteSize,
        tell: fn(&str),
    ) -> Result<Self> {
        let mut connection =
            Connection::open(&address).context("cannot connect to the database")?;
        schema::migrate(&mut connection).context("cannot use the database")?;
        let database = Self {
            server: Arc::new(Server {
                outages: AtomicU64::new(0),
                is_down: AtomicBool::new(false),
                address,
                transfer,
                tell,
            }),
            downloads: Arc::new(Downloads {
                dirs,
                copied: Mutex::default(),
                _scratch: None,
            }),
            pool: Arc::default(),
            tenure: None,
        };
        database.pool.idle.unpoisoned().0.push(connection);
        database.set_clock()?;
        Ok(database)
    }

    /// The times in one record come from several machines, so all go by the database's clock.
    pub fn set_clock(&self) -> Result<()> {
        let rows = self.query("SELECT moment()", &[])?;
        Moment::set_now(Moment(rows[0].try_get(0)?));
        Ok(())
    }

    /// With connections of its own, for work that must not wait behind a transfer.
    pub fn apart(&self) -> Self {
        Self {
            pool: Arc::default(),
            ..self.clone()
        }
    }

    /// For looking at one run. What is downloaded goes with the last clone.
    pub fn for_reading(&self) -> Result<Self> {
        let own = &self.downloads.dirs;
        dirs::create_private(&own.cache.join("tmp"))?;
        let scratch = tempfile::tempdir_in(own.cache.join("tmp"))?;
        let dirs = UserDirs {
            state: scratch.path().to_owned(),
            ..own.clone()
        };
        Ok(Self {
            downloads: Arc::new(Downloads {
                dirs,
                copied: Mutex::default(),
                _scratch: Some(scratch),
            }),
            ..self.clone()
        })
    }

    /// It grows whenever a statement's fate is unknown.
    pub fn outages(&self) -> u64 {
        self.server.outages.load(Ordering::Relaxed)
    }

    fn query(&self, sql: &'static str, parameters: Parameters<'_>) -> Result<Vec<Row>> {
        self.persist(|connection| connection.query(sql, parameters))
    }

    /// Tries until the database answers, or the tenure is over.
    fn persist<T>(&self, mut action: impl FnMut(&mut Connection) -> Result<T>) -> Result<T> {
        let mut pause = Duration::ZERO;
        loop {
            ensure!(
                !self.tenure.as_ref().is_some_and(|tenure| tenure.is_over()),
                "this process no longer has the run"
            );
            let error = match self.with_connection(&mut action) {
                Ok(result) => {
                    if self.server.is_down.swap(false, Ordering::Relaxed) {
                        (self.server.tell)("the database answers again");
                    }
                    return result.context("the database refused");
                }
                Err(error) => error,
            };
            self.server.outages.fetch_add(1, Ordering::Relaxed);
            if !pause.is_zero() && !self.server.is_down.swap(true, Ordering::Relaxed) {
                (self.server.tell)(&format!("waiting for the database: {error:#}"));
            }
            std::thread::sleep(pause);
            pause = (pause * 2).clamp(Duration::from_millis(20), LONGEST_PAUSE);
        }
    }

    /// The outer error is one that may pass.
    fn with_connection<T>(
        &self,
        action: impl FnOnce(&mut Connection) -> Result<T>,
    ) -> Result<Result<T>> {
        let Pool { idle, freed } = &*self.pool;
        let mut state = freed
            .wait_while(idle.unpoisoned(), |(_, busy)| *busy == MOST_CONNECTIONS)
            .unwrap_or_else(PoisonError::into_inner);
        state.1 += 1;
        let taken = state.0.pop();
        drop(state);
        let opened = taken.map_or_else(|| Connection::open(&self.server.address), Ok);
        let used = opened.and_then(|mut connection| match action(&mut connection) {
            Err(error) if is_passing(&error) => Err(error),
            result => Ok((connection, result)),
        });
        let mut state = idle.unpoisoned();
        state.1 -= 1;
        freed.notify_one();
        if used.is_err() {
            state.0.clear();
        }
        let (connection, result) = used?;
        state.0.push(connection);
        Ok(result)
    }

    pub fn listen(&self, hear: impl Fn(Call)) -> ! {
        loop {
            if let Ok(mut connection) = Connection::open(&self.server.address)
                && connection.script("LISTEN pinfold").is_ok()
            {
                hear(Call::Anything);
                while let Some(payload) = connection.next_notification() {
                    hear(match payload.as_str() {
                        "work" => Call::Work,
                        "stop" => Call::Stop,
                        "runs" => Call::Runs,
                        "tickets" => Call::Tickets,
                        _ => Call::News(RunId(payload)),
                    });
                }
            }
            std::thread::sleep(LONGEST_PAUSE);
        }
    }
}

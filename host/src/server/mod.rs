//! `pinfold serve`: starts runs on triggers, and shows and steers them over HTTP.
//!
//! A request only stores a delivery. The dispatcher carries out whatever is stored, so a restart
//! loses nothing, and a request can disturb no run.

mod access;
mod api;
mod cron;
mod dispatch;
mod forge;
mod hooks;
mod http;
mod metrics;
mod repository;
mod runner;
mod stage;
mod views;

use std::collections::VecDeque;
use std::sync::Mutex;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::config::Config;
use crate::digest::Digest;
use crate::dirs::UserDirs;
use crate::launch::Cause;
use crate::record::RunId;
use crate::store::{Database, Delivery, History, Records};
use crate::sync::Unpoisoned;

pub use http::serve;
pub use repository::Repository;

pub const TOKEN: &str = "PINFOLD_TOKEN";
/// How many runs' logs are kept downloaded.
const RUNS_AT_HAND: usize = 16;

pub struct Settings {
    pub token: String,
    pub repositories: Vec<Repository>,
    /// Those whose deliveries are not a stranger's.
    pub actors: Vec<String>,
    /// The names that it answers to, beside `localhost` and addresses.
    pub hosts: Vec<String>,
    pub database: Option<Database>,
    pub dirs: UserDirs,
    pub config: Config,
}

struct Server {
    settings: Settings,
    dispatcher: dispatch::Dispatcher,
    counters: metrics::Counters,
    readers: Mutex<VecDeque<(RunId, Database)>>,
}

/// What a delivery asks for.
#[derive(Serialize, Deserialize)]
struct Wanted {
    version: u32,
    event: String,
    /// Empty if the event is to run.
    jobs: Vec<String>,
    inputs: Map<String, Value>,
    cause: Cause,
}

enum Receipt {
    New(RunId),
    Repeated(RunId),
}

impl Wanted {
    const VERSION: u32 = 1;

    fn event(event: &str, cause: Cause) -> Self {
        Self {
            version: Self::VERSION,
            event: event.to_owned(),
            jobs: Vec::new(),
            inputs: Map::new(),
            cause,
        }
    }
}

impl Server {
    fn records(&self) -> Result<Box<dyn Records>> {
        Ok(match &self.settings.database {
            Some(database) => Box::new(database.clone()),
            None => Box::new(History::open(&self.settings.dirs)?),
        })
    }

    /// For reading a run's logs.
    fn records_of(&self, run: &RunId) -> Result<Box<dyn Records>> {
        let (Some(database), mut readers) = (&self.settings.database, self.readers.unpoisoned())
        else {
            return self.records();
        };
        if let Some((_, reader)) = readers.iter().find(|(id, _)| id == run) {
            return Ok(Box::new(reader.clone()));
        }
        let reader = database.for_reading()?;
        readers.push_front((run.clone(), reader.clone()));
        readers.truncate(RUNS_AT_HAND);
        Ok(Box::new(reader))
    }

    fn repository(&self, name: &str) -> Option<&Repository> {
        self.settings
            .repositories
            .iter()
            .find(|repository| repository.name == name)
    }

    /// `mark` is the same whenever the same thing is delivered.
    fn accept(&self, repository: &Repository, mark: &str, wanted: &Wanted) -> Result<Receipt> {
        let kind = wanted.cause.kind.to_string();
        let key = Digest::of_parts([&repository.name, &kind, &wanted.event, mark]);
        let delivery = Delivery {
            run: RunId::generate(),
            repository: repository.name.clone(),
            body: serde_json::to_string(wanted)?,
        };
        let run = self.records()?.accept(&key.to_string(), &delivery)?;
        if run != delivery.run {
            return Ok(Receipt::Repeated(run));
        }
        self.counters.count("pinfold_triggers_total", "type", &kind);
        self.dispatcher.bell.ring();
        Ok(Receipt::New(run))
    }
}

//! Gives each open delivery a thread, until its run has ended.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use super::{Server, Wanted, runner};
use crate::record::{JobStatus, RunId, RunStatus};
use crate::report::Console;
use crate::store::Delivery;
use crate::sync::{Bell, Unpoisoned};

/// Of one [`Lane`]. The others stay in the store until there is room.
const MOST_AT_ONCE: usize = 64;
const PAUSE: Duration = Duration::from_secs(1);

/// A repository, and whether the runs are strangers'. Those wait for approval, and must not fill the others' places.
type Lane = (String, bool);

pub struct Dispatcher {
    pub bell: Bell,
    in_hand: Mutex<HashMap<String, Lane>>,
    /// When the store last answered, and how many were open.
    last_look: Mutex<(Instant, usize)>,
    is_draining: AtomicBool,
}

impl Default for Dispatcher {
    fn default() -> Self {
        Self {
            bell: Bell::default(),
            in_hand: Mutex::default(),
            last_look: Mutex::new((Instant::now(), 0)),
            is_draining: AtomicBool::new(false),
        }
    }
}

impl Dispatcher {
    pub fn silence(&self) -> Duration {
        self.last_look.unpoisoned().0.elapsed()
    }

    pub fn backlog(&self) -> usize {
        self.last_look.unpoisoned().1
    }
}

pub fn dispatch(server: &Arc<Server>) {
    let (name, mut lanes) = (RunId::generate().0, HashMap::new());
    loop {
        look(server, &name, &mut lanes).unwrap_or_else(|error| Console::error(&error));
        server.dispatcher.bell.wait(PAUSE);
    }
}

/// `lanes` are those of the runs that were open at the last look.
fn look(server: &Arc<Server>, name: &str, lanes: &mut HashMap<String, Lane>) -> Result<()> {
    let (dispatcher, repositories) = (&server.dispatcher, server.settings.repositories.iter());
    let names: Vec<_> = repositories
        .map(|repository| repository.name.clone())
        .collect();
    let mut records = server.records()?;
    let open = records.open_deliveries(name, &names)?;
    *dispatcher.last_look.unpoisoned() = (Instant::now(), open.len());
    let mut earlier = std::mem::take(lanes);
    for (run, repository) in open {
        let lane = match earlier.remove(&run.0) {
            Some(lane) => lane,
            None => (
                repository,
                records.delivery(&run)?.is_some_and(is_a_stranger_s),
            ),
        };
        lanes.insert(run.0.clone(), lane.clone());
        let mut in_hand = dispatcher.in_hand.unpoisoned();
        let is_full = in_hand.values().filter(|own| **own == lane).count() >= MOST_AT_ONCE;
        if is_full || in_hand.contains_key(&run.0) || dispatcher.is_draining.load(Ordering::SeqCst)
        {
            continue;
        }
        let (server, id) = (Arc::clone(server), run.0.clone());
        thread::Builder::new()
            .stack_size(crate::sandbox::STACK)
            .spawn(move || {
                let ended = catch_unwind(AssertUnwindSafe(|| runner::see_through(&server, &run)));
                if let Err(error) =
                    ended.unwrap_or_else(|_| Err(anyhow!("pinfold met a bug of its own")))
                {
                    Console::error(&error.context(format!("run {run} will be tried again")));
                    thread::sleep(30 * PAUSE);
                }
                server.dispatcher.in_hand.unpoisoned().remove(&run.0);
            })?;
        in_hand.insert(id, lane);
    }
    Ok(())
}

fn is_a_stranger_s(delivery: Delivery) -> bool {
    serde_json::from_str(&delivery.body).is_ok_and(|wanted: Wanted| wanted.cause.is_a_stranger)
}

/// Starts no more runs, and returns when those of its own only wait. Workers need no waiting for.
pub fn drain(server: &Server) -> Result<()> {
    server.dispatcher.is_draining.store(true, Ordering::SeqCst);
    let records = server.records()?;
    let is_busy = |id: String| {
        records.run(&RunId(id)).is_ok_and(|run| {
            run.header.status == RunStatus::Running
                && run
                    .jobs
                    .iter()
                    .any(|job| matches!(job.status, JobStatus::Running | JobStatus::Ready))
        })
    };
    while server.settings.database.is_none() && { server.dispatcher.in_hand.unpoisoned().clone() }
        .into_keys()
        .any(is_busy)
    {
        thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

//! A leader's ear on the database: it passes what workers say to the workflows that wait for it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::digest::Digest;
use crate::record::Moment;
use crate::sandbox::{Brake, Halt};
use crate::store::{Database, Place, Queued, Stage, Tenure};
use crate::sync::{Bell, Unpoisoned};

/// A claim is not announced, since it would only delay the reports that are.
const PAUSE: Duration = Duration::from_millis(100);
const BETWEEN_REAPINGS: Duration = Duration::from_millis(500);

pub struct Lead {
    pub database: Database,
    pub tenure: Arc<Tenure>,
    pub bell: Bell,
    /// Pulled when the tenure is over. Nothing that follows from it is stored.
    pub(in crate::execute) brake: Brake,
    lease: Duration,
    listeners: Mutex<HashMap<usize, Listener>>,
    places: Mutex<HashMap<usize, Place>>,
}

struct Listener {
    attempt: u32,
    /// The start and the pause that it was last told of.
    heard: (Option<Moment>, Option<String>),
    tell: Box<dyn Fn(Queued) + Send>,
}

impl Listener {
    fn dismiss(self, position: usize) {
        (self.tell)(Queued {
            position,
            attempt: self.attempt,
            stage: Stage::Withdrawn,
            worker: None,
            started_at: None,
            finished_at: None,
            pause: None,
            report: None,
        });
    }
}

impl Lead {
    pub fn new(database: Database, lease: Duration) -> Result<Self> {
        Ok(Self {
            tenure: Arc::clone(database.tenure()?),
            bell: Bell::default(),
            brake: Brake::default(),
            listeners: Mutex::default(),
            places: Mutex::default(),
            database,
            lease,
        })
    }

    /// Until the tenure is over. Then the run is wound up here, and goes on elsewhere.
    pub fn watch(&self) -> Result<()> {
        let (mut reaped, mut result) = (Instant::now(), Ok(()));
        while result.is_ok() && !self.tenure.is_over() {
            self.bell.wait(PAUSE);
            result = self.look(&mut reaped);
        }
        let result = if self.tenure.is_over() {
            Ok(())
        } else {
            result
        };
        self.tenure.end();
        self.brake.pull(Halt::Cancelled);
        for (position, listener) in self.listeners.unpoisoned().drain() {
            listener.dismiss(position);
        }
        result
    }

    fn look(&self, reaped: &mut Instant) -> Result<()> {
        self.refresh_places()?;
        if self.listeners.unpoisoned().is_empty() {
            return Ok(());
        }
        if reaped.elapsed() >= BETWEEN_REAPINGS {
            self.database.reap(&self.tenure.run, self.lease)?;
            *reaped = Instant::now();
        }
        let taken = self.database.taken(&self.tenure.run)?;
        let mut listeners = self.listeners.unpoisoned();
        for queued in taken {
            let (position, has_ended) = (queued.position, queued.stage != Stage::Claimed);
            let listener = listeners.get_mut(&position);
            let Some(listener) = listener.filter(|known| known.attempt == queued.attempt) else {
                continue;
            };
            let heard = (queued.started_at, queued.pause.clone());
            if has_ended || heard != listener.heard {
                listener.heard = heard;
                (listener.tell)(queued);
            }
            if has_ended {
                listeners.remove(&position);
            }
        }
        Ok(())
    }

    /// `tell` hears of the attempt until it has ended, whichever leader queued it.
    pub(in crate::execute) fn listen(
        &self,
        (position, attempt): (usize, u32),
        tell: impl Fn(Queued) + Send + 'static,
    ) {
        let listener = Listener {
            attempt,
            heard: (None, None),
            tell: Box::new(tell),
        };
        let mut listeners = self.listeners.unpoisoned();
        match self.tenure.is_over() {
            true => listener.dismiss(position),
            false => drop(listeners.insert(position, listener)),
        }
    }

    pub(in crate::execute) fn withdraw(&self, position: usize) {
        if let Some(listener) = self.listeners.unpoisoned().remove(&position) {
            listener.dismiss(position);
        }
    }

    pub(in crate::execute) fn join(
        &self,
        position: usize,
        group: Digest,
        supersedes: bool,
    ) -> Result<()> {
        self.database.take_ticket(position, group, supersedes)?;
        self.places.unpoisoned().insert(position, Place::default());
        self.refresh_places()
    }

    pub(in crate::execute) fn place_of(&self, position: usize) -> Place {
        let places = self.places.unpoisoned();
        places.get(&position).cloned().unwrap_or_default()
    }

    /// The save that ended the job has freed its group.
    pub(in crate::execute) fn leave(&self, position: usize) {
        self.places.unpoisoned().remove(&position);
    }

    /// Under the lock, so that an old answer cannot be taken for one about a new ticket.
    fn refresh_places(&self) -> Result<()> {
        let mut places = self.places.unpoisoned();
        if !places.is_empty() {
            for (position, place) in self.database.places(&self.tenure.run)? {
                places.entry(position).and_modify(|known| *known = place);
            }
        }
        Ok(())
    }
}

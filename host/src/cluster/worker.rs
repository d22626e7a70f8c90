//! A worker: it claims attempts, reports on them, and keeps its leases.

use std::collections::{HashMap, HashSet};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::crews::Crews;
use super::leading::Leaders;
use super::site::{self, Sites};
use crate::config::Config;
use crate::dirs::UserDirs;
use crate::execute::Assignment;
use crate::record::RunId;
use crate::report::Console;
use crate::store::{Call, Claimant, Claimed, Database, Stage};
use crate::sync::{Bell, Unpoisoned};
use crate::text::inert;

/// How long it goes without looking, should a notification be lost.
pub(super) const POLL: Duration = Duration::from_secs(1);
/// How often the logs of running jobs are sent.
const BETWEEN_LOGS: Duration = Duration::from_millis(100);
const BETWEEN_SWEEPS: Duration = Duration::from_hours(24);

/// What all of a worker's threads share.
pub(super) struct Post {
    pub database: Database,
    pub dirs: UserDirs,
    pub config: Config,
    pub claimant: Claimant,
    pub sites: Sites,
    pub leaders: Leaders,
    /// Each by its row in the queue.
    assignments: Mutex<HashMap<i64, Arc<Assignment>>>,
    /// For the thread that claims and reports.
    bell: Arc<Bell>,
    /// For the one that renews leases, and so learns what is to stop.
    alarm: Bell,
    /// Since it last found none.
    may_have_work: AtomicBool,
    /// How often it has been asked to stop.
    stops: AtomicUsize,
}

#[derive(Clone)]
pub struct Worker(Arc<Post>);

impl Worker {
    pub fn new(database: Database, dirs: UserDirs, config: Config) -> Result<Self> {
        let lease = config.worker.lease.0;
        ensure!(
            lease >= Duration::from_secs(1),
            "a worker's lease must be at least 1s"
        );
        let machine = rustix::system::uname();
        let name = format!(
            "{}-{:.6}",
            inert(&machine.nodename().to_string_lossy()),
            RunId::generate()
        );
        Ok(Self(Arc::new(Post {
            claimant: Claimant {
                labels: config.worker.labels.clone(),
                name,
                lease,
            },
            sites: Sites::default(),
            leaders: Leaders::default(),
            assignments: Mutex::default(),
            bell: Arc::default(),
            alarm: Bell::default(),
            may_have_work: AtomicBool::new(true),
            stops: AtomicUsize::new(0),
            database,
            dirs,
            config,
        })))
    }

    pub fn name(&self) -> &str {
        &self.0.claimant.name
    }

    /// The first call lets its jobs finish. The second stops them, for other workers to take.
    pub fn stop(&self) {
        if self.0.stops.fetch_add(1, Ordering::SeqCst) > 0 {
            self.0
                .assignments
                .unpoisoned()
                .values()
                .for_each(|assignment| assignment.give_up());
        }
        self.0.bell.ring();
    }

    /// Returns once it has been stopped and has nothing left in hand.
    pub fn work(&self, slots: NonZeroUsize) -> Result<()> {
        let post = &self.0;
        for duty in [Post::listen, Post::keep_leases, Leaders::seek_runs] {
            let post = Arc::clone(post);
            thread::Builder::new().spawn(move || duty(&post))?;
        }
        let (database, mut crews, mut swept) =
            (post.database.apart(), Crews::default(), None::<Instant>);
        let mut outages = database.outages();
        while !post.is_draining() || !post.assignments.unpoisoned().is_empty() {
            let mut claims = post.exchange(&database, slots)?;
            if std::mem::replace(&mut outages, database.outages()) != outages {
                claims = database.claims_of(&post.claimant)?;
            }
            let in_hand = post.take(claims, &mut crews);
            crews.dismiss_idle(&in_hand);
            if crews.is_empty() && swept.is_none_or(|moment| moment.elapsed() > BETWEEN_SWEEPS) {
                swept = Some(Instant::now());
                site::sweep(&post.dirs).unwrap_or_else(|error| Console::error(&error));
            }
            if !post.bell.wait(if in_hand.is_empty() {
                POLL
            } else {
                BETWEEN_LOGS
            }) {
                post.may_have_work.store(true, Ordering::SeqCst);
            }
        }
        crews.dismiss_all();
        post.leaders.resign(post)
    }
}

impl Post {
    pub fn is_draining(&self) -> bool {
        self.stops.load(Ordering::SeqCst) > 0
    }

    fn exchange(&self, database: &Database, slots: NonZeroUsize) -> Result<Vec<Claimed>> {
        let held: Vec<_> = self.assignments.unpoisoned().values().cloned().collect();
        if self.is_draining() {
            // An approval may take days, and another worker can wait for it as well.
            held.iter()
                .filter(|assignment| assignment.waits_before_its_first_step())
                .for_each(|assignment| assignment.give_up());
        }
        // Counted first, so that a slot is not filled before its last job's end is told.
        let busy = held
            .iter()
            .filter(|assignment| assignment.needs_a_slot())
            .count();
        let tidings: Vec<_> = held
            .iter()
            .filter_map(|assignment| assignment.take_tidings())
            .collect();
        let room = if self.is_draining() {
            0
        } else {
            slots.get().saturating_sub(busy)
        };
        let looks = room > 0 && self.may_have_work.swap(false, Ordering::SeqCst);
        if tidings.is_empty() && !looks {
            return Ok(Vec::new());
        }
        let claims = database.exchange(&self.claimant, &tidings, room)?;
        self.may_have_work
            .fetch_or(claims.len() == room, Ordering::SeqCst);
        held.iter()
            .for_each(|assignment| assignment.confirm_tidings());
        let mut assignments = self.assignments.unpoisoned();
        for told in tidings.iter().filter(|told| told.stage != Stage::Claimed) {
            // Its leader may be this very worker, which need not wait for the notification.
            assignments
                .remove(&told.id)
                .inspect(|ended| self.leaders.ring(Some(&ended.claim.run)));
        }
        Ok(claims)
    }

    /// Returns the runs that it now has attempts of.
    fn take(self: &Arc<Self>, claims: Vec<Claimed>, crews: &mut Crews) -> HashSet<String> {
        let mut assignments = self.assignments.unpoisoned();
        for claim in claims {
            assignments.entry(claim.id).or_insert_with(|| {
                let assignment = Arc::new(Assignment::new(claim, Arc::clone(&self.bell)));
                crews.assign(&assignment, self);
                assignment
            });
        }
        assignments
            .values()
            .map(|assignment| assignment.claim.run.0.clone())
            .collect()
    }

    fn listen(self: &Arc<Self>) {
        let offer_work = || {
            self.may_have_work.store(true, Ordering::SeqCst);
            self.bell.ring();
        };
        self.database.listen(|call| match call {
            Call::Work => offer_work(),
            Call::Stop => self.alarm.ring(),
            Call::Runs => self.leaders.bell.ring(),
            Call::Tickets => self.leaders.ring(None),
            Call::News(run) => self.leaders.ring(Some(&run)),
            Call::Anything => {
                offer_work();
                self.alarm.ring();
                self.leaders.bell.ring();
                self.leaders.ring(None);
            }
        })
    }

    fn keep_leases(self: &Arc<Self>) {
        let database = self.database.apart();
        loop {
            self.alarm.wait((self.claimant.lease / 4).min(POLL));
            self.renew(&database)
                .unwrap_or_else(|error| Console::error(&error));
        }
    }

    fn renew(&self, database: &Database) -> Result<()> {
        let held = self.assignments.unpoisoned().clone();
        if !held.is_empty() {
            let kept =
                database.renew_claims(&self.claimant, &Vec::from_iter(held.keys().copied()))?;
            for (id, assignment) in &held {
                match kept.get(id) {
                    None => assignment.give_up(),
                    Some(true) => assignment.cancel(),
                    Some(false) => {}
                }
            }
        }
        match self.leaders.tenures().as_slice() {
            [] => Ok(()),
            tenures => database.renew_tenures(&self.claimant, tenures),
        }
    }
}

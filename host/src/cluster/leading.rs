//! The runs that a worker leads. It takes any that has no leader, each on a thread of its own.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use super::worker::{POLL, Post};
use crate::execute::{Lead, Start, execute};
use crate::record::{Moment, RunEvent, RunId, RunStatus};
use crate::report::{Console, Unseen};
use crate::store::{Database, Errands, Records, Tenure};
use crate::sync::{Bell, Unpoisoned};

/// Each takes threads and a site, and other workers can lead the rest.
const MOST_RUNS: usize = 256;
/// How long a worker that stops waits to record what it has just finished.
const TIME_TO_SETTLE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Leaders {
    leads: Mutex<HashMap<String, Arc<Lead>>>,
    /// Rung when a run may lack a leader.
    pub bell: Bell,
}

impl Leaders {
    /// That run's, or all.
    pub fn ring(&self, run: Option<&RunId>) {
        let leads = self.leads.unpoisoned();
        let wanted = leads
            .iter()
            .filter(|(id, _)| run.is_none_or(|run| run.0 == **id));
        wanted.for_each(|(_, lead)| lead.bell.ring());
    }

    pub fn tenures(&self) -> Vec<Arc<Tenure>> {
        self.leads
            .unpoisoned()
            .values()
            .map(|lead| Arc::clone(&lead.tenure))
            .collect()
    }

    pub(super) fn seek_runs(post: &Arc<Post>) {
        while !post.is_draining() {
            match Self::take_next(post) {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => Console::error(&error),
            }
            post.leaders.bell.wait(POLL);
        }
    }

    fn take_next(post: &Arc<Post>) -> Result<bool> {
        let in_hand: Vec<_> = post.leaders.leads.unpoisoned().keys().cloned().collect();
        if in_hand.len() >= MOST_RUNS {
            return Ok(false);
        }
        let Some(database) = post.database.lead_next(&post.claimant, &in_hand)? else {
            return Ok(false);
        };
        let (lead, own) = (
            Arc::new(Lead::new(database, post.claimant.lease)?),
            Arc::clone(post),
        );
        let id = lead.tenure.run.0.clone();
        // The thread takes itself off the list, so it must wait until it is on it.
        let mut leads = post.leaders.leads.unpoisoned();
        let led = Arc::clone(&lead);
        thread::Builder::new().spawn(move || {
            serve_a_term(&led, &own).unwrap_or_else(|error| Console::error(&error));
            own.leaders.leads.unpoisoned().remove(&led.tenure.run.0);
        })?;
        leads.insert(id, lead);
        Ok(true)
    }

    /// Hands its runs to the other workers.
    pub(super) fn resign(&self, post: &Post) -> Result<()> {
        let deadline = Instant::now() + TIME_TO_SETTLE;
        while Instant::now() < deadline && post.database.is_settling(&post.claimant)? {
            thread::sleep(Duration::from_millis(20));
        }
        self.tenures()
            .iter()
            .try_for_each(|tenure| post.database.give_up(tenure))
    }
}

fn serve_a_term(lead: &Arc<Lead>, post: &Post) -> Result<()> {
    thread::scope(|threads| {
        let watch = thread::Builder::new().spawn_scoped(threads, || lead.watch())?;
        let led = catch_unwind(AssertUnwindSafe(|| carry_out(lead, post)));
        let ended = match led.unwrap_or_else(|_| Err(anyhow!("pinfold met a bug of its own"))) {
            Err(error) if !lead.tenure.is_over() => fail(
                lead.database.clone(),
                &format!("worker {} cannot lead it: {error:#}", post.claimant.name),
            ),
            _ => Ok(()),
        };
        lead.tenure.end();
        lead.bell.ring();
        ended.and(watch.join().unwrap_or(Ok(())))
    })
}

fn carry_out(lead: &Arc<Lead>, post: &Post) -> Result<()> {
    let (tenure, mut database) = (&lead.tenure, lead.database.clone());
    database.set_clock()?;
    let lot = post.sites.lot(tenure.submission);
    let (site, mut run) = (
        lot.site(tenure.submission, post)?,
        database.run(&tenure.run)?,
    );
    let text = format!("worker {} leads it", post.claimant.name);
    run.events.push(RunEvent {
        at: Moment::now(),
        job: None,
        text,
    });
    database.save(&run, &[], run.events.len() - 1, Errands::default())?;
    let start = Start::Led(Arc::clone(lead), run);
    execute(
        start,
        &site.plan,
        &site.subject,
        &site.setting,
        &site.options,
        Arc::new(Unseen),
    )
    .map(drop)
}

fn fail(mut database: Database, reason: &str) -> Result<()> {
    let mut run = database.run(&database.tenure()?.run)?;
    <dyn Records>::end_without_its_process(&mut database, &mut run, RunStatus::Failed, reason)
}

//! An attempt that this worker has claimed, with what it has yet to tell the database.

use std::sync::{Arc, Condvar, Mutex};

use super::{Report, SentPause};
use crate::execute::attempt::Pause;
use crate::execute::outcome::Outcome;
use crate::record::JobStatus;
use crate::sandbox::{Brake, Halt};
use crate::store::{Claimed, Stage, Tidings};
use crate::sync::{Bell, Unpoisoned};
use crate::units::ByteSize;

const LONGEST_LOG: ByteSize = ByteSize(64 << 20);
const LOG_AT_ONCE: usize = 1 << 20;

pub struct Assignment {
    pub claim: Claimed,
    pub(super) brake: Brake,
    /// Rung when something should be told at once.
    bell: Arc<Bell>,
    outbox: Mutex<Outbox>,
    delivery: Condvar,
}

#[derive(Default)]
struct Outbox {
    log: std::collections::VecDeque<u8>,
    told: u64,
    is_log_full: bool,
    pause: Option<SentPause>,
    pauses: u32,
    taken_pauses: u32,
    delivered_pauses: u32,
    is_lost: bool,
    end: Option<(Stage, Option<String>)>,
}

impl Assignment {
    pub fn new(claim: Claimed, bell: Arc<Bell>) -> Self {
        Self {
            claim,
            bell,
            brake: Brake::default(),
            outbox: Mutex::default(),
            delivery: Condvar::new(),
        }
    }

    pub fn print(&self, lines: &str) {
        let mut outbox = self.outbox.unpoisoned();
        if outbox.told + (outbox.log.len() + lines.len()) as u64 <= LONGEST_LOG.0
            && !outbox.is_log_full
        {
            outbox.log.extend(lines.as_bytes());
        } else if !std::mem::replace(&mut outbox.is_log_full, true) {
            let remark = format!("warning: a worker keeps only {LONGEST_LOG} of a log\n");
            outbox.log.extend(remark.as_bytes());
        }
    }

    pub(super) fn pause(&self, pause: Pause) {
        let mut outbox = self.outbox.unpoisoned();
        // The leader must know that it was lost while it only waited.
        if outbox.is_lost {
            return;
        }
        outbox.pauses += 1;
        let count = outbox.pauses;
        outbox.pause = pause.map(|(step, reason)| SentPause {
            count,
            step,
            reason,
        });
        self.bell.ring();
        // Until the database knows that it goes on, its loss would be taken for a harmless one.
        let must_wait = |outbox: &mut Outbox| {
            outbox.pause.is_none() && outbox.delivered_pauses < count && !outbox.is_lost
        };
        drop(self.delivery.wait_while(outbox, must_wait));
    }

    /// The database has what was last taken.
    pub fn confirm_tidings(&self) {
        let mut outbox = self.outbox.unpoisoned();
        outbox.delivered_pauses = outbox.taken_pauses;
        self.delivery.notify_all();
    }

    pub fn needs_a_slot(&self) -> bool {
        let outbox = self.outbox.unpoisoned();
        outbox.pause.is_none() && outbox.end.is_none()
    }

    pub fn waits_before_its_first_step(&self) -> bool {
        (self.outbox.unpoisoned().pause.as_ref()).is_some_and(|pause| pause.step == 0)
    }

    pub fn cancel(&self) {
        self.brake.pull(Halt::Cancelled);
    }

    /// Stops it, to be treated as if this worker had died.
    pub fn give_up(&self) {
        self.outbox.unpoisoned().is_lost = true;
        self.delivery.notify_all();
        self.cancel();
    }

    pub fn fail(&self, reason: &str) {
        self.finish(Outcome::from(Halt::Fault(reason.to_owned())).into());
    }

    pub(super) fn finish(&self, report: Report) {
        let text = serde_json::to_string(&report).ok();
        let mut outbox = self.outbox.unpoisoned();
        outbox.end = Some(
            match outbox.is_lost && report.status == JobStatus::Cancelled {
                true => (Stage::Lost, None),
                false => (Stage::Done, text),
            },
        );
        self.bell.ring();
    }

    /// Its end comes with the last of its log.
    pub fn take_tidings(&self) -> Option<Tidings> {
        let mut outbox = self.outbox.unpoisoned();
        let beyond = (outbox.log.iter().skip(LOG_AT_ONCE)).position(|byte| *byte == b'\n');
        let length = beyond.map_or(outbox.log.len(), |newline| LOG_AT_ONCE + newline + 1);
        let log = (outbox.told, Vec::from_iter(outbox.log.drain(..length)));
        outbox.told += length as u64;
        let is_all = outbox.log.is_empty();
        if !is_all {
            self.bell.ring();
        }
        let (stage, report) = (outbox.end.take_if(|_| is_all)).unwrap_or((Stage::Claimed, None));
        let has_new_pause = outbox.taken_pauses < outbox.pauses;
        outbox.taken_pauses = outbox.pauses;
        (length > 0 || has_new_pause || stage != Stage::Claimed).then(|| Tidings {
            id: self.claim.id,
            pause: (outbox.pause.as_ref()).and_then(|pause| serde_json::to_string(pause).ok()),
            stage,
            report,
            log,
        })
    }
}

impl From<Outcome> for Report {
    fn from(outcome: Outcome) -> Self {
        Self {
            status: outcome.status,
            reason: outcome.reason,
            exit_code: outcome.exit_code,
            details: outcome.details,
            documents: outcome.documents,
            will_retry: outcome.will_retry,
            revision: outcome.revision,
            handed: Vec::new(),
            notes: Vec::new(),
        }
    }
}

//! A run on several machines. One worker leads it, with the same scheduler as anywhere, and puts an
//! order in the queue where a local run would start a thread. Any worker may serve that order.

mod assignment;
mod lead;
mod order;
mod serve;

use std::path::PathBuf;
use std::sync::{Arc, MutexGuard};

use anyhow::Result;

use super::Run;
use super::outcome::Outcome;
use crate::digest::Digest;
use crate::policy::Ceiling;
use crate::record::{JobRecord, JobStatus};
use crate::store::Database;
use crate::sync::Unpoisoned;
use crate::view::Settlement;

pub use assignment::Assignment;
pub use lead::Lead;
pub use order::{Hop, Order, Report, SentContexts, SentPause};
pub use serve::serve;

/// What a run has in a worker, and lacks elsewhere.
#[derive(Clone)]
pub struct Away {
    pub database: Database,
    pub worker: String,
    pub ceiling: Arc<Ceiling>,
    /// The root on the submitter's machine, and what tells its repository from all others.
    pub origin: PathBuf,
    pub repository: Digest,
    /// Earlier ones were part of the files when the run was resumed.
    pub first_revision: usize,
}

impl Run<'_> {
    /// Brings the content up to the revision before `wanted`, or further. Returns the number of
    /// the next.
    fn catch_up(&self, away: &Away, wanted: usize) -> Result<MutexGuard<'_, usize>> {
        let mut next = self.next_revision.unpoisoned();
        if *next < wanted {
            for revision in away.database.revisions(self.id, *next)? {
                away.database.download(revision.new_files())?;
                self.workspace.follow(&revision, &away.database.depot()?);
                *next += 1;
            }
        }
        Ok(next)
    }

    /// A leader goes on from the changes that those before it accepted.
    pub(super) fn take_up_revisions(&self) -> Result<()> {
        match self.lead.as_ref().and(self.options.away.as_ref()) {
            Some(away) => self.catch_up(away, usize::MAX).map(drop),
            None => Ok(()),
        }
    }
}

/// Amends a worker's record of a job by what became of its changes in the work tree.
pub fn amend(job: &mut JobRecord, settlement: Settlement) {
    let (earlier, mut outcome) = (&mut job.details.changes, Outcome::default());
    outcome.absorb(settlement);
    let now = outcome.details.changes;
    earlier.conflicts.extend(now.conflicts);
    earlier.left.extend(now.left);
    (earlier.applied, earlier.staged, earlier.refused) = (now.applied, now.staged, now.refused);
    job.details.denials.extend(outcome.details.denials);
    if let Some(reason) = outcome.reason {
        let earlier = job.reason.take().map(|earlier| earlier + "; ");
        job.reason = Some(earlier.unwrap_or_default() + &reason);
        job.status = JobStatus::Failed;
    }
}

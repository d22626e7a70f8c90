//! What runs and commands ask of a store, whichever database is behind it.

use anyhow::Result;

use super::retention::{Extent, Removal};
use super::{Claim, Deliveries, Errands, History, Request, Retention};
use crate::dirs::UserDirs;
use crate::record::{Artifact, Moment, RunHeader, RunId, RunRecord};
use crate::units::ByteSize;

pub trait Records: Deliveries + Send {
    /// The newest runs that are wanted, newest first.
    fn recent(&self, is_wanted: &dyn Fn(&RunHeader) -> bool, most: usize)
    -> Result<Vec<RunHeader>>;

    fn with_prefix(&self, prefix: &str) -> Result<RunHeader>;

    fn run(&self, id: &RunId) -> Result<RunRecord>;

    /// Stores the run's header, the jobs at these positions, the events from `first_event` on and
    /// the errands, in one transaction.
    fn save(
        &mut self,
        run: &RunRecord,
        jobs: &[usize],
        first_event: usize,
        errands: Errands,
    ) -> Result<()>;

    /// The run, if no process has it. The caller may then save it, for as long as it keeps any lock.
    fn claim(&mut self, id: &RunId) -> Result<Option<(Option<Claim>, RunRecord)>>;

    /// Ends the runs that no process will go on with.
    fn recover(&mut self) -> Result<()>;

    /// Returns false for an answer that nothing waits for, or that comes second.
    fn request(&mut self, run: &RunId, request: &Request) -> Result<bool>;

    fn requests(&self, run: &RunId) -> Result<Vec<(i64, Request)>>;

    /// Returns those that are wanted, and never again.
    fn take_requests(
        &mut self,
        run: &RunId,
        is_wanted: &dyn Fn(&Request) -> bool,
    ) -> Result<Vec<Request>>;

    /// Where logs and artifacts are read, once they have been fetched.
    fn dirs(&self) -> &UserDirs;

    /// Of the job at `position`, or else of all.
    fn fetch_logs(&self, run: &RunRecord, position: Option<usize>) -> Result<()>;

    fn fetch_artifact(&self, artifact: &Artifact) -> Result<()>;

    fn extent(&self) -> Result<Extent>;

    /// Each run with the time of its end, or else of its start, the latest first.
    fn sizes(&self) -> Result<Vec<(Moment, Removal)>>;

    /// Passes over the runs that are alive, and returns the others.
    fn remove(&mut self, runs: Vec<Removal>) -> Result<Vec<Removal>>;

    /// Gives free space back to the disk, where the database does not see to that itself.
    fn compact(&self) -> Result<()>;

    /// It waits until a limit is passed by a tenth, or goes a tenth below it, so that few runs pay for it.
    fn keep_within(&mut self, retention: Retention) -> Result<()> {
        let Extent { oldest, bytes } = self.extent()?;
        let age = oldest.map(|oldest| oldest.until(Moment::now()));
        if age > Some(retention.age.0.mul_f64(1.1)) || bytes > retention.size.0 as f64 {
            let smaller = Retention {
                size: ByteSize(retention.size.0 / 10 * 9),
                ..retention
            };
            let excess = self.beyond(smaller, 1)?;
            if !excess.is_empty() {
                self.remove(excess)?;
            }
        }
        Ok(())
    }

    /// The runs that `retention` has no room for, but never the `spared` newest ones.
    fn beyond(&self, retention: Retention, spared: usize) -> Result<Vec<Removal>> {
        let (mut total, mut excess) = (0_u64, Vec::new());
        for (newer, (moment, run)) in self.sizes()?.into_iter().enumerate() {
            total = total.saturating_add(run.bytes);
            let is_old = moment.until(Moment::now()) >= retention.age.0;
            if newer >= spared && (total > retention.size.0 || is_old) {
                excess.push(run);
            }
        }
        Ok(excess)
    }
}

/// `found` are the first two runs whose ids start with `prefix`.
pub(super) fn only_one(prefix: &str, mut found: Vec<RunHeader>) -> Result<RunHeader> {
    match (found.pop(), found.is_empty()) {
        (Some(header), true) => Ok(header),
        (Some(_), false) => {
            anyhow::bail!("several runs start with `{prefix}`; give more of the id")
        }
        (None, _) => anyhow::bail!("there is no run `{prefix}`; `pinfold runs` lists them"),
    }
}

impl Records for History {
    fn recent(
        &self,
        is_wanted: &dyn Fn(&RunHeader) -> bool,
        most: usize,
    ) -> Result<Vec<RunHeader>> {
        self.recent(is_wanted, most)
    }

    fn with_prefix(&self, prefix: &str) -> Result<RunHeader> {
        self.with_prefix(prefix)
    }

    fn run(&self, id: &RunId) -> Result<RunRecord> {
        self.run(id)
    }

    /// A run on one machine has no errands.
    fn save(&mut self, run: &RunRecord, jobs: &[usize], first: usize, _: Errands) -> Result<()> {
        self.save(run, jobs.iter().copied(), first)
    }

    fn claim(&mut self, id: &RunId) -> Result<Option<(Option<Claim>, RunRecord)>> {
        Ok(self.claim(id)?.map(|(claim, run)| (Some(claim), run)))
    }

    fn recover(&mut self) -> Result<()> {
        self.recover()
    }

    fn request(&mut self, run: &RunId, request: &Request) -> Result<bool> {
        self.request(run, request)
    }

    fn requests(&self, run: &RunId) -> Result<Vec<(i64, Request)>> {
        self.requests(run)
    }

    fn take_requests(
        &mut self,
        run: &RunId,
        is_wanted: &dyn Fn(&Request) -> bool,
    ) -> Result<Vec<Request>> {
        self.take_requests(run, is_wanted)
    }

    fn dirs(&self) -> &UserDirs {
        &self.dirs
    }

    fn fetch_logs(&self, _: &RunRecord, _: Option<usize>) -> Result<()> {
        Ok(())
    }

    fn fetch_artifact(&self, _: &Artifact) -> Result<()> {
        Ok(())
    }

    fn extent(&self) -> Result<Extent> {
        self.extent()
    }

    fn sizes(&self) -> Result<Vec<(Moment, Removal)>> {
        self.sizes()
    }

    fn remove(&mut self, runs: Vec<Removal>) -> Result<Vec<Removal>> {
        self.remove(runs)
    }

    fn compact(&self) -> Result<()> {
        self.compact()
    }
}

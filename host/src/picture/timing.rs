//! When a run's jobs ran, and which of them decided how long it took.

use std::time::Duration;

use super::diagram::{Diagram, EdgeKind};
use crate::record::{AttemptRecord, JobRecord, Moment, RunRecord, RunStatus};

pub struct Timing {
    pub start: Moment,
    /// For a run with no recorded end, the present or else the last that is known of it.
    pub end: Moment,
    /// The job that ended last, the need that it waited for longest, and so on. First to last.
    pub critical_path: Vec<usize>,
    pub is_critical: Vec<bool>,
}

impl Timing {
    pub fn of(run: &RunRecord, diagram: &Diagram) -> Self {
        let header = &run.header;
        let attempts = run.jobs.iter().flat_map(|job| &job.attempt_history);
        let end = attempts
            .map(|attempt| attempt.finished_at.unwrap_or(attempt.started_at))
            .chain(header.finished_at)
            .chain((header.status == RunStatus::Running).then(Moment::now))
            .fold(header.started_at, Moment::max);
        let mut timing = Self {
            start: header.started_at,
            end,
            critical_path: Vec::new(),
            is_critical: vec![false; run.jobs.len()],
        };
        timing.critical_path = timing.walk_back(run, diagram);
        for job in &timing.critical_path {
            timing.is_critical[*job] = true;
        }
        timing
    }

    pub fn length(&self) -> Duration {
        self.start.until(self.end)
    }

    pub fn span_of(&self, job: &JobRecord) -> Option<(Moment, Moment)> {
        Some((job.started_at?, job.finished_at.unwrap_or(self.end)))
    }

    /// Each attempt with its end. One that was interrupted has none, but was over by the next.
    pub fn attempts<'a>(
        &self,
        job: &'a JobRecord,
    ) -> impl Iterator<Item = (&'a AttemptRecord, Moment)> {
        let starts = job.attempt_history.iter().map(|attempt| attempt.started_at);
        let limits = starts.skip(1).chain([self.end]);
        (job.attempt_history.iter().zip(limits))
            .map(|(attempt, limit)| (attempt, attempt.finished_at.unwrap_or(limit)))
    }

    /// How long some job of the critical path was running. A caller overlaps its child's jobs.
    pub fn critical_work(&self, run: &RunRecord) -> Duration {
        let (mut work, mut counted) = (Duration::ZERO, self.start);
        let jobs = self.critical_path.iter().map(|job| &run.jobs[*job]);
        for (attempt, end) in jobs.flat_map(|job| self.attempts(job)) {
            work += counted.max(attempt.started_at).until(end);
            counted = counted.max(end);
        }
        work
    }

    fn walk_back(&self, run: &RunRecord, diagram: &Diagram) -> Vec<usize> {
        let own_end = |job: usize| Some(self.span_of(&run.jobs[job])?.1);
        let needs = |job: usize| {
            let edges = diagram.edges_to(job).iter();
            (edges.filter(|edge| edge.kind != EdgeKind::Calls)).map(|edge| edge.from)
        };
        // A job that never ran, such as a skipped one, passes on the time of its needs.
        let mut ends = vec![None; run.jobs.len()];
        let mut last_child = vec![None::<usize>; run.jobs.len()];
        for &job in diagram.levels.iter().flatten() {
            ends[job] = own_end(job).or_else(|| needs(job).filter_map(|need| ends[need]).max());
            if let Some(caller) = diagram.nodes[job].caller
                && own_end(job) > last_child[caller].and_then(own_end)
            {
                last_child[caller] = Some(job);
            }
        }
        let outermost = (0..run.jobs.len()).filter(|job| diagram.nodes[*job].caller.is_none());
        let mut next = outermost.max_by_key(|job| own_end(*job));
        let (mut path, mut is_passed) = (Vec::new(), vec![false; run.jobs.len()]);
        while let Some(job) = next {
            // The walk comes back to a caller from the first of its child's jobs.
            if let Some(child) = last_child[job].take() {
                next = Some(child);
                continue;
            }
            if std::mem::replace(&mut is_passed[job], true) {
                break;
            }
            path.extend(own_end(job).map(|_| job));
            let awaited = needs(job).max_by_key(|need| ends[*need]);
            next = awaited.or(diagram.nodes[job].caller);
        }
        path.reverse();
        path
    }
}

//! The gate in a stranger's run: a job that asks for anything waits for approval before it has any
//! of it, its secrets and its concurrency group too.

use std::time::Instant;

use super::Progress;
use crate::schedule::{Event, JobId};
use crate::store::Wish;
use crate::sync::Unpoisoned;

/// Stands for the whole job, where an approval names a step.
const BEFORE_ALL_STEPS: usize = i32::MAX as usize;

impl Progress<'_, '_> {
    pub(super) fn await_approval(&mut self, job: JobId) -> Event {
        // All of them, since the approval covers all.
        let asks = self.graph[job].planned.asks.iter().map(ToString::to_string);
        let asks = asks.collect::<Vec<_>>().join(", ");
        let reason = format!(
            "it waits for approval, since a stranger has started the run and it asks to {asks}"
        );
        self.tell(job, &reason);
        let record = &mut self.records[job.0];
        (record.reason, record.lineage.awaits_approval) = (Some(reason), Some(BEFORE_ALL_STEPS));
        self.unapproved.insert(job);
        Event::Postponed(job)
    }

    pub(super) fn lift_gate(&mut self, job: JobId) {
        self.graph.trust(job);
        self.run.unlock_secrets(&self.graph[job].planned.job);
    }

    /// A job that is refused is started only to fail.
    pub(super) fn approvals(&mut self) -> Vec<Event> {
        self.unapproved
            .retain(|job| !self.records[job.0].status.has_ended());
        let mut events = Vec::new();
        for job in self.unapproved.clone() {
            let position = self.states[job.0].position;
            let answer = self
                .run
                .ledger
                .unpoisoned()
                .answer_for(position, BEFORE_ALL_STEPS);
            let (is_approved, said) = match answer {
                Some(answer) => (
                    matches!(
                        answer.wish,
                        Wish::Answer {
                            is_approved: true,
                            ..
                        }
                    ),
                    answer.in_words(),
                ),
                None if self
                    .deadline_of(job)
                    .is_some_and(|end| end <= Instant::now()) =>
                {
                    (false, "nobody approved it in time".to_owned())
                }
                None => continue,
            };
            self.tell(job, &said);
            self.unapproved.remove(&job);
            let record = &mut self.records[job.0];
            (
                record.lineage.is_approved,
                record.lineage.awaits_approval,
                record.reason,
            ) = (is_approved, None, None);
            self.unstored.insert(job);
            self.store();
            self.run
                .ledger
                .unpoisoned()
                .forget_answers(position, BEFORE_ALL_STEPS);
            if is_approved {
                self.lift_gate(job);
                events.push(self.queue(job));
            } else {
                self.states[job.0].fault = Some(said);
                events.push(Event::Granted(job));
            }
        }
        events
    }
}

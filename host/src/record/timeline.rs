//! A run as a list of what happened when.

use serde::Serialize;

use super::{JobRecord, Moment, RunRecord};
use crate::workflow::JobName;

#[derive(Clone, Debug, Serialize)]
pub struct RunEvent {
    pub at: Moment,
    pub job: Option<JobName>,
    pub text: String,
}

impl RunRecord {
    /// Its events, with the starts and ends of the run and its attempts among them.
    pub fn timeline(&self) -> Vec<RunEvent> {
        let of_run = |at, text| RunEvent {
            at,
            job: None,
            text,
        };
        let mut events = vec![of_run(self.header.started_at, "started".to_owned())];
        events.extend(
            self.jobs
                .iter()
                .flat_map(of_attempts)
                .chain(self.events.clone()),
        );
        events.extend(
            self.header
                .finished_at
                .map(|at| of_run(at, format!("ended: {}", self.header.status))),
        );
        events.sort_by_key(|event| event.at);
        events
    }
}

fn of_attempts(job: &JobRecord) -> impl Iterator<Item = RunEvent> {
    (1..)
        .zip(&job.attempt_history)
        .flat_map(move |(number, attempt)| {
            let lead = if job.attempts > 1 {
                format!("attempt {number} ")
            } else {
                String::new()
            };
            let event = |at, text: String| RunEvent {
                at,
                job: Some(job.name.clone()),
                text: format!("{lead}{text}"),
            };
            let reason = attempt
                .reason
                .as_ref()
                .map(|reason| format!(" ({reason})"))
                .unwrap_or_default();
            let end = attempt
                .finished_at
                .map(|at| event(at, format!("ended: {}{reason}", attempt.status)));
            let place = attempt.worker.iter().map(|name| format!(" on {name}"));
            [event(
                attempt.started_at,
                format!("started{}", String::from_iter(place)),
            )]
            .into_iter()
            .chain(end)
        })
}

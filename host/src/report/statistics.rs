//! How often runs and their jobs succeed, and how long they take.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};

use super::console::{FAINT, styled};
use super::summary::duration;
use crate::record::{JobStatus, RunRecord};
use crate::text::{count, list};
use crate::workflow::JobName;

#[derive(Default)]
pub struct Statistics {
    runs: Tally,
    jobs: BTreeMap<JobName, Tally>,
}

#[derive(Default)]
struct Tally {
    statuses: BTreeMap<String, usize>,
    /// Succeeded, but not at the first attempt.
    flaky: usize,
    durations: Vec<Duration>,
}

impl Tally {
    fn add(&mut self, status: impl ToString, time: Option<Duration>) {
        *self.statuses.entry(status.to_string()).or_default() += 1;
        self.durations.extend(time);
    }

    fn total(&self) -> usize {
        self.statuses.values().sum()
    }

    fn count(&self, status: &str) -> usize {
        self.statuses.get(status).copied().unwrap_or(0)
    }

    /// Of those that succeeded or failed.
    fn success_rate(&self) -> Option<f64> {
        let judged = self.count("success") + self.count("failed");
        (judged > 0).then(|| self.count("success") as f64 / judged as f64)
    }

    /// The median and the 95th percentile, by nearest rank.
    fn times(&self) -> [Option<Duration>; 2] {
        let mut sorted = self.durations.clone();
        sorted.sort();
        [50, 95].map(|percent| {
            sorted
                .get((sorted.len() * percent).div_ceil(100).checked_sub(1)?)
                .copied()
        })
    }

    fn as_json(&self) -> Value {
        let [median, slow] = self.times().map(|time| time.map(|time| time.as_secs_f64()));
        json!({ "count": self.total(), "statuses": self.statuses, "success_rate": self.success_rate(), "median_seconds": median, "p95_seconds": slow })
    }

    fn columns(&self) -> [String; 3] {
        let [median, slow] = self
            .times()
            .map(|time| time.map_or("-".to_owned(), duration));
        [
            self.success_rate()
                .map_or("-".to_owned(), |rate| format!("{:.0}%", rate * 100.0)),
            median,
            slow,
        ]
    }
}

impl Statistics {
    pub fn add(&mut self, run: &RunRecord) {
        self.runs.add(run.header.status, run.header.duration());
        for job in &run.jobs {
            let tally = self.jobs.entry(job.name.clone()).or_default();
            tally.add(job.status, job.duration());
            tally.flaky += usize::from(job.status == JobStatus::Success && job.attempts > 1);
        }
    }

    pub fn as_json(&self) -> Value {
        let of_job = |(name, tally): (&JobName, &Tally)| {
            let mut described = tally.as_json();
            (described["name"], described["flaky"]) = (json!(name), tally.flaky.into());
            described
        };
        json!({ "runs": self.runs.as_json(), "jobs": self.jobs.iter().map(of_job).collect::<Vec<_>>() })
    }

    pub fn render(&self) -> String {
        let [rate, median, slow] = self.runs.columns();
        let statuses = list(
            self.runs
                .statuses
                .iter()
                .map(|(status, count)| format!("{count} {status}")),
        );
        let mut text = format!(
            "{} ({statuses}): {rate} succeed, median {median}, 95% within {slow}\n",
            count(self.runs.total(), "run")
        );
        text += &styled(FAINT, " runs  succeed  flaky   median      95%  job");
        for (name, tally) in &self.jobs {
            let [rate, median, slow] = tally.columns();
            text += &format!(
                "\n{:5}  {rate:>7}  {:5}  {median:>7}  {slow:>7}  {name}",
                tally.total(),
                tally.flaky
            );
        }
        text + "\n"
    }
}

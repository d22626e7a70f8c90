//! `/healthz`, and `/metrics` in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Mutex;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde_json::json;

use super::http::{Refusal, Reply, Shared, blocking, document};
use crate::sync::Unpoisoned;

/// Each with its type and meaning.
const METRICS: [(&str, &str, &str); 5] = [
    ("pinfold_runs", "gauge", "Runs in the history."),
    (
        "pinfold_run_seconds",
        "gauge",
        "The time that those runs took together.",
    ),
    (
        "pinfold_open_deliveries",
        "gauge",
        "Triggers in this server's hands whose runs have not ended.",
    ),
    (
        "pinfold_triggers_total",
        "counter",
        "Triggers that this server has accepted.",
    ),
    (
        "pinfold_http_responses_total",
        "counter",
        "Answers that this server has given.",
    ),
];

/// By name and labels. No label's value needs escaping.
type Samples = BTreeMap<(&'static str, String), f64>;

#[derive(Default)]
pub struct Counters(Mutex<Samples>);

impl Counters {
    pub fn count(&self, name: &'static str, label: &str, value: &str) {
        *self
            .0
            .unpoisoned()
            .entry((name, format!("{{{label}=\"{value}\"}}")))
            .or_default() += 1.0;
    }
}

/// It asks nothing of the store, so it answers at once even when that is away.
pub async fn health(State(server): Shared) -> Reply {
    match server.dispatcher.silence() < Duration::from_secs(10) {
        true => Ok(document(StatusCode::OK, &json!({ "status": "ok" }))),
        false => Err(Refusal(
            StatusCode::SERVICE_UNAVAILABLE,
            "the store does not answer".to_owned(),
        )),
    }
}

pub async fn metrics(State(server): Shared) -> Reply {
    blocking(&server, |server| {
        let mut samples = server.counters.0.unpoisoned().clone();
        samples.insert(
            ("pinfold_open_deliveries", String::new()),
            server.dispatcher.backlog() as f64,
        );
        for run in server.records()?.recent(&|_| true, usize::MAX)? {
            if let Some(owner) = server.owner_of(&run) {
                let labels = format!(
                    "{{repository=\"{}\",status=\"{}\"}}",
                    owner.name, run.status
                );
                *samples.entry(("pinfold_runs", labels.clone())).or_default() += 1.0;
                *samples.entry(("pinfold_run_seconds", labels)).or_default() +=
                    run.duration().unwrap_or_default().as_secs_f64();
            }
        }
        let mut text = String::new();
        for (name, kind, meaning) in METRICS {
            let _ = writeln!(text, "# HELP {name} {meaning}\n# TYPE {name} {kind}");
            for ((_, labels), value) in samples.iter().filter(|((own, _), _)| *own == name) {
                let _ = writeln!(text, "{name}{labels} {value}");
            }
        }
        Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response())
    })
    .await
}

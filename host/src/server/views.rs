//! The routes of the page.

use axum::extract::{Path, State};
use axum::response::{Html, IntoResponse, Response};

use super::api::Found;
use super::http::{Reply, Shared, blocking};
use crate::launch::{Cause, Recipe};
use crate::picture::html::live;
use crate::record::{JobStatus, RunRecord, RunStatus};

const LISTED: usize = 100;

pub async fn shell() -> Response {
    Html(live::shell()).into_response()
}

pub async fn runs(State(server): Shared) -> Reply {
    blocking(&server, |server| {
        let (records, mut rows) = (server.records()?, Vec::new());
        for run in records.recent(&|run| server.owner_of(run).is_some(), LISTED)? {
            let needs_approval = run.status == RunStatus::Running
                && (records.run(&run.id)?.jobs.iter()).any(|job| {
                    job.status == JobStatus::Waiting && job.lineage.awaits_approval.is_some()
                });
            let repository = server.owner_of(&run).map(|owner| owner.name.clone());
            rows.push((run, repository.unwrap_or_default(), needs_approval));
        }
        Ok(Html(live::of_runs(&rows)).into_response())
    })
    .await
}

pub async fn run(State(server): Shared, Path(id): Path<String>) -> Reply {
    blocking(&server, move |server| {
        let Found::Run(run) = server.find(&*server.records()?, &id)? else {
            return Ok(Html("<h1>This run is about to start</h1>").into_response());
        };
        let records = server.records_of(&run.header.id)?;
        records.fetch_logs(&run, None)?;
        let cause =
            cause_of(&run).map_or_else(|| "Started from the command line".to_owned(), in_words);
        Ok(Html(live::of_run(records.dirs(), &run, &cause)).into_response())
    })
    .await
}

fn cause_of(run: &RunRecord) -> Option<Cause> {
    serde_json::from_str::<Recipe>(run.recipe.as_deref()?)
        .ok()?
        .cause
}

fn in_words(cause: Cause) -> String {
    let stranger = if cause.is_a_stranger {
        ", a stranger"
    } else {
        ""
    };
    let pushed = cause
        .pushed
        .map(|(commit, reference)| format!(": {reference} at {commit}"));
    format!(
        "Started by {}{stranger} ({}){}",
        cause.actor,
        cause.kind,
        pushed.unwrap_or_default()
    )
}

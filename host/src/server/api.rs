//! The JSON API. A run is the document that `pinfold show --json` prints.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::time::{Duration, Instant};

use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use bytes::Bytes;
use clap::ValueEnum;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::http::{Refusal, Reply, Shared, blocking, document};
use super::{Receipt, Repository, Server, Wanted};
use crate::digest::Digest;
use crate::launch::{Cause, CauseKind};
use crate::plan::Choice;
use crate::record::{RunHeader, RunId, RunRecord, RunStatus};
use crate::store::{Records, log_path};
use crate::text::{self, inert, list as in_words};

/// Whoever has the token.
const OPERATOR: &str = "the operator";
const LONGEST_WAIT: Duration = Duration::from_secs(25);
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
const LOG_AT_ONCE: u64 = 1 << 20;

type Parameters<T> = Result<Query<T>, QueryRejection>;

fn parameters<T>(given: Parameters<T>) -> Result<T, Refusal> {
    given
        .map(|Query(parameters)| parameters)
        .map_err(|error| Refusal(StatusCode::BAD_REQUEST, error.body_text()))
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    let body = if body.is_empty() { b"{}" } else { body };
    serde_json::from_slice(body).map_err(|error| {
        Refusal(
            StatusCode::BAD_REQUEST,
            format!("cannot use the body: {error}"),
        )
    })
}

/// A run whose delivery has been accepted has no record until it is planned.
pub enum Found {
    Run(RunRecord),
    Pending(RunId),
}

impl Server {
    pub(super) fn owner_of(&self, run: &RunHeader) -> Option<&Repository> {
        self.settings
            .repositories
            .iter()
            .find(|repository| repository.has_run_at(&run.root))
    }

    /// The history has the runs of the user's other repositories too, which are never served.
    pub(super) fn find(&self, records: &dyn Records, id: &str) -> Result<Found, Refusal> {
        let missing = || {
            Refusal(
                StatusCode::NOT_FOUND,
                format!("there is no run `{}`", inert(id)),
            )
        };
        if !id.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return Err(missing());
        }
        // First, since it may be closed in between.
        let delivery = records
            .delivery(&RunId(id.to_owned()))?
            .filter(|delivery| self.repository(&delivery.repository).is_some());
        match (records.with_prefix(id), delivery) {
            (Ok(header), delivery) if delivery.is_some() || self.owner_of(&header).is_some() => {
                let mut run = records.run(&header.id)?;
                // It is about to be resumed, so a client must not take it for ended.
                if delivery.is_some() && run.header.status == RunStatus::Interrupted {
                    (run.header.status, run.header.finished_at) = (RunStatus::Running, None);
                }
                Ok(Found::Run(run))
            }
            (_, Some(delivery)) => Ok(Found::Pending(delivery.run)),
            _ => Err(missing()),
        }
    }

    fn planned(&self, records: &dyn Records, id: &str) -> Result<RunRecord, Refusal> {
        match self.find(records, id)? {
            Found::Run(run) => Ok(run),
            Found::Pending(id) => Err(Refusal(
                StatusCode::CONFLICT,
                format!("run {id} has not started yet; try again"),
            )),
        }
    }

    fn named_or_only(&self, name: Option<&str>) -> Result<&Repository, Refusal> {
        let all = &self.settings.repositories;
        let found = name.map_or(all.first().filter(|_| all.len() == 1), |name| {
            self.repository(name)
        });
        found.ok_or_else(|| {
            Refusal(
                StatusCode::NOT_FOUND,
                format!(
                    "`repository` must be one of: {}",
                    in_words(all.iter().map(|one| &one.name))
                ),
            )
        })
    }
}

pub async fn repositories(State(server): Shared) -> Reply {
    blocking(&server, |server| {
        let describe = |repository: &Repository| {
            let workflow = repository.workflow();
            let events = workflow.iter().flat_map(|workflow| {
                let triggers = |event| workflow.events.get(event).map(|event| event.triggers.described());
                workflow.event_names().map(move |event| (event.to_owned(), json!(triggers(event).unwrap_or_default())))
            });
            let error = workflow.as_ref().err().map(|error| format!("{error:#}"));
            json!({ "name": repository.name, "root": repository.checkout.root.to_string_lossy(), "events": Map::from_iter(events), "error": error })
        };
        Ok(document(StatusCode::OK, &Vec::from_iter(server.settings.repositories.iter().map(describe))))
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    repository: Option<String>,
    status: Option<String>,
    event: Option<String>,
    limit: Option<usize>,
}

pub async fn list(State(server): Shared, filter: Parameters<Filter>) -> Reply {
    let filter = parameters(filter)?;
    let status = filter
        .status
        .map(|word| RunStatus::from_str(&word, true))
        .transpose();
    let status = status.map_err(|error| {
        Refusal(
            StatusCode::BAD_REQUEST,
            format!("cannot use `status`: {error}"),
        )
    })?;
    blocking(&server, move |server| {
        let is_wanted = |run: &RunHeader| {
            server.owner_of(run).is_some_and(|owner| {
                filter
                    .repository
                    .as_ref()
                    .is_none_or(|name| *name == owner.name)
            }) && status.is_none_or(|status| status == run.status)
                && filter
                    .event
                    .as_ref()
                    .is_none_or(|event| *event == run.event)
        };
        let runs = server
            .records()?
            .recent(&is_wanted, filter.limit.unwrap_or(50).min(1000))?;
        let describe = |run: &RunHeader| {
            let mut described = json!(run);
            described["repository"] = json!(server.owner_of(run).map(|owner| &owner.name));
            described
        };
        Ok(document(
            StatusCode::OK,
            &Vec::from_iter(runs.iter().map(describe)),
        ))
    })
    .await
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Order {
    repository: Option<String>,
    event: Option<String>,
    jobs: Vec<String>,
    inputs: Map<String, Value>,
    idempotency_key: Option<String>,
}

pub async fn start(State(server): Shared, body: Bytes) -> Reply {
    let order: Order = parse(&body)?;
    blocking(&server, move |server| {
        let (repository, settings) = (
            server.named_or_only(order.repository.as_deref())?,
            &server.settings,
        );
        repository
            .check_stance(&settings.dirs, &settings.config)
            .map_err(Refusal::with(StatusCode::FORBIDDEN))?;
        let names: Vec<_> = order.event.into_iter().chain(order.jobs).collect();
        let choice = repository
            .workflow()
            .and_then(|workflow| Choice::of_names(&workflow, &names));
        let choice = choice.and_then(|choice| choice.inputs(&order.inputs).map(|_| choice));
        let choice = choice.map_err(Refusal::with(StatusCode::UNPROCESSABLE_ENTITY))?;
        let cause = Cause {
            kind: CauseKind::Manual,
            actor: OPERATOR.to_owned(),
            payload: Value::Null,
            pushed: None,
            is_a_stranger: false,
        };
        let wanted = Wanted {
            jobs: if choice.is_by_name { names } else { Vec::new() },
            inputs: order.inputs,
            ..Wanted::event(&choice.event, cause)
        };
        let mark = order
            .idempotency_key
            .unwrap_or_else(|| RunId::generate().0 + &RunId::generate().0);
        Ok(match server.accept(repository, &mark, &wanted)? {
            Receipt::New(id) => document(StatusCode::ACCEPTED, &json!({ "id": id })),
            Receipt::Repeated(id) => document(StatusCode::OK, &json!({ "id": id })),
        })
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Follow {
    /// The `version` that the client has.
    after: Option<String>,
}

pub async fn show(
    State(server): Shared,
    Path(id): Path<String>,
    follow: Parameters<Follow>,
) -> Reply {
    let (after, deadline) = (parameters(follow)?.after, Instant::now() + LONGEST_WAIT);
    loop {
        let id = id.clone();
        let mut run = blocking(&server, move |server| {
            Ok(match server.find(&*server.records()?, &id)? {
                Found::Run(run) => json!(run),
                Found::Pending(id) => json!({ "id": id, "status": "pending", "jobs": [] }),
            })
        })
        .await?;
        let version = Digest::of(text::json(&run)).short();
        if after.as_ref() != Some(&version)
            || !run["finished_at"].is_null()
            || Instant::now() > deadline
        {
            run["version"] = version.into();
            return Ok(document(StatusCode::OK, &run));
        }
        tokio::time::sleep(BETWEEN_LOOKS).await;
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Excerpt {
    job: String,
    attempt: Option<u32>,
    #[serde(default)]
    offset: u64,
}

pub async fn logs(
    State(server): Shared,
    Path(id): Path<String>,
    excerpt: Parameters<Excerpt>,
) -> Reply {
    let Excerpt {
        job,
        attempt,
        offset,
    } = parameters(excerpt)?;
    blocking(&server, move |server| {
        let run = server.planned(&*server.records()?, &id)?;
        let (records, position) = (server.records_of(&run.header.id)?, run.position_of(&job).map_err(Refusal::with(StatusCode::NOT_FOUND))?);
        let (job, mut bytes) = (&run.jobs[position], Vec::new());
        let attempt = attempt.unwrap_or(job.attempts.max(1));
        records.fetch_logs(&run, Some(position))?;
        if let Ok(mut file) = File::open(log_path(records.dirs(), &run.header.id, position, attempt)) {
            let read = file.seek(SeekFrom::Start(offset)).and_then(|_| file.take(LOG_AT_ONCE).read_to_end(&mut bytes));
            read.map_err(Refusal::with(StatusCode::BAD_REQUEST))?;
        }
        let is_whole = (bytes.len() as u64) < LOG_AT_ONCE && (job.status.has_ended() || attempt < job.attempts);
        bytes.truncate(bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |newline| newline + 1));
        let next = offset.saturating_add(bytes.len() as u64);
        Ok(document(StatusCode::OK, &json!({ "attempt": attempt, "text": String::from_utf8_lossy(&bytes), "next_offset": next, "ended": is_whole })))
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Cancellation {
    job: Option<String>,
}

pub async fn cancel(State(server): Shared, Path(id): Path<String>, body: Bytes) -> Reply {
    let Cancellation { job } = parse(&body)?;
    blocking(&server, move |server| {
        let mut records = server.records()?;
        let run = server.planned(&*records, &id)?;
        let (RunHeader { id, status, .. }, position) = (
            &run.header,
            job.map(|name| run.position_of(&name)).transpose(),
        );
        if !matches!(status, RunStatus::Running | RunStatus::Interrupted) {
            return Err(Refusal(
                StatusCode::CONFLICT,
                format!("run {id} has already ended as {status}"),
            ));
        }
        records.cancel(
            id,
            position.map_err(Refusal::with(StatusCode::NOT_FOUND))?,
            OPERATOR,
        )?;
        Ok(document(StatusCode::ACCEPTED, &json!({ "id": id })))
    })
    .await
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Answer {
    job: Option<String>,
    reject: bool,
    comment: Option<String>,
}

pub async fn approve(State(server): Shared, Path(id): Path<String>, body: Bytes) -> Reply {
    let Answer {
        job,
        reject,
        comment,
    } = parse(&body)?;
    blocking(&server, move |server| {
        let mut records = server.records()?;
        let run = server.planned(&*records, &id)?;
        records
            .answer(&run, job.as_deref(), !reject, comment, OPERATOR.to_owned())
            .map_err(Refusal::with(StatusCode::CONFLICT))?;
        Ok(document(
            StatusCode::ACCEPTED,
            &json!({ "id": run.header.id }),
        ))
    })
    .await
}

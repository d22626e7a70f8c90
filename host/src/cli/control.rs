//! `pinfold wait`, `cancel` and `approve`: commands to a run that another process has.

use std::time::Duration;

use anyhow::Result;

use super::database::DatabaseArgument;
use super::document::Document;
use super::history::{self, LAST};
use super::{Exit, background};
use crate::dirs::UserDirs;
use crate::record::{JobStatus, RunId, RunRecord, RunStatus};
use crate::report::Console;
use crate::store::Records;
use crate::text::actor;

pub const PAUSE: Duration = Duration::from_millis(40);

#[derive(clap::Args)]
pub struct WaitArguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    #[command(flatten)]
    database: DatabaseArgument,
    #[command(flatten)]
    document: Document,
}

#[derive(clap::Args)]
pub struct CancelArguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    /// Cancel only this job; its dependents then fail
    job: Option<String>,
    /// Print the run as one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgument,
}

#[derive(clap::Args)]
pub struct ApproveArguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    /// It may be left out if only one job waits
    job: Option<String>,
    /// Fail the job instead
    #[arg(long)]
    reject: bool,
    /// Recorded with the answer, and given to the job
    #[arg(long, value_name = "TEXT")]
    comment: Option<String>,
    #[command(flatten)]
    database: DatabaseArgument,
}

/// Until the run has ended, or its job at `position`.
fn wait_for(history: &mut dyn Records, id: &RunId, position: Option<usize>) -> Result<RunRecord> {
    loop {
        history.recover()?;
        if history.with_prefix(&id.0)?.status != RunStatus::Running {
            return history.run(id);
        }
        if let Some(position) = position {
            let run = history.run(id)?;
            if run.jobs[position].status.has_ended() {
                return Ok(run);
            }
        }
        std::thread::sleep(PAUSE);
    }
}

pub fn wait(arguments: &WaitArguments) -> Result<Exit> {
    let (mut history, run) = history::load(&arguments.database, &arguments.run)?;
    let run = wait_for(&mut *history, &run.header.id, None)?;
    background::mark_as_told(&UserDirs::from_environment()?, &run.header.id);
    history::report(&run, arguments.document)
}

pub fn cancel(arguments: &CancelArguments) -> Result<Exit> {
    let (mut history, run) = history::load(&arguments.database, &arguments.run)?;
    let (id, position) = (
        run.header.id.clone(),
        arguments
            .job
            .as_deref()
            .map(|name| run.position_of(name))
            .transpose()?,
    );
    let (status, job) = (
        run.header.status,
        position.map(|position| &run.jobs[position]),
    );
    let is_open =
        status == RunStatus::Running || (status == RunStatus::Interrupted && job.is_none());
    let run = match job {
        _ if !is_open => {
            Console::notice(&format!("run {id} has already ended as {status}"));
            run
        }
        Some(job) if job.status.has_ended() => {
            Console::notice(&format!("{} has already ended as {}", job.name, job.status));
            run
        }
        _ => {
            history.cancel(&id, position, &actor())?;
            // A background job is taken up only when the foreground is done, which may take long.
            match job.is_some_and(|job| job.status == JobStatus::Pending) {
                true => run,
                false => wait_for(&mut *history, &id, position)?,
            }
        }
    };
    if position.is_none() {
        background::mark_as_told(&UserDirs::from_environment()?, &id);
    }
    if arguments.json {
        Console::json(&run);
    }
    Ok(Exit::SUCCESS)
}

pub fn approve(arguments: &ApproveArguments) -> Result<Exit> {
    let (mut history, run) = history::load(&arguments.database, &arguments.run)?;
    let id = &run.header.id;
    history.answer(
        &run,
        arguments.job.as_deref(),
        !arguments.reject,
        arguments.comment.clone(),
        actor(),
    )?;
    if run.header.status == RunStatus::Interrupted {
        Console::notice(&format!(
            "the run was interrupted; `pinfold resume {id}` goes on with this answer"
        ));
    }
    Ok(Exit::SUCCESS)
}

//! `pinfold wait`, `cancel` and `approve`: commands to a run that another process has.

use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::document::Document;
use super::history::{self, LAST, position_of};
use super::{Exit, background};
use crate::dirs::UserDirs;
use crate::record::{JobStatus, RunId, RunRecord, RunStatus};
use crate::report::Console;
use crate::store::{History, Request, Wish};
use crate::text::{actor, list};

pub const PAUSE: Duration = Duration::from_millis(40);

#[derive(clap::Args)]
pub struct WaitArguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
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
}

fn open(run: &str) -> Result<(UserDirs, History, RunRecord)> {
    let dirs = UserDirs::from_environment()?;
    let history = history::open(&dirs)?;
    let run = history.run(&history::find(&history, run)?.id)?;
    Ok((dirs, history, run))
}

/// Until the run has ended, or its job at `position`.
fn wait_for(history: &mut History, id: &RunId, position: Option<usize>) -> Result<RunRecord> {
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
    let (dirs, mut history, run) = open(&arguments.run)?;
    let run = wait_for(&mut history, &run.header.id, None)?;
    background::mark_as_told(&dirs, &run.header.id);
    history::report(&run, arguments.document)
}

pub fn cancel(arguments: &CancelArguments) -> Result<Exit> {
    let (dirs, mut history, run) = open(&arguments.run)?;
    let (id, position) = (
        run.header.id.clone(),
        arguments
            .job
            .as_deref()
            .map(|name| position_of(&run, name))
            .transpose()?,
    );
    let run = match (history.claim(&id)?, position) {
        (Some((_claim, mut run)), None) if run.header.status == RunStatus::Interrupted => {
            history.take_requests(&id, |_| true)?;
            history.end_without_its_process(
                &mut run,
                RunStatus::Cancelled,
                &format!("{} cancelled it", actor()),
            )?;
            run
        }
        (Some((_, run)), _) => {
            Console::notice(&format!(
                "run {id} has already ended as {}",
                run.header.status
            ));
            run
        }
        (None, Some(position)) if run.jobs[position].status.has_ended() => {
            Console::notice(&format!(
                "{} has already ended as {}",
                run.jobs[position].name, run.jobs[position].status
            ));
            run
        }
        (None, _) => {
            history.request(
                &id,
                &Request {
                    position,
                    wish: Wish::Cancel,
                    actor: actor(),
                },
            )?;
            // A background job is taken up only when the foreground is done, which may take long.
            let is_pending =
                position.is_some_and(|position| run.jobs[position].status == JobStatus::Pending);
            if is_pending {
                run
            } else {
                wait_for(&mut history, &id, position)?
            }
        }
    };
    if position.is_none() {
        background::mark_as_told(&dirs, &id);
    }
    if arguments.json {
        Console::json(&run);
    }
    Ok(Exit::SUCCESS)
}

pub fn approve(arguments: &ApproveArguments) -> Result<Exit> {
    let (_, mut history, run) = open(&arguments.run)?;
    let id = &run.header.id;
    let step_of = |position: usize| {
        run.jobs[position]
            .lineage
            .awaits_approval
            .filter(|_| run.jobs[position].status == JobStatus::Waiting)
    };
    let waiting: Vec<_> = (0..run.jobs.len())
        .filter(|position| step_of(*position).is_some())
        .collect();
    let position = match (&arguments.job, waiting.as_slice()) {
        (Some(name), _) => position_of(&run, name)?,
        (None, [position]) => *position,
        (None, []) => bail!("no job of run {id} waits for approval"),
        (None, _) => bail!(
            "several jobs wait; name one of: {}",
            list(waiting.iter().map(|position| &run.jobs[*position].name))
        ),
    };
    let job = &run.jobs[position];
    let Some(step) = step_of(position) else {
        bail!(
            "{} does not wait for approval: it is {}",
            job.name,
            job.status
        );
    };
    let wish = Wish::Answer {
        step,
        is_approved: !arguments.reject,
        comment: arguments.comment.clone(),
    };
    ensure!(
        history.request(
            id,
            &Request {
                position: Some(position),
                wish,
                actor: actor()
            }
        )?,
        "{} has already had its answer",
        job.name
    );
    if run.header.status == RunStatus::Interrupted {
        Console::notice(&format!(
            "the run was interrupted; `pinfold resume {id}` goes on with this answer"
        ));
    }
    Ok(Exit::SUCCESS)
}

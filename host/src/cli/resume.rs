//! `pinfold resume`, and the process that goes on with a run in the background.

use std::num::NonZeroUsize;

use anyhow::{Context, Result, bail};

use super::background::{self, Handover};
use super::database::DatabaseArgument;
use super::document::Document;
use super::history::{self, LAST};
use super::run::{Venue, carry_out};
use super::submit::{self, Submit};
use super::{Exit, project};
use crate::dirs::UserDirs;
use crate::execute::{Setting, Start, clear_up_after};
use crate::formats::{self, Found, Reading};
use crate::launch::Recipe;
use crate::launch::Session;
use crate::plan::Choice;
use crate::record::{RunId, RunRecord, RunStatus};
use crate::repo_path::real_path;
use crate::report::{Console, Verbosity};
use crate::sandbox::process;
use crate::store::{Claim, Database, History, Records, Wish};
use crate::text::list;

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    /// Trust the repository for this run: grant all that its jobs ask for
    #[arg(long)]
    trust: bool,
    /// How many jobs may run at once [default: as before]
    #[arg(short = 'j', long = "jobs", value_name = "N")]
    slots: Option<NonZeroUsize>,
    #[command(flatten)]
    database: DatabaseArgument,
    #[command(flatten)]
    document: Document,
}

/// A run's surroundings as they are now.
struct Recalled {
    recipe: Recipe,
    setting: Setting,
    reading: Reading,
    handover: Option<Handover>,
}

fn recall(run: &RunRecord) -> Result<Recalled> {
    let recipe = run
        .recipe
        .as_deref()
        .context("it has no workflow file; run the command again")?;
    let mut recipe: Recipe = serde_json::from_str(recipe)?;
    anyhow::ensure!(
        recipe.cause.is_none(),
        "`pinfold serve` started it; start a new run there"
    );
    let mut setting = project::setting(&run.header.root)?;
    let handover = Handover::load(&setting.dirs, &run.header.id)?;
    handover
        .iter()
        .for_each(|handover| handover.restore(&mut recipe, &mut setting));
    // A hook's arguments are relative to where git started it.
    std::env::set_current_dir(&setting.checkout.root)?;
    let file = real_path(&recipe.file);
    let found = formats::hook_files_in(&setting.checkout.root).find(|found| found.path() == file);
    found.map(Found::checked).transpose()?;
    let name = file
        .strip_prefix(&setting.checkout.root)
        .unwrap_or(&file)
        .display()
        .to_string();
    Ok(Recalled {
        reading: formats::read(&file, name, &setting.checkout.root)?,
        recipe,
        setting,
        handover,
    })
}

pub fn resume(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let mut history = arguments.database.open(&dirs)?;
    let header = history::find(&*history, &arguments.run)?;
    let (id, mut database) = (header.id.clone(), history.database.clone());
    let claimed = match &mut database {
        // One that has no leader only waits for the next.
        Some(_) if header.status == RunStatus::Running => None,
        Some(database) => database.claim(&id)?,
        None => history.claim(&id)?,
    };
    let Some((claim, run)) = claimed else {
        bail!(
            "run {id} is still running; `pinfold wait {id}` waits for it, and `pinfold cancel {id}` stops it"
        );
    };
    if run.header.status == RunStatus::Success {
        Console::notice(&format!("run {id} has succeeded, so nothing is left to do"));
        return history::report(&run, arguments.document);
    }
    let Recalled {
        mut recipe,
        setting,
        reading,
        handover,
    } = recall(&run).with_context(|| format!("cannot resume run {id}"))?;
    let further = reading.source.further_names();
    let Some(workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    match &database {
        Some(database) => take_missed_changes(&run, database)?,
        None => clear_up(&run, &mut *history, &dirs)?,
    }
    recipe.slots = arguments.slots.or(recipe.slots);
    let mut session = Session::plan(
        recipe.choice(&workflow, &run.header.event)?,
        &recipe,
        &setting,
    )?;
    session.plan.is_late = handover.is_some();
    session.apply_stored_trust(arguments.trust)?;
    let venue = match &database {
        Some(database) => Venue::Workers(Submit {
            database,
            further,
            earlier: Some(run),
        }),
        None => Venue::Here(Start::Resumed(
            claim.context("the run is not being recorded")?,
            run,
        )),
    };
    carry_out(session, venue, Verbosity::Failures, arguments.document)
}

/// The jobs that are kept must have had their effect on the files that are now submitted.
fn take_missed_changes(run: &RunRecord, database: &Database) -> Result<()> {
    let applied = submit::catch_up(&run.header, database, false)?.applied;
    if !applied.is_empty() {
        Console::notice(&format!(
            "applied what the run had changed in {}",
            list(applied)
        ));
    }
    Ok(())
}

fn clear_up(run: &RunRecord, history: &mut dyn Records, dirs: &UserDirs) -> Result<()> {
    history.take_requests(&run.header.id, &|request| {
        matches!(request.wish, Wish::Cancel)
    })?;
    background::mark_as_told(dirs, &run.header.id);
    let undone = clear_up_after(run, dirs)?;
    if !undone.restored.is_empty() {
        Console::notice(&format!(
            "took back what jobs that were cut off had written to {}",
            list(&undone.restored)
        ));
    }
    if !undone.conflicts.is_empty() {
        let paths = list(undone.conflicts.iter().map(|conflict| &conflict.path));
        Console::notice(&format!(
            "jobs that were cut off had written to {paths}, which you have edited since; they are left as they are"
        ));
    }
    Ok(())
}

pub fn go_on_in_the_background(id: &RunId) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let claim = Claim::inherited(process::take_standard_input()?, &dirs, id)?;
    let mut history = History::open(&dirs)?;
    let run = history.run(id)?;
    if let Err(error) = go_on(claim, run) {
        // Nobody reads this process's output, so the record must say it.
        let reason = format!("it could not go on in the background: {error:#}");
        if let Some((_claim, mut run)) = history.claim(id)? {
            <dyn Records>::end_without_its_process(
                &mut history,
                &mut run,
                RunStatus::Failed,
                &reason,
            )?;
        }
    }
    Ok(Exit::SUCCESS)
}

fn go_on(claim: Claim, run: RunRecord) -> Result<()> {
    let Recalled {
        recipe,
        setting,
        reading,
        handover,
    } = recall(&run)?;
    let handover = handover.context("nothing was handed over")?;
    let workflow = reading
        .workflow
        .context("the workflow file is no longer valid")?;
    let choice = Choice {
        has_settled_conditions: true,
        ..recipe.choice(&workflow, &run.header.event)?
    };
    let mut session = Session::plan(choice, &recipe, &setting)?;
    session.plan.is_late = true;
    for planned in &mut session.plan.jobs {
        planned.skip(handover.skipped.get(&planned.job.name).cloned());
    }
    session.apply_trust(&handover.trust)?;
    session
        .execute(
            Start::Detached(claim, run),
            Console::Stderr,
            Verbosity::Failures,
        )
        .map(drop)
}

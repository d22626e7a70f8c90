//! `pinfold apply`.

use anyhow::Result;
use serde_json::json;

use super::Exit;
use super::database::DatabaseArgument;
use super::history::{self, LAST};
use super::submit;
use super::undo::find_journal;
use crate::dirs::UserDirs;
use crate::record::RunId;
use crate::report::{Console, summary};
use crate::text::list;
use crate::view::{Applied, Journal, apply_waiting, preview_waiting};

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, the start of one, or `last` [default: the newest run here with changes that wait]
    run: Option<String>,
    /// Show the changes, and leave them waiting
    #[arg(long)]
    dry_run: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgument,
}

/// Also returns the run that they are from.
fn take_changes(arguments: &Arguments) -> Result<(Option<RunId>, Applied)> {
    if arguments.database.is_given() {
        let (store, run) = history::load(
            &arguments.database,
            arguments.run.as_deref().unwrap_or(LAST),
        )?;
        let applied = store
            .database
            .as_ref()
            .map(|database| submit::catch_up(&run.header, database, arguments.dry_run));
        return Ok((
            Some(run.header.id),
            applied.transpose()?.unwrap_or_default(),
        ));
    }
    let dirs = UserDirs::from_environment()?;
    let journal = find_journal(
        arguments.run.as_deref(),
        &dirs,
        Journal::has_waiting_changes,
    )?;
    let take = |journal| {
        if arguments.dry_run {
            preview_waiting(journal)
        } else {
            apply_waiting(journal, &dirs)
        }
    };
    let applied = journal.as_ref().map(take).transpose()?.unwrap_or_default();
    Ok((journal.as_ref().map(Journal::run).cloned(), applied))
}

pub fn apply(arguments: &Arguments) -> Result<Exit> {
    let (
        id,
        Applied {
            applied,
            conflicts,
            diff,
        },
    ) = take_changes(arguments)?;
    if arguments.json {
        Console::json(
            &json!({ "id": id, "applied": applied, "conflicts": conflicts, "diff": diff }),
        );
    } else if diff.is_empty() {
        Console::Stdout.say("no changes are waiting");
    } else {
        Console::Stdout.print(&summary::coloured_diff(&diff, ""));
        if !arguments.dry_run && !applied.is_empty() {
            Console::Stdout.say(&format!(
                "applied {}; `pinfold undo` takes that back",
                list(&applied)
            ));
        }
        if !conflicts.is_empty() {
            Console::Stdout.say(&format!(
                "left alone, since they have been edited since: {}",
                list(&conflicts)
            ));
        }
    }
    Ok(if conflicts.is_empty() {
        Exit::SUCCESS
    } else {
        Exit::FAILED
    })
}

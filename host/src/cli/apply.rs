//! `pinfold apply`.

use anyhow::Result;
use serde_json::json;

use super::Exit;
use super::undo::find_journal;
use crate::dirs::UserDirs;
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
}

pub fn apply(arguments: &Arguments) -> Result<Exit> {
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
    let Applied {
        applied,
        conflicts,
        diff,
    } = journal.as_ref().map(take).transpose()?.unwrap_or_default();
    if arguments.json {
        Console::json(
            &json!({ "id": journal.as_ref().map(Journal::run), "applied": applied, "conflicts": conflicts, "diff": diff }),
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

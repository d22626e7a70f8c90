//! `pinfold undo`.

use anyhow::{Result, ensure};
use serde_json::json;

use super::history::{self, LAST};
use super::{Exit, project};
use crate::dirs::UserDirs;
use crate::report::Console;
use crate::store::History;
use crate::view::{self, Journal, Undone};

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, the start of one, or `last` [default: the newest run here with changes to undo]
    run: Option<String>,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn undo(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let journal = find_journal(
        arguments.run.as_deref(),
        &dirs,
        Journal::has_changes_to_undo,
    )?;
    let undone = journal
        .as_ref()
        .map(|journal| view::undo(journal, &dirs))
        .transpose()?
        .unwrap_or_default();
    let Undone {
        restored,
        conflicts,
    } = &undone;
    if arguments.json {
        Console::json(
            &json!({ "id": journal.as_ref().map(Journal::run), "restored": restored, "conflicts": conflicts }),
        );
    } else if restored.is_empty() && conflicts.is_empty() {
        Console::Stdout.say("there is nothing to undo");
    } else {
        for path in restored {
            Console::Stdout.say(&format!("restored {path}"));
        }
        for conflict in conflicts {
            let old = conflict
                .old_version
                .as_ref()
                .map(|copy| format!("; its old version is in {copy}"));
            Console::Stdout.say(&format!(
                "left {} alone, since it has been edited since{}",
                conflict.path,
                old.unwrap_or_default()
            ));
        }
    }
    Ok(if conflicts.is_empty() {
        Exit::SUCCESS
    } else {
        Exit::FAILED
    })
}

/// Journals are searched before the history, so that undo works without the database.
/// With no name, it is the newest one here that has work.
pub fn find_journal(
    name: Option<&str>,
    dirs: &UserDirs,
    has_work: fn(&Journal) -> Result<bool>,
) -> Result<Option<Journal>> {
    let mut journals = Journal::all(dirs);
    let Some(name) = name else {
        let is_here = project::is_here()?;
        for journal in journals
            .into_iter()
            .filter(|journal| is_here(&journal.root()))
        {
            if has_work(&journal)? {
                return Ok(Some(journal));
            }
        }
        return Ok(None);
    };
    let is_meant = |journal: &Journal, prefix: &str| journal.run().0.starts_with(prefix);
    let prefix = match name != LAST && journals.iter().any(|journal| is_meant(journal, name)) {
        true => name.to_owned(),
        false => history::find(&History::open(dirs)?, name)?.id.0,
    };
    journals.retain(|journal| is_meant(journal, &prefix));
    ensure!(
        journals.len() <= 1,
        "several runs start with `{prefix}`; give more of the id"
    );
    Ok(journals.pop())
}

//! `pinfold show`, and how commands find a run.

use anyhow::{Context, Result};

use super::database::{DatabaseArgument, Store};
use super::document::Document;
use super::{Exit, project};
use crate::dirs::UserDirs;
use crate::record::{RunHeader, RunRecord};
use crate::report::{Console, findings, summary};
use crate::store::{History, Records};

use crate::workflow::FailMode;

pub const LAST: &str = "last";

#[derive(clap::Args)]
pub struct ShowArguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    #[command(flatten)]
    database: DatabaseArgument,
    #[command(flatten)]
    document: Document,
    /// Print the run as one page that works offline
    #[arg(long, conflicts_with_all = ["json", "format"])]
    html: bool,
    /// Write the page to this file, and not to standard output
    #[arg(
        short,
        long,
        value_name = "FILE",
        requires = "html",
        conflicts_with_all = ["json", "format"]
    )]
    output: Option<std::path::PathBuf>,
}

/// No run in it is `running` whose process has gone.
pub fn open(dirs: &UserDirs) -> Result<History> {
    let mut history = History::open(dirs)?;
    // What is there can be read even on a full disk.
    if let Err(error) = history.recover() {
        Console::notice(&format!(
            "a run that is shown as running may have been interrupted: {error:#}"
        ));
    }
    Ok(history)
}

pub fn find(history: &dyn Records, name: &str) -> Result<RunHeader> {
    if name != LAST {
        return history.with_prefix(name);
    }
    let is_here = project::is_here()?;
    history
        .recent(&|run| is_here(&run.root), 1)?
        .pop()
        .context("there are no runs here yet; `pinfold runs --all` lists those elsewhere")
}

pub fn load(database: &DatabaseArgument, name: &str) -> Result<(Store, RunRecord)> {
    let store = database.open(&UserDirs::from_environment()?)?;
    let run = store.run(&find(&*store, name)?.id)?;
    Ok((store, run))
}

pub fn show(arguments: &ShowArguments) -> Result<Exit> {
    let (store, run) = load(&arguments.database, &arguments.run)?;
    if arguments.html {
        store.fetch_logs(&run, None)?;
        return super::graph::show_page(store.dirs(), &run, arguments.output.as_deref());
    }
    if arguments.document.is_wanted() {
        arguments.document.print(&run)?;
    } else {
        Console::Stdout.print(
            &[
                summary::of_header(&run.header),
                summary::timeline(&run),
                findings::in_full(&run),
                summary::of_jobs(&run),
            ]
            .concat(),
        );
    }
    Ok(Exit::SUCCESS)
}

/// Prints how a run has ended, and gives the exit code for that.
pub fn report(run: &RunRecord, document: Document) -> Result<Exit> {
    document.console().print(&summary::of_run(run));
    document.print(run)?;
    Ok(Exit::after(run.header.status, FailMode::Abort))
}

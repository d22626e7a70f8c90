//! `pinfold run`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::database::DatabaseArgument;
use super::document::Document;
use super::project::{self, FileArgument};
use super::submit::Submit;
use super::{Exit, can_ask, confirm};
use crate::dirs;
use crate::execute::Start;
use crate::git::Checkout;
use crate::launch::Recipe;
use crate::launch::Session;
use crate::plan::{Choice, Focus};
use crate::repo_path::RepoPath;
use crate::report::{self, Console, Verbosity};
use crate::text::{list, nearest};
use crate::workflow::{About, Hook, Workflow};

#[derive(clap::Args)]
pub struct Arguments {
    /// One event, or any number of jobs [default: manual]
    #[arg(value_name = "EVENT | JOB")]
    names: Vec<String>,
    #[command(flatten)]
    file: FileArgument,
    /// Select from all files
    #[arg(long, group = "candidates")]
    all_files: bool,
    /// Select from these files and directories
    #[arg(long, value_name = "PATH", num_args = 1.., group = "candidates")]
    files: Vec<PathBuf>,
    /// Select from what has changed since this commit
    #[arg(long, value_name = "COMMIT", group = "candidates")]
    from_ref: Option<String>,
    /// With --from-ref: up to this commit [default: HEAD]
    #[arg(long, value_name = "COMMIT", requires = "from_ref")]
    to_ref: Option<String>,
    /// How many jobs may run at once [default: twice the processors, and at least 8]
    #[arg(short = 'j', long = "jobs", value_name = "N")]
    slots: Option<NonZeroUsize>,
    /// Give an input its value
    #[arg(long = "input", value_name = "NAME=VALUE")]
    inputs: Vec<String>,
    /// Skip this job, or those with this tag; dependents still run
    #[arg(long, value_name = "NAME")]
    skip: Vec<String>,
    /// Trust the repository for this run: grant all that its jobs ask for
    #[arg(long)]
    trust: bool,
    /// Cancel the other jobs when one fails
    #[arg(long)]
    fail_fast: bool,
    /// Use no remembered result, and remember none
    #[arg(long)]
    no_cache: bool,
    /// Show what would run, and run nothing
    #[arg(long, conflicts_with = "format")]
    dry_run: bool,
    /// On a terminal, also show the output of jobs that succeed
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    database: DatabaseArgument,
    #[command(flatten)]
    document: Document,
    /// Arguments for the jobs, as git would give them to a hook
    #[arg(last = true, value_name = "ARG")]
    arguments: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Result<Exit> {
    let (reading, root) = arguments.file.read()?;
    project::announce(&reading, &root);
    let of_file = Recipe::for_file(&reading, &arguments.skip);
    let further = reading.source.further_names();
    let Some(workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    check_skipped_names(&arguments.skip, &workflow)?;
    let choice = Choice::of_names(&workflow, &arguments.names)?;
    if choice.jobs.is_empty() && !workflow.jobs.is_empty() {
        let events: std::collections::BTreeSet<_> = workflow.event_names().collect();
        Console::notice(&format!(
            "no job is on {}; the workflow's events are: {}",
            choice.event,
            list(events)
        ));
    }
    let setting = project::setting(&root)?;
    let focus = focus(arguments, Hook::named(&choice.event), &setting.checkout)?;
    let verbosity = if arguments.verbose || choice.is_by_name {
        Verbosity::Everything
    } else {
        Verbosity::Failures
    };
    let recipe = Recipe {
        jobs: if choice.is_by_name {
            arguments.names.clone()
        } else {
            Vec::new()
        },
        inputs: inputs(&arguments.inputs)?,
        arguments: arguments.arguments.clone(),
        slots: arguments.slots,
        fail_fast: arguments.fail_fast,
        has_chosen_files: arguments.all_files,
        skips_cache: arguments.no_cache,
        focus,
        ..of_file
    };
    let mut session = Session::plan(choice, &recipe, &setting)?;
    session.apply_stored_trust(arguments.trust)?;
    if arguments.dry_run {
        session.choose_background();
        match arguments.document.is_wanted() {
            true => Console::json(&report::plan::as_json(&session.plan)),
            false => Console::Stdout.print(&report::plan::render(&session.plan)),
        }
        return Ok(Exit::SUCCESS);
    }
    let store = arguments
        .database
        .is_given()
        .then(|| arguments.database.open(&setting.dirs))
        .transpose()?;
    let venue = match store.as_ref().and_then(|store| store.database.as_ref()) {
        Some(database) => Venue::Workers(Submit {
            database,
            further,
            earlier: None,
        }),
        None => Venue::Here(session.new_run()?),
    };
    carry_out(session, venue, verbosity, arguments.document)
}

pub enum Venue<'a> {
    Here(Start),
    Workers(Submit<'a>),
}

/// For a run that the user has started or resumed by hand.
pub fn carry_out(
    mut session: Session<'_>,
    venue: Venue<'_>,
    verbosity: Verbosity,
    document: Document,
) -> Result<Exit> {
    session.options.may_prompt = can_ask();
    // Before the conditions run, while Ctrl-C at the prompt still ends the process.
    if session.lacks_trust() && can_ask() {
        Console::Stderr.print(&report::trust::of_blocked(&session.plan));
        if confirm("Allow this, for this run?")? {
            session.grant_once()?;
        }
    }
    if !session.ask_conditions()? {
        return Ok(Exit::INTERRUPTED);
    }
    let (record, exit) = match venue {
        Venue::Here(start) => session.execute(start, document.console(), verbosity)?,
        Venue::Workers(submit) => submit.carry_out(&session, document.console(), verbosity)?,
    };
    if exit == Exit::BLOCKED && session.lacks_trust() {
        Console::notice(
            "some jobs need trust; `pinfold trust` shows and grants what they ask for, and --trust grants it for one run",
        );
    }
    document.print(&record)?;
    Ok(exit)
}

fn inputs(given: &[String]) -> Result<serde_json::Map<String, serde_json::Value>> {
    let pair = |text: &String| {
        let (name, value) = text
            .split_once('=')
            .with_context(|| format!("`{text}` has no value; write --input {text}=VALUE"))?;
        Ok((name.to_owned(), value.into()))
    };
    given.iter().map(pair).collect()
}

fn focus(arguments: &Arguments, hook: Option<Hook>, checkout: &Checkout) -> Result<Focus> {
    if let Some(from) = arguments.from_ref.clone() {
        return Ok(Focus::Range {
            from,
            to: arguments
                .to_ref
                .clone()
                .unwrap_or_else(|| "HEAD".to_owned()),
        });
    }
    if arguments.all_files || !arguments.files.is_empty() {
        return named_files(&arguments.files, &checkout.root);
    }
    Ok(match (hook.map(|hook| hook.about), &checkout.repository) {
        (Some(About::Commit | About::Message), Some(_)) => Focus::Staged,
        (Some(About::Push), Some(repository)) => {
            repository
                .commit_named("HEAD")?
                .map_or(Focus::Nothing, |commit| Focus::Push {
                    commit,
                    remote: None,
                    known: None,
                })
        }
        _ => Focus::AllFiles,
    })
}

fn check_skipped_names(names: &[String], workflow: &Workflow) -> Result<()> {
    let jobs = || workflow.jobs.iter().map(|job| job.name.as_str());
    let is_known = |name: &String| workflow.jobs.iter().any(|job| job.is_among(name));
    if let Some(name) = names.iter().find(|name| !is_known(name)) {
        let hint = nearest(name, jobs()).map(|near| format!("; did you mean `{near}`?"));
        bail!(
            "there is no job `{name}` to skip{}",
            hint.unwrap_or_default()
        );
    }
    Ok(())
}

fn named_files(files: &[PathBuf], root: &Path) -> Result<Focus> {
    let mut named = Vec::new();
    for file in files {
        let absolute = project::current_directory()?.join(file);
        // A link is named for itself, so only the directories on the way are resolved.
        let resolved = match absolute.parent().zip(absolute.file_name()) {
            Some((directory, name)) => dirs::resolve(directory).join(name),
            None => dirs::resolve(&absolute),
        };
        let below = resolved.strip_prefix(root).ok();
        let below = below.with_context(|| {
            format!(
                "{} is outside the jobs' root, {}",
                file.display(),
                root.display()
            )
        })?;
        match RepoPath::from_bytes(below.as_os_str().as_encoded_bytes()) {
            Some(path) => named.push(path),
            None => return Ok(Focus::AllFiles),
        }
    }
    Ok(if named.is_empty() {
        Focus::AllFiles
    } else {
        Focus::Named(named)
    })
}

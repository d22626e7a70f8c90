//! `pinfold run`.

use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::Exit;
use super::project::{self, FileArgument};
use crate::dirs;
use crate::execute::{Options, Streams, execute};
use crate::plan::{Candidates, Plan, PlannedJob, Request};
use crate::policy::Standing;
use crate::record::{RunId, RunStatus};
use crate::repo_path::RepoPath;
use crate::report::{self, Console, Verbosity, summary};
use crate::text::nearest;
use crate::view::Content;
use crate::workflow::{MANUAL, Workflow};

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
    /// How many jobs may run at once [default: twice the processors, and at least 8]
    #[arg(short = 'j', long = "jobs", value_name = "N")]
    slots: Option<NonZeroUsize>,
    /// Skip this job; its dependents still run
    #[arg(long, value_name = "NAME")]
    skip: Vec<String>,
    /// Trust the repository for this run: grant all that its jobs ask for
    #[arg(long)]
    trust: bool,
    /// Cancel the other jobs when one fails
    #[arg(long)]
    fail_fast: bool,
    /// Show what would run, and run nothing
    #[arg(long)]
    dry_run: bool,
    /// On a terminal, also show the output of jobs that succeed
    #[arg(short, long)]
    verbose: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<Exit> {
    let (reading, root) = arguments.file.read()?;
    let Some(workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    check_skipped_names(&arguments.skip, &workflow)?;
    let setting = project::setting(&root)?;
    let content = Content::of_work_tree(&setting.checkout, &setting.dirs)?;
    let request = Request {
        names: arguments.names.clone(),
        candidates: candidates(&arguments.files, &setting.checkout.root)?,
        skip: arguments.skip.clone(),
    };
    let mut plan = Plan::new(&workflow, &request, &content, &setting.checkout)?;
    if arguments.trust || (!arguments.dry_run && user_consents(&plan)?) {
        plan.jobs.iter_mut().for_each(PlannedJob::grant);
    }
    if arguments.dry_run {
        match arguments.json {
            true => Console::json(&report::plan::as_json(&plan)),
            false => Console::Stdout.print(&report::plan::render(&plan)),
        }
        return Ok(Exit::SUCCESS);
    }
    let options = Options {
        standing: if arguments.trust {
            Standing::Trusted
        } else {
            Standing::Unknown
        },
        slots: arguments.slots,
        fail_fast: arguments.fail_fast,
        arguments: Vec::new(),
        streams: Streams::Captured,
    };
    let names_jobs = plan.event == MANUAL && arguments.names.iter().any(|name| name != MANUAL);
    let verbosity = if arguments.verbose || names_jobs {
        Verbosity::Everything
    } else {
        Verbosity::Failures
    };
    let (id, console) = (RunId::generate(), Console::beside_json(arguments.json));
    let record = execute(
        &id,
        (&plan, content),
        &setting,
        &options,
        report::observer(console, &id, verbosity),
    )?;
    console.print(&summary::of_run(&record));
    if record.header.status == RunStatus::Blocked {
        Console::notice(
            "some jobs need trust; read them with `pinfold run --dry-run`, and run them with --trust",
        );
    }
    if arguments.json {
        Console::json(&record);
    }
    Ok(Exit::after(record.header.status))
}

fn check_skipped_names(names: &[String], workflow: &Workflow) -> Result<()> {
    let jobs = || workflow.jobs.iter().map(|job| job.name.as_str());
    if let Some(name) = names.iter().find(|name| !jobs().any(|job| job == *name)) {
        let hint = nearest(name, jobs()).map(|near| format!("; did you mean `{near}`?"));
        bail!(
            "there is no job `{name}` to skip{}",
            hint.unwrap_or_default()
        );
    }
    Ok(())
}

fn candidates(files: &[PathBuf], root: &Path) -> Result<Candidates> {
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
            None => return Ok(Candidates::All),
        }
    }
    Ok(if named.is_empty() {
        Candidates::All
    } else {
        Candidates::Named(named)
    })
}

fn user_consents(plan: &Plan<'_>) -> Result<bool> {
    if !(plan.jobs.iter().any(PlannedJob::is_blocked)
        && io::stdin().is_terminal()
        && Console::Stderr.is_terminal())
    {
        return Ok(false);
    }
    Console::Stderr.print(&report::plan::requests(plan));
    Console::Stderr.print("Allow this, for this run? [y/N] ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

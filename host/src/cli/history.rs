//! `pinfold runs`, `show` and `logs`.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind};

use anyhow::{Context, Result, ensure};

use super::{Exit, project};
use crate::dirs::UserDirs;
use crate::record::{RunHeader, RunRecord};
use crate::report::{Console, summary};
use crate::store::{History, log_path};
use crate::text::{json, list};

pub const LAST: &str = "last";

#[derive(clap::Args)]
pub struct RunsArguments {
    /// List the runs of every repository, not only this one's
    #[arg(long)]
    all: bool,
    /// List at most this many
    #[arg(short = 'n', long, value_name = "N", default_value_t = 20)]
    limit: usize,
    /// Print the list as one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct ShowArguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    /// Print the run as one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct LogsArguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    /// Print only this job's log, with no prefix
    job: Option<String>,
    /// Print only this attempt's log
    #[arg(long, value_name = "N")]
    attempt: Option<u32>,
    /// Print the logs as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn runs(arguments: &RunsArguments) -> Result<Exit> {
    let is_here = project::is_here()?;
    let runs = History::open(&UserDirs::from_environment()?)?
        .recent(|root| arguments.all || is_here(root), arguments.limit)?;
    if arguments.json {
        Console::json(&runs);
    } else if runs.is_empty() {
        Console::notice("there are no runs here yet");
    } else {
        Console::Stdout.print(&runs.iter().map(summary::of_header).collect::<String>());
    }
    Ok(Exit::SUCCESS)
}

pub fn find(history: &History, name: &str) -> Result<RunHeader> {
    if name != LAST {
        return history.with_prefix(name);
    }
    history
        .recent(project::is_here()?, 1)?
        .pop()
        .context("there are no runs here yet; `pinfold runs --all` lists those elsewhere")
}

pub fn load(dirs: &UserDirs, name: &str) -> Result<RunRecord> {
    let history = History::open(dirs)?;
    history.with_jobs(find(&history, name)?)
}

pub fn show(arguments: &ShowArguments) -> Result<Exit> {
    let run = load(&UserDirs::from_environment()?, &arguments.run)?;
    if arguments.json {
        Console::json(&run);
    } else {
        Console::Stdout.print(
            &[
                summary::of_header(&run.header),
                summary::findings(&run),
                summary::of_run(&run),
            ]
            .concat(),
        );
    }
    Ok(Exit::SUCCESS)
}

pub fn logs(arguments: &LogsArguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let run = load(&dirs, &arguments.run)?;
    let wanted = arguments.job.as_deref();
    if let Some(name) = wanted {
        let names = || run.jobs.iter().map(|job| &job.name);
        ensure!(
            names().any(|job| job.as_str() == name),
            "run {} has no job `{name}`; its jobs are: {}",
            run.header.id,
            list(names())
        );
    }
    if let Some(attempt) = arguments.attempt {
        let made = run
            .jobs
            .iter()
            .filter(|job| wanted.is_none_or(|name| job.name.as_str() == name))
            .map(|job| job.attempts)
            .max()
            .unwrap_or(0);
        ensure!(
            (1..=made).contains(&attempt),
            "there is no attempt {attempt}; the last is number {made}"
        );
    }
    // A log can be larger than memory, so even the JSON is printed piece by piece.
    let frame = |text: &str| Console::Stdout.print(if arguments.json { text } else { "" });
    frame(&format!("{{\"id\":{},\"jobs\":[", json(&run.header.id)));
    let jobs = run
        .jobs
        .iter()
        .enumerate()
        .filter(|(_, job)| wanted.is_none_or(|name| job.name.as_str() == name));
    for (printed, (position, job)) in jobs.enumerate() {
        frame(&format!(
            "{}{{\"name\":{},\"log\":\"",
            if printed > 0 { "," } else { "" },
            json(&job.name)
        ));
        let prefix = if wanted.is_some() {
            String::new()
        } else {
            format!("[{}] ", job.name)
        };
        let format = |line: String| match arguments.json {
            true => json(&(line + "\n"))[1..]
                .strip_suffix('"')
                .unwrap_or_default()
                .to_owned(),
            false => format!("{prefix}{line}\n"),
        };
        for attempt in (1..=job.attempts)
            .filter(|attempt| arguments.attempt.is_none_or(|wanted| wanted == *attempt))
        {
            if job.attempts > 1 && arguments.attempt.is_none() {
                Console::Stdout.print(&format(format!("--- attempt {attempt} ---")));
            }
            match File::open(log_path(&dirs, &run.header.id, position, attempt)) {
                Ok(log) => print_lines(log, format)?,
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error).context("cannot read the log"),
            }
        }
        frame("\"}");
    }
    frame("]}\n");
    Ok(Exit::SUCCESS)
}

fn print_lines(log: File, format: impl Fn(String) -> String) -> Result<()> {
    let mut pending = String::new();
    for line in BufReader::new(log).split(b'\n') {
        pending += &format(String::from_utf8_lossy(&line?).into_owned());
        if pending.len() > 64 * 1024 {
            Console::Stdout.print(&std::mem::take(&mut pending));
        }
    }
    Console::Stdout.print(&pending);
    Ok(())
}

//! `pinfold logs`.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::Exit;
use super::control::PAUSE;
use super::database::DatabaseArgument;
use super::history::{self, LAST};
use crate::dirs::UserDirs;
use crate::record::{JobRecord, RunRecord, RunStatus};
use crate::report::Console;
use crate::store::log_path;
use crate::text::json;

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, the start of one, or `last`
    #[arg(default_value = LAST)]
    run: String,
    /// Print only this job's log, with no prefix
    job: Option<String>,
    /// Print only this attempt's log
    #[arg(long, value_name = "N")]
    attempt: Option<u32>,
    /// Go on printing until the run, or the job, has ended
    #[arg(short, long, conflicts_with_all = ["json", "attempt"])]
    follow: bool,
    /// Print the logs as one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgument,
}

struct Printer<'a> {
    arguments: &'a Arguments,
    dirs: &'a UserDirs,
    /// How much has been printed of each job's attempts.
    offsets: HashMap<(usize, u32), u64>,
}

pub fn logs(arguments: &Arguments) -> Result<Exit> {
    let (mut history, mut run) = history::load(&arguments.database, &arguments.run)?;
    let dirs = history.dirs().clone();
    let wanted = arguments
        .job
        .as_deref()
        .map(|name| run.position_of(name))
        .transpose()?;
    let mut printer = Printer {
        arguments,
        dirs: &dirs,
        offsets: HashMap::new(),
    };
    history.fetch_logs(&run, wanted)?;
    printer.print(&run, wanted)?;
    while arguments.follow
        && run.header.status == RunStatus::Running
        && wanted.is_none_or(|position| !run.jobs[position].status.has_ended())
    {
        std::thread::sleep(PAUSE);
        history.recover()?;
        run = history.run(&run.header.id)?;
        history.fetch_logs(&run, wanted)?;
        printer.print(&run, wanted)?;
    }
    Ok(Exit::SUCCESS)
}

impl Printer<'_> {
    fn print(&mut self, run: &RunRecord, wanted: Option<usize>) -> Result<()> {
        let jobs = run
            .jobs
            .iter()
            .enumerate()
            .filter(|(position, _)| wanted.is_none_or(|wanted| wanted == *position));
        if let Some(attempt) = self.arguments.attempt {
            let made = jobs.clone().map(|(_, job)| job.attempts).max().unwrap_or(0);
            ensure!(
                (1..=made).contains(&attempt),
                "there is no attempt {attempt}; the last is number {made}"
            );
        }
        // A log can be larger than memory, so even the JSON is printed piece by piece.
        let is_json = self.arguments.json;
        let frame = |text: &str| Console::Stdout.print(if is_json { text } else { "" });
        frame(&format!("{{\"id\":{},\"jobs\":[", json(&run.header.id)));
        for (printed, (position, job)) in jobs.enumerate() {
            frame(&format!(
                "{}{{\"name\":{},\"log\":\"",
                if printed > 0 { "," } else { "" },
                json(&job.name)
            ));
            self.print_job(run, position, job)?;
            frame("\"}");
        }
        frame("]}\n");
        Ok(())
    }

    fn print_job(&mut self, run: &RunRecord, position: usize, job: &JobRecord) -> Result<()> {
        let arguments = self.arguments;
        let prefix = if arguments.job.is_some() {
            String::new()
        } else {
            format!("[{}] ", job.name)
        };
        let format = |line: &str| match arguments.json {
            true => json(&line)[1..]
                .strip_suffix('"')
                .unwrap_or_default()
                .to_owned(),
            false => format!("{prefix}{line}"),
        };
        for attempt in (1..=job.attempts)
            .filter(|attempt| arguments.attempt.is_none_or(|wanted| wanted == *attempt))
        {
            if job.attempts > 1
                && arguments.attempt.is_none()
                && !self.offsets.contains_key(&(position, attempt))
            {
                Console::Stdout.print(&format(&format!("--- attempt {attempt} ---\n")));
            }
            let offset = self.offsets.entry((position, attempt)).or_default();
            print_lines(
                &log_path(self.dirs, &run.header.id, position, attempt),
                offset,
                format,
            )
            .context("cannot read the log")?;
        }
        Ok(())
    }
}

/// A line that is still being written is left for the next call.
fn print_lines(log: &Path, offset: &mut u64, format: impl Fn(&str) -> String) -> Result<()> {
    let mut log = match File::open(log) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        opened => BufReader::new(opened?),
    };
    log.seek(SeekFrom::Start(*offset))?;
    let (mut pending, mut line) = (String::new(), Vec::new());
    while log.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
        *offset += line.len() as u64;
        pending += &format(&String::from_utf8_lossy(&line));
        line.clear();
        if pending.len() > 64 * 1024 {
            Console::Stdout.print(&std::mem::take(&mut pending));
        }
    }
    Console::Stdout.print(&pending);
    Ok(())
}

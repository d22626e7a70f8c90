//! `pinfold runs`.

use anyhow::Result;
use jiff::civil::DateTime;

use super::database::DatabaseArgument;
use super::{Exit, project};
use crate::dirs::UserDirs;
use crate::record::{Moment, RunHeader, RunStatus};
use crate::report::{Console, Statistics, summary};
use crate::units::TimeSpan;

const LISTED: usize = 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// The runs of every repository, not only this one's
    #[arg(long)]
    all: bool,
    /// Only those that ended so
    #[arg(long, value_delimiter = ',')]
    status: Vec<RunStatus>,
    /// Only those of this event
    #[arg(long)]
    event: Option<String>,
    /// Only those that have this job
    #[arg(long)]
    job: Option<String>,
    /// Only those started since then: a date, a date and time, or a duration such as 2d
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    since: Option<Moment>,
    /// Only those started before then
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    until: Option<Moment>,
    /// Only those that took at least this long
    #[arg(long, value_name = "DURATION")]
    min_duration: Option<TimeSpan>,
    /// At most this many [default: 20, or all with --stats]
    #[arg(short = 'n', long, value_name = "N")]
    limit: Option<usize>,
    /// Sum them up, and each of their jobs, instead of listing them
    #[arg(long)]
    stats: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgument,
}

fn moment(text: &str) -> Result<Moment, &'static str> {
    let ago = || {
        text.parse()
            .ok()
            .map(|TimeSpan(span)| Moment(Moment::now().0.saturating_sub(span.as_micros() as i64)))
    };
    let local = || {
        jiff::tz::TimeZone::system()
            .to_timestamp(text.parse::<DateTime>().ok()?)
            .ok()
    };
    let instant = text
        .parse::<jiff::Timestamp>()
        .ok()
        .or_else(local)
        .map(|instant| Moment(instant.as_microsecond()));
    instant.or_else(ago).ok_or("write a date such as 2026-05-02, a time such as 2026-05-02T09:30, or a duration such as 2d")
}

pub fn runs(arguments: &Arguments) -> Result<Exit> {
    let (is_here, history) = (
        project::is_here()?,
        arguments.database.open(&UserDirs::from_environment()?)?,
    );
    let is_wanted = |run: &RunHeader| {
        (arguments.all || is_here(&run.root))
            && (arguments.status.is_empty() || arguments.status.contains(&run.status))
            && arguments
                .event
                .as_ref()
                .is_none_or(|event| *event == run.event)
            && arguments.since.is_none_or(|since| run.started_at >= since)
            && arguments.until.is_none_or(|until| run.started_at < until)
            && arguments
                .min_duration
                .is_none_or(|least| run.duration() >= Some(least.0))
    };
    let most = arguments
        .limit
        .unwrap_or(if arguments.stats { usize::MAX } else { LISTED });
    let (mut runs, mut statistics) = (Vec::new(), Statistics::default());
    for header in history.recent(
        &is_wanted,
        if arguments.job.is_some() {
            usize::MAX
        } else {
            most
        },
    )? {
        if runs.len() == most {
            break;
        }
        if arguments.stats || arguments.job.is_some() {
            let run = history.run(&header.id)?;
            if arguments
                .job
                .as_ref()
                .is_some_and(|name| !run.jobs.iter().any(|job| job.is_named(name)))
            {
                continue;
            }
            statistics.add(&run);
        }
        runs.push(header);
    }
    match (arguments.stats, arguments.json) {
        (true, true) => Console::json(&statistics.as_json()),
        (false, true) => Console::json(&runs),
        _ if runs.is_empty() => Console::notice("there are no such runs here"),
        (true, false) => Console::Stdout.print(&statistics.render()),
        (false, false) => {
            Console::Stdout.print(&runs.iter().map(summary::of_header).collect::<String>())
        }
    }
    Ok(Exit::SUCCESS)
}

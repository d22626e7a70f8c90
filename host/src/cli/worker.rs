//! `pinfold worker`.

use std::num::NonZeroUsize;

use anyhow::{Context, Result};

use super::Exit;
use super::database::DatabaseArgument;
use crate::cluster::Worker;
use crate::config::Config;
use crate::dirs::UserDirs;
use crate::execute::Options;
use crate::report::Console;
use crate::sandbox::process;
use crate::signals;
use crate::units::TimeSpan;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    database: DatabaseArgument,
    /// How many jobs may run at once [default: twice the processors, and at least 8]
    #[arg(short = 'j', long = "jobs", value_name = "N")]
    slots: Option<NonZeroUsize>,
    /// Also take the jobs whose `target.environment` is this
    #[arg(long = "label", value_name = "NAME", value_delimiter = ',')]
    labels: Vec<String>,
    /// How long it may be silent before its jobs go to others [default: 15s]
    #[arg(long, value_name = "DURATION")]
    lease: Option<TimeSpan>,
}

pub fn worker(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let mut config = Config::load(&dirs)?;
    config
        .worker
        .labels
        .extend(arguments.labels.iter().cloned());
    config.worker.lease = arguments.lease.unwrap_or(config.worker.lease);
    let database = (arguments.database.connect_unseen(&dirs, &config)?)
        .context("a worker needs its database; add --database postgres://USER@HOST/DATABASE")?;
    process::hide_memory();
    let worker = Worker::new(database, dirs, config)?;
    let stopped = worker.clone();
    signals::on_each(move |count| {
        match count {
            1 => Console::notice("finishing the jobs in hand; a second signal stops them"),
            2 => {}
            _ => std::process::exit(Exit::INTERRUPTED.0.into()),
        }
        stopped.stop();
    })?;
    let slots = Options {
        slots: arguments.slots,
        ..Options::default()
    }
    .slots();
    Console::notice(&format!("worker {} is ready", worker.name()));
    worker.work(slots)?;
    Ok(Exit::SUCCESS)
}

//! `pinfold prune`.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::database::DatabaseArgument;
use super::{Exit, project};
use crate::config::Config;
use crate::dirs::UserDirs;
use crate::packages;
use crate::plugin::Cache;
use crate::record::RunStatus;
use crate::report::Console;
use crate::store::Retention;
use crate::text::count;
use crate::units::{ByteSize, TimeSpan};

#[derive(clap::Args)]
pub struct Arguments {
    /// Remove this repository's runs that are older than this, such as 7d
    #[arg(long, value_name = "DURATION")]
    older_than: Option<TimeSpan>,
    /// Remove this repository's runs but the newest N
    #[arg(long, value_name = "N")]
    keep: Option<usize>,
    /// Apply those to every repository; alone, remove every run and every hook's environment
    #[arg(long)]
    all: bool,
    /// Say what would go, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgument,
}

/// With no flag, it applies the limits in the user's settings.
pub fn prune(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let (mut history, is_here) = (arguments.database.open(&dirs)?, project::is_here()?);
    let is_chosen = arguments.all || arguments.keep.is_some() || arguments.older_than.is_some();
    let retention = match is_chosen {
        true => Retention {
            age: arguments.older_than.unwrap_or(TimeSpan(Duration::ZERO)),
            size: ByteSize(u64::MAX),
        },
        false => Config::load(&dirs)?.history,
    };
    let in_scope = history.recent(
        &|run| !is_chosen || arguments.all || is_here(&run.root),
        usize::MAX,
    )?;
    let candidates = in_scope
        .into_iter()
        .skip(arguments.keep.unwrap_or(0))
        .filter(|run| run.status != RunStatus::Running);
    let candidates: HashSet<_> = candidates.map(|run| run.id.0).collect();
    let mut runs = history.beyond(retention, 0)?;
    runs.retain(|run| candidates.contains(&run.id.0));
    let cache = Cache::of(&dirs);
    let plugins = cache.unused();
    let removes_all = arguments.all && arguments.keep.is_none() && arguments.older_than.is_none();
    let hooks = packages::Cache::of(&dirs).prune(removes_all, arguments.dry_run)?;
    if !arguments.dry_run {
        plugins
            .iter()
            .try_for_each(|plugin| cache.remove(plugin.sha256))?;
        runs = history.remove(runs)?;
        history.compact()?;
    }
    if arguments.json {
        Console::json(
            &json!({ "removed": runs, "plugins": plugins, "hooks": hooks, "dry_run": arguments.dry_run }),
        );
    } else {
        let megabytes = runs.iter().map(|run| run.bytes).sum::<u64>() as f64 / 1e6;
        let verb = if arguments.dry_run {
            "would remove"
        } else {
            "removed"
        };
        Console::Stdout.say(&format!(
            "{verb} {} ({megabytes:.1} MB)",
            count(runs.len(), "run")
        ));
        if !hooks.is_empty() {
            let megabytes = hooks.iter().map(|one| one.bytes).sum::<u64>() as f64 / 1e6;
            Console::Stdout.say(&format!(
                "{verb} {} of the hooks' clones and environments ({megabytes:.1} MB)",
                hooks.len()
            ));
        }
        if !plugins.is_empty() {
            let plugins = count(plugins.len(), "fetched plugin");
            Console::Stdout.say(&format!(
                "{verb} {plugins} that nothing has used for 30 days"
            ));
        }
    }
    Ok(Exit::SUCCESS)
}

//! `pinfold validate`.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::json;

use super::Exit;
use super::project::{self, FileArgument};
use crate::formats::Reading;
use crate::report::{Console, problems};
use crate::text::{count, inert};
use crate::workflow::Workflow;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: FileArgument,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn validate(arguments: &Arguments) -> Result<Exit> {
    let (reading, root) = arguments.file.read()?;
    project::announce(&reading, &root);
    let unfetched = unfetched(&reading);
    let (file, is_valid) = (reading.source.name.clone(), reading.workflow.is_some());
    if arguments.json {
        let jobs = reading.workflow.iter().flat_map(|workflow| &workflow.jobs);
        Console::json(&json!({
            "valid": is_valid,
            "file": file,
        "dialect": reading.dialect,
        "unfetched": unfetched,
        "description": reading.workflow.as_ref().and_then(|workflow| workflow.description.as_ref()),
            "name": reading.workflow.as_ref().and_then(|workflow| workflow.name.as_ref()),
            "jobs": jobs.map(|job| &job.name).collect::<Vec<_>>(),
            "problems": problems::as_json(&reading.source, &reading.problems),
        }));
    } else if let Some(workflow) = project::accept(reading) {
        Console::Stdout.say(&format!(
            "{file} is valid: {}",
            count(workflow.jobs.len(), "job")
        ));
        unfetched
            .iter()
            .for_each(|origin| Console::Stdout.say(&format!("not fetched: {}", inert(origin))));
    }
    Ok(if is_valid { Exit::SUCCESS } else { Exit::USAGE })
}

pub fn unfetched(reading: &Reading) -> BTreeSet<String> {
    let remotes = reading
        .remotes
        .iter()
        .filter(|(_, is_fetched)| !**is_fetched);
    let jobs = reading.workflow.iter().flat_map(|workflow| &workflow.jobs);
    let installs = jobs.flat_map(|job| job.installs()).filter(|install| {
        install.is_unfetched() && install.remote.is_some() == install.source.is_some()
    });
    let plugins = reading
        .workflow
        .iter()
        .flat_map(Workflow::plugins)
        .filter(|plugin| plugin.is_unfetched());
    (remotes.map(|(remote, _)| remote.to_string()))
        .chain(installs.map(ToString::to_string))
        .chain(plugins.map(|plugin| plugin.source.to_string()))
        .collect()
}

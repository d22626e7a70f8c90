//! `pinfold validate`.

use anyhow::Result;
use serde_json::json;

use super::Exit;
use super::project::{self, FileArgument};
use crate::report::{Console, problems};
use crate::text::count;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: FileArgument,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn validate(arguments: &Arguments) -> Result<Exit> {
    let (reading, _) = arguments.file.read()?;
    let (file, is_valid) = (reading.source.name.clone(), reading.workflow.is_some());
    if arguments.json {
        let jobs = reading.workflow.iter().flat_map(|workflow| &workflow.jobs);
        Console::json(&json!({
            "valid": is_valid,
            "file": file,
            "name": reading.workflow.as_ref().and_then(|workflow| workflow.name.as_ref()),
            "jobs": jobs.map(|job| &job.name).collect::<Vec<_>>(),
            "problems": problems::as_json(&reading.source, &reading.problems),
        }));
    } else if let Some(workflow) = project::accept(reading) {
        Console::Stdout.say(&format!(
            "{file} is valid: {}",
            count(workflow.jobs.len(), "job")
        ));
    }
    Ok(if is_valid { Exit::SUCCESS } else { Exit::USAGE })
}

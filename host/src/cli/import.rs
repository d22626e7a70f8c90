//! `pinfold import`.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use super::Exit;
use super::project::{self, FileArgument};
use crate::dirs;
use crate::formats::Dialect;
use crate::report::Console;
use crate::text::count;
use crate::workflow::FILE_NAME;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: FileArgument,
    /// Write this file, or with `-`, standard output [default: pinfold.toml at the jobs' root]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the file if it is there
    #[arg(long)]
    force: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn import(arguments: &Arguments) -> Result<Exit> {
    let (reading, root) = arguments.file.read_other_tool_s()?;
    let (source, dialect) = (reading.source.name.clone(), reading.dialect);
    ensure!(
        dialect != Dialect::Pinfold || reading.workflow.is_none(),
        "{source} is pinfold's own; name another tool's file with -f"
    );
    let text = reading.imported().unwrap_or_default();
    let Some(workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    let jobs: Vec<_> = workflow.jobs.iter().map(|job| &job.name).collect();
    let path = arguments
        .output
        .clone()
        .unwrap_or_else(|| root.join(FILE_NAME));
    let shown = arguments
        .output
        .as_ref()
        .map_or(FILE_NAME.to_owned(), |path| path.display().to_string());
    if shown == "-" {
        match arguments.json {
            true => Console::json(
                &json!({ "from": source, "dialect": dialect, "jobs": jobs, "text": text }),
            ),
            false => Console::Stdout.print(&text),
        }
        return Ok(Exit::SUCCESS);
    }
    match File::create_new(&path).and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && !arguments.force => {
            bail!("{shown} is already here; --force replaces it, and `-o -` prints instead")
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            dirs::replace_file(&path, text.as_bytes())
        }
        written => written,
    }
    .with_context(|| format!("cannot write {shown}"))?;
    match arguments.json {
        true => Console::json(
            &json!({ "from": source, "dialect": dialect, "jobs": jobs, "file": shown }),
        ),
        false => Console::Stdout.say(&format!(
            "wrote {shown}, with {} from {source}",
            count(jobs.len(), "job")
        )),
    }
    Ok(Exit::SUCCESS)
}

//! `pinfold graph`, and where a picture goes.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::Exit;
use super::project::{self, FileArgument};
use crate::dirs::UserDirs;
use crate::picture::{Diagram, Format, html};
use crate::plan::Choice;
use crate::record::RunRecord;
use crate::report::Console;

#[derive(clap::Args)]
pub struct Arguments {
    /// Draw only this event's jobs, or only these jobs, with all that they need
    #[arg(value_name = "EVENT | JOB")]
    names: Vec<String>,
    #[command(flatten)]
    file: FileArgument,
    /// What to draw it as
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Write to this file, and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn graph(arguments: &Arguments) -> Result<Exit> {
    let (reading, _) = arguments.file.read()?;
    let file = reading.source.name.clone();
    let Some(workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    let choice = match arguments.names.as_slice() {
        [] => None,
        names => Some(Choice::of_names(&workflow, names)?),
    };
    let diagram = Diagram::of_workflow(workflow.name.clone().unwrap_or(file), &workflow, choice);
    let format = match arguments.json {
        true => Format::Json,
        false => arguments.format,
    };
    deliver(&format.draw(&diagram), arguments.output.as_deref())
}

/// `pinfold show --html`.
pub fn show_page(dirs: &UserDirs, run: &RunRecord, output: Option<&Path>) -> Result<Exit> {
    deliver(&html::of_run(dirs, run), output)
}

fn deliver(picture: &str, output: Option<&Path>) -> Result<Exit> {
    match output.filter(|path| *path != Path::new("-")) {
        None => Console::Stdout.print(picture),
        Some(path) => {
            write(path, picture).with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    Ok(Exit::SUCCESS)
}

/// A repository could hold a `graph.html` that leads to the user's `.profile`, and it chooses much
/// of what a picture says.
fn write(path: &Path, picture: &str) -> Result<()> {
    let mut options = File::options();
    options.write(true).create(true).truncate(true);
    if !path.starts_with("/dev") {
        options.custom_flags(libc::O_NOFOLLOW);
    }
    match options.open(path) {
        Err(_) if path.is_symlink() => bail!("it is a symbolic link; name the file itself"),
        opened => Ok(opened?.write_all(picture.as_bytes())?),
    }
}

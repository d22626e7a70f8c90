//! Finds a workflow file and reads it into the model. Reading executes and fetches nothing.

mod node;
mod pinfold;
mod toml_tree;

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::units::ByteSize;
use crate::workflow::{Problem, Problems, SourceFile, Workflow, check_needs};
use crate::{dirs, text};

pub use pinfold::is_variable_name;

pub const FILE_NAME: &str = "pinfold.toml";
const LARGEST_FILE: ByteSize = ByteSize(16 << 20);

pub struct Reading {
    pub source: SourceFile,
    pub problems: Vec<Problem>,
    /// Absent if any of the problems is an error.
    pub workflow: Option<Workflow>,
}

/// The nearest workflow file at or above `directory`.
pub fn find(directory: &Path) -> Result<Option<PathBuf>> {
    let mut candidates = directory
        .ancestors()
        .map(|directory| directory.join(FILE_NAME));
    let found = candidates.find(|path| path.symlink_metadata().is_ok());
    found.map(stays_in_its_directory).transpose()
}

/// Errors quote the file, so a link must not make pinfold print a private one.
pub fn stays_in_its_directory(path: PathBuf) -> Result<PathBuf> {
    let target =
        fs::canonicalize(&path).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        path.parent()
            .is_some_and(|directory| target.starts_with(directory)),
        "{} is a link that leads out of its directory; name the file with -f if you mean it",
        path.display()
    );
    Ok(path)
}

/// Reads the file at `path`, which messages call `name`.
pub fn read(path: &Path, name: String) -> Result<Reading> {
    let decoded = bytes_of(path).and_then(|bytes| text::decode(&bytes));
    let decoded = decoded.with_context(|| format!("cannot read {name}"))?;
    let problems = Problems::default();
    if decoded.guessed {
        let first = decoded
            .text
            .find(|character: char| !character.is_ascii())
            .unwrap_or(0);
        let message = "the file is not UTF-8, and was read as Windows-1252";
        problems.warning(&(first..first + 1), message, "save it as UTF-8");
    }
    let tree = toml_tree::parse(&decoded.text, &problems);
    let workflow = tree.map(|tree| pinfold::lower(&tree, &problems));
    if let Some(workflow) = &workflow {
        check_needs(&workflow.jobs, &problems);
    }
    Ok(Reading {
        workflow: workflow.filter(|_| !problems.has_errors()),
        problems: problems.in_file_order(),
        source: SourceFile {
            name,
            text: decoded.text,
        },
    })
}

fn bytes_of(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    dirs::open_regular(path)?
        .take(LARGEST_FILE.0 + 1)
        .read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= LARGEST_FILE.0,
        "it is larger than the limit of {LARGEST_FILE}"
    );
    Ok(bytes)
}

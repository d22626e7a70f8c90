//! Finds a workflow file and reads it into the model. Reading executes and fetches nothing.

mod generated;
mod json_tree;
mod node;
mod pinfold;
mod plugin_project;
mod toml_tree;

use std::cell::Cell;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::plugin::Shelf;
use crate::repo_path::RepoPath;
use crate::units::ByteSize;
use crate::workflow::{Problem, Problems, SourceFile, Workflow};
use crate::{dirs, text};

pub use generated::read_generated;
pub use pinfold::is_variable_name;
pub use plugin_project::{read_blueprint, read_case};

pub const FILE_NAME: &str = "pinfold.toml";
const LARGEST_FILE: ByteSize = ByteSize(16 << 20);

pub struct Reading {
    /// Absolute. Empty for a child workflow.
    pub path: PathBuf,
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

/// How a file comes to be read.
#[derive(Clone, Copy)]
struct Origin<'a> {
    /// Where child workflows are found. Absent where there may be none.
    root: Option<&'a Path>,
    /// Absent where no plugins may be declared.
    shelf: Option<&'a Shelf<'a>>,
    manifests: Manifests,
    allowance: &'a Allowance,
    /// The child workflows on the way to this file, and itself if it is one.
    callers: &'a [RepoPath],
    caller: Option<&'a pinfold::Caller>,
}

/// Whether calls to plugins are held against the manifests of the modules that are here.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manifests {
    Checked,
    /// For a test, which may well withhold what a handler wants.
    WithoutWants,
    /// For a command that is about to replace those modules, or only shows them.
    Ignored,
}

/// Bounds how far matrices and child workflows multiply a file.
#[derive(Default)]
struct Allowance(Cell<usize>);

impl Allowance {
    const SIZE: ByteSize = ByteSize(128 << 20);
    const FOR_EACH_COPY: usize = 1024;

    fn take(&self, bytes: usize) -> Result<()> {
        self.0.set(self.0.get() + bytes + Self::FOR_EACH_COPY);
        ensure!(
            self.0.get() as u64 <= Self::SIZE.0,
            "with its matrices and child workflows written out, the file would be larger than {}",
            Self::SIZE
        );
        Ok(())
    }
}

/// Reads the file at `path`, which messages call `name`, for jobs that work in `root`.
pub fn read(path: &Path, name: String, root: &Path) -> Result<Reading> {
    read_with(path, name, root, Manifests::Checked)
}

pub fn read_with(path: &Path, name: String, root: &Path, manifests: Manifests) -> Result<Reading> {
    let origin = Origin {
        root: Some(root),
        shelf: Some(&Shelf::at(root)),
        manifests,
        allowance: &Allowance::default(),
        callers: &[],
        caller: None,
    };
    let bytes = dirs::open_regular(path)
        .map_err(Into::into)
        .and_then(bytes_of);
    bytes
        .and_then(|bytes| {
            Ok(Reading {
                path: std::path::absolute(path)?,
                ..read_bytes(&bytes, name.clone(), origin)?
            })
        })
        .with_context(|| format!("cannot read {name}"))
}

fn read_bytes(bytes: &[u8], name: String, origin: Origin<'_>) -> Result<Reading> {
    let parsed = parse_toml(bytes, name, |root| Some(pinfold::lower(root, origin)))?;
    Ok(Reading {
        path: PathBuf::new(),
        workflow: parsed.content,
        problems: parsed.problems,
        source: parsed.source,
    })
}

pub struct Parsed<T> {
    pub source: SourceFile,
    pub problems: Vec<Problem>,
    /// Absent if any of the problems is an error.
    pub content: Option<T>,
}

fn parse_toml<T>(
    bytes: &[u8],
    name: String,
    lower: impl FnOnce(node::Item<'_>) -> Option<T>,
) -> Result<Parsed<T>> {
    let decoded = text::decode(bytes)?;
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
    let content = tree.and_then(|tree| lower(node::Item::root(&tree, &decoded.text, &problems)));
    Ok(Parsed {
        content: content.filter(|_| !problems.has_errors()),
        problems: problems.in_file_order(),
        source: SourceFile {
            name,
            text: decoded.text,
        },
    })
}

fn bytes_of(file: File) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(LARGEST_FILE.0 + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= LARGEST_FILE.0,
        "it is larger than the limit of {LARGEST_FILE}"
    );
    Ok(bytes)
}

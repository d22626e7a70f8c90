//! Finds a workflow file and reads it into the model. Reading executes and fetches nothing.

mod dialect;
mod foreign;
mod generated;
mod json_tree;
mod node;
mod pinfold;
mod plugin_project;
mod remotes;
mod sources;
mod toml_text;
mod toml_tree;
mod yaml_tree;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::plugin::Shelf;
use crate::repo_path::RepoPath;
use crate::text::shell_word;
use crate::units::ByteSize;
use crate::workflow::{FILE_NAME, Problem, Problems, Remote, SourceFile, Workflow};
use crate::{dirs, packages};
use sources::{Sources, bytes_of};

pub use dialect::{Dialect, Found, find, find_for_hooks, hook_files_in};
pub use generated::{read_generated, reread_generated};
pub use pinfold::is_variable_name;
pub use plugin_project::{read_blueprint, read_case};

pub const SCHEMA: &str = include_str!("pinfold/schema.json");

pub struct Reading {
    /// Absolute. Empty for a child workflow.
    pub path: PathBuf,
    pub source: SourceFile,
    pub problems: Vec<Problem>,
    /// Absent if any of the problems is an error.
    pub workflow: Option<Workflow>,
    pub dialect: Dialect,
    /// The other repositories that it names, each with whether it is fetched.
    pub remotes: BTreeMap<Remote, bool>,
    /// What another tool's file has been translated into.
    translation: Option<node::Node>,
}

impl Reading {
    /// The same workflow as a `pinfold.toml`, for another tool's file.
    pub fn imported(&self) -> Option<String> {
        self.translation.as_ref().map(toml_text::write)
    }
}

/// How a file comes to be read.
#[derive(Clone, Copy)]
struct Origin<'a> {
    /// Where child workflows are found. Absent where there may be none.
    root: Option<&'a Path>,
    /// Absent where no plugins may be declared.
    shelf: Option<&'a Shelf<'a>>,
    /// Absent where nothing may be installed.
    packages: Option<&'a packages::Shelf<'a>>,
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
            "with its matrices, groups and child workflows written out, the file would be larger than {}",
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
    let packages = packages::Shelf::at(root, manifests == Manifests::Ignored);
    let origin = Origin {
        root: Some(root),
        shelf: Some(&Shelf::at(root)),
        packages: Some(&packages),
        manifests,
        allowance: &Allowance::default(),
        callers: &[],
        caller: None,
    };
    let read = || {
        let path = std::path::absolute(path)?;
        let in_husky = path
            .parent()
            .filter(|directory| directory.ends_with(dialect::HUSKY_DIRECTORY));
        let bytes = match in_husky.is_some() || path.ends_with(dialect::HUSKY_DIRECTORY) {
            true => None,
            false => Some(bytes_of(dirs::open_regular(&path)?)?),
        };
        let reading = read_source(
            in_husky.unwrap_or(&path),
            bytes.as_deref(),
            name.clone(),
            origin,
        )?;
        anyhow::Ok(Reading {
            path,
            remotes: packages.remotes(),
            ..reading
        })
    };
    read().with_context(|| format!("cannot read {name}"))
}

/// `path` is absolute. There are no `bytes` for husky's directory.
fn read_source(
    path: &Path,
    bytes: Option<&[u8]>,
    name: String,
    origin: Origin<'_>,
) -> Result<Reading> {
    let (problems, root) = (Problems::default(), origin.root.unwrap_or(path));
    let mut sources = Sources::new(path, name.clone(), root, &problems);
    let (dialect, tree) = match bytes {
        None => (
            Dialect::Husky,
            Some(foreign::translate_husky(
                &sources.main.clone(),
                &mut sources,
                origin.allowance,
            )),
        ),
        Some(bytes) => {
            let span = sources.add(name.clone(), bytes)?;
            let tree = sources.parse(path, &span);
            let dialect = Dialect::of(path, tree.as_ref())?;
            (
                dialect,
                tree.map(|tree| foreign::translate(dialect, tree, &mut sources, origin)),
            )
        }
    };
    let is_foreign = dialect != Dialect::Pinfold;
    let granting_command = (is_foreign && origin.caller.is_none()).then(|| {
        match hook_files_in(root)
            .next()
            .is_some_and(|found| found.path() == path)
        {
            true => "pinfold trust".to_owned(),
            false => format!("pinfold trust -f {}", shell_word(&name)),
        }
    });
    let source = sources.source;
    let workflow = (tree.as_ref()).map(|tree| {
        pinfold::lower(
            node::Item::root(tree, &source.text, &problems),
            origin,
            granting_command,
        )
    });
    Ok(Reading {
        path: PathBuf::new(),
        remotes: BTreeMap::new(),
        workflow: workflow.filter(|_| !problems.has_errors()),
        problems: problems.in_file_order(),
        translation: tree.filter(|_| is_foreign),
        dialect,
        source,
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
    let (problems, path) = (Problems::default(), Path::new(FILE_NAME));
    let mut sources = Sources::new(path, name.clone(), path, &problems);
    let span = sources.add(name, bytes)?;
    let (tree, source) = (sources.parse(path, &span), sources.source);
    let content = tree.and_then(|tree| lower(node::Item::root(&tree, &source.text, &problems)));
    Ok(Parsed {
        content: content.filter(|_| !problems.has_errors()),
        problems: problems.in_file_order(),
        source,
    })
}

//! Finds the workflow file and the root that a command is about.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::Config;
use crate::dirs::UserDirs;
use crate::execute::Setting;
use crate::formats::{self, Dialect, Found, Manifests, Parsed, Reading};
use crate::git::{Checkout, nearest_work_tree};
use crate::report::{Console, problems};
use crate::text::list;
use crate::workflow::FILE_NAME;
use crate::workflow::Workflow;

#[derive(clap::Args, Default)]
pub struct FileArgument {
    /// Use this workflow file; the jobs' root is then the repository's top
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
}

pub fn current_directory() -> Result<PathBuf> {
    std::env::current_dir().context("cannot tell the current directory; has it been removed?")
}

/// The top of the repository that the user is in, or else the current directory.
pub fn top() -> Result<PathBuf> {
    let here = current_directory()?;
    Ok(nearest_work_tree(&here).unwrap_or(&here).to_owned())
}

/// Tells the roots that count as here, when looking for past runs.
pub fn is_here() -> Result<impl Fn(&Path) -> bool> {
    let top = top()?;
    let outer = match nearest_work_tree(&top) {
        Some(_) => None,
        None => formats::find(&top).ok().flatten().map(|found| found.root),
    };
    Ok(move |root: &Path| root.starts_with(outer.as_ref().unwrap_or(&top)))
}

/// The workflow file that hooks use: git starts a hook at the top of the work tree.
pub fn hook_file() -> Result<Option<Found>> {
    let here = current_directory()?;
    let root = if std::env::var_os("GIT_DIR").is_some() {
        here
    } else {
        top()?
    };
    formats::find_for_hooks(&root)
}

impl FileArgument {
    /// The jobs' root, even if there is no usable file.
    pub fn root(&self) -> Result<PathBuf> {
        let nearest = formats::find(&current_directory()?)
            .ok()
            .flatten()
            .filter(|_| self.file.is_none());
        let top = top()?;
        let is_in_git = nearest_work_tree(&top).is_some();
        Ok(nearest
            .filter(|_| !is_in_git)
            .map_or(top, |found| found.root))
    }

    /// The file, and the jobs' root.
    pub fn read(&self) -> Result<(Reading, PathBuf)> {
        self.read_with(Manifests::Checked)
    }

    pub fn read_with(&self, manifests: Manifests) -> Result<(Reading, PathBuf)> {
        if let Some(file) = &self.file {
            let root = top()?;
            return Ok((
                formats::read_with(file, file.display().to_string(), &root, manifests)?,
                root,
            ));
        }
        let here = current_directory()?;
        let missing = || {
            format!(
                "there is no {FILE_NAME} in {} or above it, and no file of another hook runner; `pinfold init` writes one",
                here.display()
            )
        };
        read_found(formats::find(&here)?.with_context(missing)?, manifests)
    }

    /// Passes over a `pinfold.toml`, if there is another file.
    pub fn read_other_tool_s(&self) -> Result<(Reading, PathBuf)> {
        let other =
            formats::hook_files_in(&self.root()?).find(|found| found.dialect != Dialect::Pinfold);
        match other.filter(|_| self.file.is_none()) {
            Some(found) => read_found(found.checked()?, Manifests::Checked),
            None => self.read(),
        }
    }
}

fn read_found(found: Found, manifests: Manifests) -> Result<(Reading, PathBuf)> {
    let levels = current_directory()?
        .components()
        .count()
        .saturating_sub(found.root.components().count());
    let name = Path::new(&"../".repeat(levels))
        .join(&found.name)
        .display()
        .to_string();
    Ok((
        formats::read_with(&found.path(), name, &found.root, manifests)?,
        found.root,
    ))
}

/// Says which file has been found, unless it is a `pinfold.toml` with no other beside it.
pub fn announce(reading: &Reading, root: &Path) {
    let mut files = formats::hook_files_in(root);
    let is_named = files
        .next()
        .map_or(reading.dialect != Dialect::KbLabs, |first| {
            first.path() != reading.path
        });
    match files.map(|found| found.name).collect::<Vec<_>>().as_slice() {
        _ if is_named => {}
        [] if reading.dialect == Dialect::Pinfold => {}
        [] => Console::notice(&format!("using {}", reading.source.name)),
        others => Console::notice(&format!(
            "using {}, and not {}",
            reading.source.name,
            list(others)
        )),
    }
}

/// Prints the file's problems, and returns its workflow if it can be used.
pub fn accept(reading: Reading) -> Option<Workflow> {
    Console::Stderr.print(&problems::render(&reading.source, &reading.problems));
    reading.workflow
}

pub fn accept_parsed<T>(parsed: Parsed<T>) -> Option<T> {
    Console::Stderr.print(&problems::render(&parsed.source, &parsed.problems));
    parsed.content
}

pub fn setting(root: &Path) -> Result<Setting> {
    let dirs = UserDirs::from_environment()?;
    Ok(Setting {
        config: Config::load(&dirs)?,
        checkout: Checkout::at(root)?,
        dirs,
    })
}

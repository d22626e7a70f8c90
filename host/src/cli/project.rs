//! Finds the workflow file and the root that a command is about.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::Config;
use crate::dirs::UserDirs;
use crate::execute::Setting;
use crate::formats::{self, FILE_NAME, Manifests, Parsed, Reading};
use crate::git::{Checkout, nearest_work_tree};
use crate::report::{Console, problems};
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
        None => formats::find(&top)
            .ok()
            .flatten()
            .and_then(|file| Some(file.parent()?.to_owned())),
    };
    Ok(move |root: &Path| root.starts_with(outer.as_ref().unwrap_or(&top)))
}

/// The workflow file that hooks use, and its directory: git starts a hook at the top of the work tree.
pub fn hook_file() -> Result<Option<(PathBuf, PathBuf)>> {
    let here = current_directory()?;
    let root = if std::env::var_os("GIT_DIR").is_some() {
        here
    } else {
        top()?
    };
    let file = Some(root.join(FILE_NAME)).filter(|file| file.symlink_metadata().is_ok());
    Ok(file
        .map(formats::stays_in_its_directory)
        .transpose()?
        .map(|file| (file, root)))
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
            .and_then(|file| Some(file.parent()?.to_owned()))
            .unwrap_or(top))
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
                "there is no {FILE_NAME} in {} or above it; `pinfold init` writes one",
                here.display()
            )
        };
        let file = formats::find(&here)?.with_context(missing)?;
        let root = file.parent().unwrap_or(&here).to_owned();
        let levels = here.components().count() - root.components().count();
        Ok((
            formats::read_with(&file, "../".repeat(levels) + FILE_NAME, &root, manifests)?,
            root,
        ))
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

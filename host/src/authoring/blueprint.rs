//! What `plugin.toml` says: how to build a module, and the manifest to put in it.

use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::{Map, Value};

use super::BLUEPRINT;
use crate::dirs;
use crate::plugin::{Module, manifest, sections};
use crate::text::inert;
use crate::units::ByteSize;

#[derive(Default)]
pub struct Blueprint {
    /// A program and its arguments. Empty if nothing is to be run.
    pub command: Vec<String>,
    /// Absent if Cargo builds it.
    pub module: Option<PathBuf>,
    pub manifest: Map<String, Value>,
}

impl Blueprint {
    /// Returns whether it succeeded.
    pub fn run_command(&self, directory: &Path, announce: fn(&str)) -> Result<bool> {
        let [program, arguments @ ..] = &self.command[..] else {
            return Ok(true);
        };
        let words = shlex::try_join(self.command.iter().map(String::as_str))?;
        announce(&inert(&format!("running {words}")));
        let mut command = Command::new(program);
        // Standard output is kept for the result.
        let status = command
            .args(arguments)
            .current_dir(directory)
            .stdout(io::stderr())
            .status();
        let status = status.with_context(|| {
            format!("cannot run `{program}`; install it, or change build.command in {BLUEPRINT}")
        })?;
        Ok(status.success())
    }

    /// The module that is to be written to `output`.
    pub fn finish(&self, built: &Path, output: &Path, most: ByteSize) -> Result<Module> {
        ensure!(
            built.exists(),
            "the build left no {}; check build.module in {BLUEPRINT}",
            built.display()
        );
        let finish = || {
            let mut bytes = Module::bytes_of(dirs::open_regular(built)?, most)?;
            if !self.manifest.is_empty() {
                // The last build's manifest may still be in it.
                if dirs::resolve(built) == dirs::resolve(&std::path::absolute(output)?) {
                    sections::remove(&mut bytes)?;
                }
                let mut piece = self.manifest.clone();
                piece.insert("manifest".to_owned(), manifest::VERSION.into());
                sections::append(&mut bytes, &serde_json::to_vec(&piece)?);
            }
            Module::of(bytes)
        };
        finish().with_context(|| format!("cannot use {}", built.display()))
    }
}

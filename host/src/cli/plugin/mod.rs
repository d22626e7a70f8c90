//! `pinfold plugin`: from a new project to a published module.

mod build;
mod inspect;
mod new;
mod publish;
mod test;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::Exit;
use crate::authoring::PRODUCT;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a new Rust plugin, with a copy of the SDK and a first case
    New(new::Arguments),
    /// Build a plugin's project into plugin.wasm, with its own toolchain and all your rights
    Build(build::Arguments),
    /// Run the cases in cases/ against the module, in the sandbox
    Test(test::Arguments),
    /// Print a module's manifest, without running it
    Inspect(inspect::Arguments),
    /// Push a module to an OCI registry
    Publish(publish::Arguments),
}

pub fn plugin(command: &Command) -> Result<Exit> {
    match command {
        Command::New(arguments) => new::new(arguments),
        Command::Build(arguments) => build::build(arguments),
        Command::Test(arguments) => test::test(arguments),
        Command::Inspect(arguments) => inspect::inspect(arguments),
        Command::Publish(arguments) => publish::publish(arguments),
    }
}

/// A directory stands for its product, and the current one is the default.
fn module_file(given: Option<&Path>) -> Result<PathBuf> {
    let file = match given {
        Some(file) if !file.is_dir() => return Ok(file.to_owned()),
        _ => given.unwrap_or("".as_ref()).join(PRODUCT),
    };
    ensure!(
        file.exists(),
        "there is no {}; `pinfold plugin build` writes it",
        file.display()
    );
    Ok(file)
}

//! `pinfold plugin build`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use indicatif::HumanBytes;

use super::inspect::as_json;
use crate::authoring::{BLUEPRINT, Blueprint, Cargo, PRODUCT, Target};
use crate::cli::{Exit, project};
use crate::config::Config;
use crate::dirs::{self, UserDirs};
use crate::formats::read_blueprint;
use crate::report::{Console, plugin::title};
use crate::text::inert;

#[derive(clap::Args)]
pub struct Arguments {
    /// The project: it has a Cargo.toml or a plugin.toml [default: .]
    #[arg(value_name = "DIR")]
    project: Option<PathBuf>,
    /// Write the module here [default: plugin.wasm in the project]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// For Cargo: a module or a component [default: wasm32-wasip1]
    #[arg(long)]
    target: Option<Target>,
    /// For Cargo: the rustup toolchain
    #[arg(long, value_name = "NAME")]
    toolchain: Option<String>,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
    /// Further arguments for `cargo build`
    #[arg(last = true, value_name = "ARG")]
    further: Vec<String>,
}

pub fn build(arguments: &Arguments) -> Result<Exit> {
    let config = Config::load(&UserDirs::from_environment()?)?;
    let directory = arguments.project.clone().unwrap_or_default();
    let (has_blueprint, has_cargo) = (
        directory.join(BLUEPRINT).exists(),
        directory.join("Cargo.toml").exists(),
    );
    ensure!(
        has_blueprint || has_cargo,
        "{} has neither a Cargo.toml nor a {BLUEPRINT}; `pinfold plugin new DIR` writes a project",
        project::current_directory()?.join(&directory).display()
    );
    let blueprint = match has_blueprint {
        true => project::accept_parsed(read_blueprint(&directory, has_cargo)?),
        false => Some(Blueprint::default()),
    };
    let Some(blueprint) = blueprint else {
        return Ok(Exit::USAGE);
    };
    let output = arguments
        .output
        .clone()
        .unwrap_or_else(|| directory.join(PRODUCT));
    let directory = project::current_directory()?
        .join(directory)
        .canonicalize()?;
    let built = match &blueprint.module {
        Some(module) => {
            ensure!(
                arguments.target.is_none()
                    && arguments.toolchain.is_none()
                    && arguments.further.is_empty(),
                "--target, --toolchain and further arguments are for Cargo; this project is built as its {BLUEPRINT} says"
            );
            blueprint
                .run_command(&directory, Console::notice)?
                .then(|| directory.join(module))
        }
        None => Cargo {
            directory: &directory,
            toolchain: arguments.toolchain.as_deref(),
            target: arguments.target.unwrap_or_default(),
        }
        .build(&arguments.further)?,
    };
    let Some(built) = built else {
        Console::notice("the build failed");
        return Ok(Exit::FAILED);
    };
    let module = blueprint.finish(&built, &output, config.compile.size)?;
    dirs::replace_shared_file(&output, &module.bytes)
        .with_context(|| format!("cannot write {}", output.display()))?;
    let file = output.display().to_string();
    if arguments.json {
        Console::json(&as_json(&module, &file));
    } else {
        let size = HumanBytes(module.bytes.len() as u64);
        Console::Stdout.say(&inert(&format!(
            "built {} into {file} ({size})",
            title(&module, "it")
        )));
    }
    Ok(Exit::SUCCESS)
}

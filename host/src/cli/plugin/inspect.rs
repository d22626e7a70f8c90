//! `pinfold plugin inspect`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::module_file;
use crate::authoring::PRODUCT;
use crate::cli::Exit;
use crate::cli::project::{self, FileArgument};
use crate::config::Config;
use crate::dirs::{self, UserDirs};
use crate::formats::Manifests;
use crate::plugin::{Cache, Module, Plugin};
use crate::report::{self, Console};
use crate::text::list;
use crate::units::ByteSize;
use crate::workflow::FETCH_ADVICE;

#[derive(clap::Args)]
pub struct Arguments {
    /// A file, a plugin's project, or a name from the workflow's [plugins] [default: plugin.wasm]
    module: Option<PathBuf>,
    #[command(flatten)]
    file: FileArgument,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn inspect(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let (given, most) = (
        arguments.module.as_deref(),
        Config::load(&dirs)?.compile.size,
    );
    let is_on_disk = |path: &Path| path.is_file() || path.join(PRODUCT).exists();
    let name = given
        .filter(|path| !is_on_disk(path))
        .and_then(Path::to_str);
    let (module, source) = match name.filter(|name| !name.contains('/') && !name.ends_with(".wasm"))
    {
        Some(name) => {
            let reading = arguments.file.read_with(Manifests::Ignored);
            let (reading, root) =
                reading.with_context(|| format!("`{name}` is not a module's file"))?;
            let Some(workflow) = project::accept(reading) else {
                return Ok(Exit::USAGE);
            };
            let plugins = workflow.plugins();
            let Some(plugin) = plugins.iter().find(|plugin| plugin.name == name) else {
                let names = list(workflow.defaults.plugins.keys());
                bail!(
                    "`{name}` is neither a module's file nor one of the workflow's plugins ({names})"
                );
            };
            let module = module_of(plugin, &root, &dirs, most);
            (
                module.with_context(|| format!("cannot use {}", plugin.source))?,
                plugin.source.to_string(),
            )
        }
        None => {
            let file = module_file(given)?;
            (Module::at(&file, most)?, file.display().to_string())
        }
    };
    match arguments.json {
        true => Console::json(&as_json(&module, &source)),
        false => Console::Stdout.print(&report::plugin::of_module(&module, &source)),
    }
    Ok(Exit::SUCCESS)
}

fn module_of(plugin: &Plugin, root: &Path, dirs: &UserDirs, most: ByteSize) -> Result<Module> {
    Module::of(match plugin.path() {
        Some(path) => Module::bytes_of(
            dirs::open_regular_below(root, path.to_os_string().as_ref())?,
            most,
        )?,
        None => (plugin.pin.filter(|_| !plugin.is_unfetched()))
            .and_then(|pin| Cache::of(dirs).read(pin))
            .with_context(|| format!("it is not fetched; {FETCH_ADVICE}"))?,
    })
}

pub fn as_json(module: &Module, source: &str) -> Value {
    let none = Default::default();
    let manifest = module.manifest.as_ref().unwrap_or(&none);
    json!({
        "source": source,
        "kind": if module.is_component() { "component" } else { "module" },
        "bytes": module.bytes.len(),
        "sha256": module.digest,
        "has_manifest": module.manifest.is_some(),
        "name": manifest.name,
        "version": manifest.version,
        "description": manifest.description,
        "handlers": manifest.handlers,
    })
}

//! `pinfold plugin new`.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::cli::Exit;
use crate::dirs;
use crate::report::Console;

/// Cargo, Rust or the project's own dependencies have these.
const TAKEN: [&str; 8] = [
    "alloc",
    "build",
    "core",
    "deps",
    "examples",
    "incremental",
    "std",
    "test",
];

#[derive(clap::Args)]
pub struct Arguments {
    /// A directory that is new or empty
    #[arg(value_name = "DIR")]
    project: PathBuf,
    /// The plugin's name [default: the directory's]
    #[arg(long)]
    name: Option<String>,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn new(arguments: &Arguments) -> Result<Exit> {
    let (directory, shown) = (&arguments.project, arguments.project.display());
    let name = arguments.name.clone().unwrap_or_else(|| {
        let name = dirs::resolve(directory).file_name().map(ToOwned::to_owned);
        name.unwrap_or_default().to_string_lossy().into_owned()
    });
    ensure!(
        name.len() <= 64
            && name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)),
        "`{name}` cannot be a plugin's name; give --name up to 64 letters, digits, `-` and `_`, with a letter first"
    );
    let files = crate::authoring::scaffold::files(&name);
    let lock = files.iter().find(|(path, _)| path == "Cargo.lock");
    let packages = lock.map_or(0, |(_, lock)| {
        lock.matches(&format!("name = \"{name}\"\n")).count()
    });
    ensure!(
        !TAKEN.contains(&name.as_str()) && packages <= 1,
        "Cargo already uses the name `{name}` in such a project; choose another with --name"
    );
    ensure!(
        dirs::children(directory).all(|child| child.ends_with(".git")),
        "{shown} is not empty; name a new directory"
    );
    for (path, content) in &files {
        let path = directory.join(path);
        let write = || {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::File::create_new(&path)?.write_all(content.as_bytes())
        };
        write().with_context(|| format!("cannot write {}", path.display()))?;
    }
    if arguments.json {
        let files = Vec::from_iter(files.iter().map(|(path, _)| path));
        Console::json(&json!({ "name": name, "directory": shown.to_string(), "files": files }));
    } else {
        Console::Stdout.say(&format!(
            "wrote the plugin `{name}` to {shown}; run `pinfold plugin build` there, and then `pinfold plugin test`"
        ));
    }
    Ok(Exit::SUCCESS)
}

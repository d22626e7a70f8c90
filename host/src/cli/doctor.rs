//! `pinfold doctor`: what this system enforces.

use anyhow::Result;
use serde_json::json;

use super::{Exit, project};
use crate::dirs::UserDirs;
use crate::git;
use crate::report::{Console, trust};
use crate::sandbox::native::Enforcement;
use crate::trust::Store;

#[derive(clap::Args)]
pub struct Arguments {
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn doctor(arguments: &Arguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let native = runtime.block_on(Enforcement::probe());
    let git = git::version().ok();
    let stance = project::top()
        .and_then(|top| project::setting(&top))
        .and_then(|setting| {
            Ok(setting
                .config
                .trust
                .stance(Store::of(&setting.checkout, &dirs).load()?.stance))
        });
    let [config, state, cache] = dirs.own().map(|path| path.display().to_string());
    if arguments.json {
        let directories = json!({ "config": config, "state": state, "cache": cache });
        Console::json(
            &json!({ "native_tools": native, "git": git, "trust": stance.ok(), "directories": directories }),
        );
        return Ok(Exit::SUCCESS);
    }
    let tools = match (&native.missing, native.landlock_version) {
        (None, Some(version)) => format!("confined by Landlock (version {version}) and seccomp"),
        (reason, _) => format!(
            "NOT confined, so they need trust: {}",
            reason.as_deref().unwrap_or_default()
        ),
    };
    let namespaces = match &native.namespaces_missing {
        _ if native.namespaces => {
            "available: a job has its own loopback, and git's hooks stay read-only under relaxed"
                .to_owned()
        }
        reason => format!(
            "unavailable{}: a job cannot serve on loopback, and git's hooks are restored after a relaxed job",
            reason
                .as_ref()
                .map(|reason| format!(" ({reason})"))
                .unwrap_or_default()
        ),
    };
    for (topic, finding) in [
        ("wasm guests", "confined by wasmtime"),
        ("native tools", &tools),
        ("namespaces", &namespaces),
        ("git", git.as_deref().unwrap_or("not found")),
        (
            "trust",
            &stance.map_or_else(
                |error| format!("{error:#}"),
                |stance| trust::of_stance(stance).to_owned(),
            ),
        ),
        ("config", &config),
        ("history", &state),
        ("cache", &cache),
    ] {
        Console::Stdout.say(&format!("{topic:13} {finding}"));
    }
    Ok(Exit::SUCCESS)
}

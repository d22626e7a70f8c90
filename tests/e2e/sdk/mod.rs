//! The guest SDK in the real sandbox, the example plugins, and the tutorial.

mod calls;
mod examples;
mod handlers;
mod toolchains;
mod tutorial;

use crate::support::Project;

const MODULE: &str = "sdk-probe-module.wasm";
const COMPONENT: &str = "sdk-probe-component.wasm";

/// A project with `guest` as the plugin `probe`.
fn probing(guest: &str, jobs: &str) -> Project {
    let project = Project::new(&format!("plugins.probe.path = '{guest}'\n{jobs}"));
    project.add_guest(guest);
    project
}

/// Its one job calls `handler`, and has these further keys.
fn calling(handler: &str, keys: &str) -> Project {
    probing(
        MODULE,
        &format!("[jobs.job]\nuses = 'plugin:probe:{handler}'\n{keys}"),
    )
}

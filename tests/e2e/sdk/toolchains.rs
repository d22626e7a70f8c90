//! Lets a throwaway user build plugins, offline, with the real user's toolchains.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::support::tools::{python_tool, source_directory};
use crate::support::{Finished, Project, Started};

static RUST: LazyLock<String> = LazyLock::new(|| {
    let script = &mut Command::new(source_directory().join("scripts/wasi-toolchain"));
    Started::new(script)
        .finish()
        .exits(0)
        .stdout
        .trim()
        .to_owned()
});

fn users_own(variable: &str, default: &str) -> OsString {
    let in_home = || std::env::home_dir().unwrap().join(default).into();
    std::env::var_os(variable).unwrap_or_else(in_home)
}

pub fn command(project: &Project, program: &str, arguments: &[&str]) -> Command {
    let mut command = project.command(program, arguments);
    let (python, target) = (python_tool(""), source_directory().join("target"));
    let path = command
        .get_envs()
        .find_map(|(name, value)| value.filter(|_| name == "PATH"));
    let path: Vec<PathBuf> = [python]
        .into_iter()
        .chain(std::env::split_paths(path.unwrap()))
        .collect();
    command
        .env("PATH", std::env::join_paths(path).unwrap())
        .env("RUSTUP_HOME", users_own("RUSTUP_HOME", ".rustup"))
        .env("RUSTUP_TOOLCHAIN", &*RUST)
        .env("CARGO_HOME", users_own("CARGO_HOME", ".cargo"))
        .env("CARGO_NET_OFFLINE", "true")
        .env("CARGO_TARGET_DIR", target.join("wasm"))
        .env("ZIG_GLOBAL_CACHE_DIR", target.join("test-tools/zig"))
        .env("npm_config_update_notifier", "false");
    command
}

#[track_caller]
pub fn succeed(project: &Project, program: &str, arguments: &[&str]) -> Finished {
    Started::new(&mut command(project, program, arguments))
        .finish()
        .exits(0)
}

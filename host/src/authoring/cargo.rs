//! Builds a Rust plugin, after making sure that the toolchain can.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::dirs;
use crate::text::list;

#[derive(Clone, Copy, Default, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Target {
    #[default]
    Wasm32Wasip1,
    Wasm32Wasip2,
}

crate::text::display_as_serialized!(Target);

pub struct Cargo<'a> {
    /// With no link in it.
    pub directory: &'a Path,
    pub toolchain: Option<&'a str>,
    pub target: Target,
}

/// The one kind of Cargo's messages that has these keys.
#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

impl Cargo<'_> {
    /// Returns the module, or nothing if the build failed.
    pub fn build(&self, further: &[String]) -> Result<Option<PathBuf>> {
        self.check_target()?;
        let output = self
            .command("cargo")
            .args([
                "build",
                "--release",
                "--message-format=json-render-diagnostics",
            ])
            .args(["--target", &self.target.to_string()])
            .args(further)
            .stderr(Stdio::inherit())
            .output()
            .with_context(|| self.without_rust("cargo"))?;
        if !output.status.success() {
            return Ok(None);
        }
        let modules: Vec<_> = (output.stdout.split(|byte| *byte == b'\n'))
            .filter_map(|line| serde_json::from_slice::<Artifact>(line).ok())
            .filter(|artifact| {
                artifact
                    .manifest_path
                    .parent()
                    .map(dirs::resolve)
                    .as_deref()
                    == Some(self.directory)
            })
            .flat_map(|artifact| artifact.filenames)
            .filter(|file| file.extension().is_some_and(|ending| ending == "wasm"))
            .collect();
        match &modules[..] {
            [module] => Ok(Some(module.clone())),
            [] => bail!(
                "this directory's own package has no program; build in that of a package with a src/main.rs"
            ),
            _ => bail!(
                "the package has several programs ({}); choose one with `-- --bin NAME`",
                list(
                    modules
                        .iter()
                        .filter_map(|module| Some(module.file_stem()?.display()))
                )
            ),
        }
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(self.toolchain.map(|name| format!("+{name}")));
        command.current_dir(self.directory).stdin(Stdio::null());
        command
    }

    fn without_rust(&self, program: &str) -> String {
        format!(
            "cannot run {program}; install Rust from https://rustup.rs, and then run `rustup target add {}`",
            self.target
        )
    }

    fn check_target(&self) -> Result<()> {
        let target = self.target.to_string();
        let rustc = std::env::var("RUSTC")
            .ok()
            .filter(|_| self.toolchain.is_none());
        let answer = self
            .command(rustc.as_deref().unwrap_or("rustc"))
            .args(["--print", "target-libdir", "--target", &target])
            .output()
            .with_context(|| self.without_rust("rustc"))?;
        ensure!(
            answer.status.success(),
            "rustc cannot build for {target}: {}",
            String::from_utf8_lossy(&answer.stderr).trim()
        );
        if has_standard_library(String::from_utf8_lossy(&answer.stdout).trim().as_ref()) {
            return Ok(());
        }
        let chosen = self.toolchain.map(|name| format!(" --toolchain {name}"));
        let install = format!("`rustup target add {target}{}`", chosen.unwrap_or_default());
        let advice = match toolchains_with(&target).as_deref() {
            Some([]) => format!("run {install}"),
            Some([other, ..]) => {
                format!("run {install}, or build with `--toolchain {other}`, which has it")
            }
            None => format!(
                "install it from where you got Rust (libstd-rust-dev-wasm32 on Debian and Ubuntu), or get https://rustup.rs and run {install}"
            ),
        };
        bail!("the Rust target {target} is not installed; {advice}")
    }
}

fn has_standard_library(directory: &Path) -> bool {
    dirs::children(directory).any(|file| {
        file.file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"libstd"))
    })
}

/// Nothing without rustup.
fn toolchains_with(target: &str) -> Option<Vec<String>> {
    let listed = Command::new("rustup")
        .args(["toolchain", "list", "--verbose"])
        .output()
        .ok()?;
    let with_target = |line: &str| {
        let (name, rest) = line.split_once(char::is_whitespace)?;
        let libraries = Path::new(&rest[rest.find('/')?..])
            .join("lib/rustlib")
            .join(target)
            .join("lib");
        has_standard_library(&libraries).then(|| name.to_owned())
    };
    Some(
        String::from_utf8_lossy(&listed.stdout)
            .lines()
            .filter_map(with_target)
            .collect(),
    )
}

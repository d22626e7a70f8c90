//! A plugin's own directory, as its author has it: how it is built, and its cases.

mod blueprint;
mod cargo;
mod case;
mod files;
pub mod scaffold;

use std::path::{Path, PathBuf};

pub use blueprint::Blueprint;
pub use cargo::{Cargo, Target};
pub use case::{Case, Expectation, ExpectedFinding, Trial, Verdict};
pub use files::Files;

pub const BLUEPRINT: &str = "plugin.toml";
pub const PRODUCT: &str = "plugin.wasm";
pub const CASES: &str = "cases";
pub const CASE_FILE: &str = "case.toml";

/// A file of the project in the current directory that has changed since `module` was written.
pub fn newer_source(module: &Path) -> Option<PathBuf> {
    let modified = |path: &Path| path.metadata().and_then(|found| found.modified()).ok();
    let built = modified(module)?;
    let is_source = |entry: &ignore::DirEntry| {
        let name = entry.file_name().to_string_lossy();
        ![
            CASES,
            "target",
            "node_modules",
            crate::workflow::FILE_NAME,
            crate::plugin::LOCK_FILE,
        ]
        .contains(&&*name)
            && !name.ends_with(".md")
            && !name.ends_with(".wasm")
    };
    let walk = ignore::WalkBuilder::new(".")
        .require_git(false)
        .filter_entry(is_source)
        .build();
    let mut paths = walk.flatten().map(ignore::DirEntry::into_path);
    let newer = paths.find(|path| path.is_file() && modified(path) > Some(built))?;
    Some(newer.strip_prefix(".").ok()?.to_owned())
}

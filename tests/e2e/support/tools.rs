//! What `tests/prepare` installs and builds.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

pub fn source_directory() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

static PREPARED: LazyLock<PathBuf> = LazyLock::new(|| {
    let status = Command::new(source_directory().join("tests/prepare"))
        .status()
        .unwrap();
    assert!(status.success(), "tests/prepare failed");
    source_directory().join("target")
});

pub fn guest(name: &str) -> PathBuf {
    PREPARED.join("test-guests").join(name)
}

/// The probe as a WASI 0.1 module and as a 0.2 component.
pub const PROBES: [&str; 2] = ["probe-module.wasm", "probe-component.wasm"];

pub fn prepare() {
    LazyLock::force(&PREPARED);
}

pub fn python_tool(name: &str) -> PathBuf {
    PREPARED.join("test-tools/python/bin").join(name)
}

pub fn node_modules() -> PathBuf {
    PREPARED.join("test-tools/node/node_modules")
}

pub fn node_tool(name: &str) -> PathBuf {
    node_modules().join(".bin").join(name)
}

pub fn docker_registry() -> PathBuf {
    PREPARED.join("test-tools/debian/usr/bin/docker-registry")
}

pub fn postgres_tool(name: &str) -> PathBuf {
    PREPARED
        .join("test-tools/postgres")
        .join(name)
        .canonicalize()
        .unwrap()
}

/// Wheels, and one package for npm.
pub fn hook_packages() -> PathBuf {
    PREPARED.join("test-tools/packages")
}

//! All that differs between the sandbox and a native test.

#[cfg(not(target_family = "wasm"))]
mod native;
#[cfg(target_family = "wasm")]
mod sandbox;

use std::path::Path;
use std::{fs, io};

#[cfg(not(target_family = "wasm"))]
pub use native::Host;
#[cfg(target_family = "wasm")]
pub use sandbox::Host;

pub fn write_with_parents(path: &Path, content: &[u8]) -> io::Result<()> {
    fs::write(path, content).or_else(|error| match path.parent() {
        Some(parent) if error.kind() == io::ErrorKind::NotFound => {
            fs::create_dir_all(parent).and_then(|()| fs::write(path, content))
        }
        _ => Err(error),
    })
}

//! A temporary directory. A crate for this would triple a plugin's lock file.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

#[derive(Debug)]
pub struct Directory(pub PathBuf);

impl Directory {
    pub fn new() -> Self {
        let name = format!("pinfold-case-{:016x}", RandomState::new().hash_one(()));
        let path = std::path::absolute(std::env::temp_dir().join(name));
        let made = path.and_then(|path| std::fs::create_dir(&path).map(|()| path));
        Self(made.expect("cannot make a temporary directory"))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

//! Where a job that has ended left files for its dependents.

use std::path::PathBuf;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::RunId;
use crate::repo_path;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub struct Handed(pub PathBuf);

impl Handed {
    pub fn sign(&self, run: &RunId) -> io::Result<()> {
        fs::write(self.0.join("run"), &run.0)
    }

    /// False once the job has run again, or the cache has been cleared.
    pub fn are_from(&self, run: &RunId) -> bool {
        fs::read_to_string(self.0.join("run")).is_ok_and(|signed| signed == run.0)
    }
}

impl From<Handed> for String {
    fn from(handed: Handed) -> Self {
        repo_path::spelled(&handed.0)
    }
}

impl From<String> for Handed {
    fn from(text: String) -> Self {
        Self(repo_path::real_path(&text))
    }
}

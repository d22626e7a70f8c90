//! Reads back what a handler has left.

use std::fs;
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::directory::Directory;
use crate::error::describe;
use crate::job::{FINDINGS, JOBS, OUTPUT};
use crate::{Finding, Result};

/// What came of a [`Case`](super::Case). Its files go when it is dropped.
#[derive(Debug)]
pub struct Outcome {
    /// Whether the job would succeed.
    pub passed: bool,
    /// The line that the user would read, if the handler returned an error.
    pub error: Option<String>,
    /// In the order in which they were reported.
    pub findings: Vec<Finding>,
    /// An object, from name to value.
    pub outputs: Value,
    /// The generated jobs: an object, from name to table.
    pub jobs: Value,
    root: PathBuf,
    _directory: Directory,
}

impl Outcome {
    pub(super) fn collect(passed: Result<bool>, directory: Directory, root: PathBuf) -> Self {
        let object = |name| values_in(&directory, name).pop().unwrap_or(json!({}));
        Self {
            passed: matches!(passed, Ok(true)),
            error: passed.err().map(|error| describe(&*error)),
            findings: values_in(&directory, FINDINGS),
            outputs: object(OUTPUT),
            jobs: object(JOBS),
            root,
            _directory: directory,
        }
    }

    /// Where a file of the job is now.
    pub fn path(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }

    /// A file as the handler left it. Panics if it is missing, or is not UTF-8.
    #[track_caller]
    pub fn text(&self, path: &str) -> String {
        match fs::read_to_string(self.path(path)) {
            Ok(text) => text,
            Err(error) => panic!("cannot read {path}: {error}"),
        }
    }
}

fn values_in<T: DeserializeOwned>(directory: &Directory, name: &str) -> Vec<T> {
    let bytes = fs::read(directory.0.join(name)).unwrap_or_default();
    let values = serde_json::Deserializer::from_slice(&bytes).into_iter();
    values
        .collect::<Result<_, _>>()
        .unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
}

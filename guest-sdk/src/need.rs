//! The jobs that ended before this one.

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Error;

/// A job, matrix or group that this job needs. [`Job::need`](crate::Job::need) finds one.
///
/// ```
/// # fn size(job: &pinfold_guest::Job) -> pinfold_guest::Result<u64> {
/// let size: u64 = job.need("build")?.output("size")?;
/// # Ok(size) }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Need<'a> {
    name: &'a str,
    described: &'a Value,
}

impl<'a> Need<'a> {
    pub(crate) fn all_in(table: &'a Value) -> impl Iterator<Item = Self> {
        let entries = table.as_object().into_iter().flatten();
        entries.map(|(name, described)| Self { name, described })
    }

    /// Its name in the run.
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// Such as `success`, `skipped` or `failed`.
    pub fn status(&self) -> &'a str {
        self.described["status"].as_str().unwrap_or_default()
    }

    /// One output. Ask for an `Option` if it may be missing.
    ///
    /// A script's outputs are all text, so text that spells a `T` in JSON is read as one.
    pub fn output<T: DeserializeOwned>(&self, key: &str) -> Result<T, Error> {
        let value = &self.described["outputs"][key];
        let what = format!("the output `{key}` of `{}`", self.name);
        read_as(value, &what).or_else(|error| {
            let spelled = value.as_str().map(serde_json::from_str);
            spelled.and_then(Result::ok).ok_or(error)
        })
    }

    /// The jobs of a matrix or a group. A single job has none.
    pub fn jobs(&self) -> impl Iterator<Item = Need<'a>> + use<'a> {
        Self::all_in(&self.described["jobs"])
    }
}

pub(crate) fn read_as<T: DeserializeOwned>(value: &Value, what: &str) -> Result<T, Error> {
    T::deserialize(value).map_err(|error| {
        Error::failed(match value {
            Value::Null => format!("{what} is missing"),
            _ => format!("cannot use {what}: {error}"),
        })
    })
}

//! The user's settings for each plugin that is downloaded or published.

use std::time::Duration;

use serde::Deserialize;

use crate::units::{ByteSize, TimeSpan};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct FetchSettings {
    pub size: ByteSize,
    /// Over all its requests and their retries.
    pub timeout: TimeSpan,
    pub retries: u32,
    /// The registries, beside those on this machine, that are reached without TLS.
    pub plain_http: Vec<String>,
}

impl Default for FetchSettings {
    fn default() -> Self {
        Self {
            size: ByteSize(128 << 20),
            timeout: TimeSpan(Duration::from_mins(5)),
            retries: 3,
            plain_http: Vec::new(),
        }
    }
}

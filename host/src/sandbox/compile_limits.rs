//! Caps on compiling a repository's module.

use std::time::Duration;

use serde::Deserialize;

use crate::units::{ByteSize, TimeSpan};

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CompileLimits {
    pub size: ByteSize,
    pub memory: ByteSize,
    pub timeout: TimeSpan,
}

impl Default for CompileLimits {
    fn default() -> Self {
        Self {
            size: ByteSize(128 << 20),
            memory: ByteSize(4 << 30),
            timeout: TimeSpan(Duration::from_mins(5)),
        }
    }
}

//! Python's regular expressions, as filters of paths.

use std::fmt;
use std::sync::Arc;

use crate::checks::NamePattern;
use serde::{Serialize, Serializer};

#[derive(Clone)]
pub struct Regex {
    written: Arc<str>,
    pattern: Arc<NamePattern>,
}

#[derive(Clone, Debug, Default)]
pub struct Regexes {
    /// Each must be found in a path.
    pub included: Vec<Regex>,
    pub excluded: Vec<Regex>,
}

impl Regex {
    /// The error completes a sentence about the key.
    pub fn new(written: &str) -> Result<Self, String> {
        Ok(Self {
            pattern: NamePattern::new(written)?.into(),
            written: written.into(),
        })
    }
}

impl fmt::Debug for Regex {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.written.fmt(formatter)
    }
}

impl Serialize for Regex {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.written)
    }
}

impl Regexes {
    pub fn is_empty(&self) -> bool {
        self.included.is_empty() && self.excluded.is_empty()
    }

    /// Nothing if a search took too many steps.
    pub fn admit(&self, path: &str) -> Option<bool> {
        let included = self.included.iter().map(|regex| (regex, true));
        for (regex, is_wanted) in included.chain(self.excluded.iter().map(|regex| (regex, false))) {
            if regex.pattern.is_found_in(path)? != is_wanted {
                return Some(false);
            }
        }
        Some(true)
    }
}

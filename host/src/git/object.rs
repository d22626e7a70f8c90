//! What git records at a path.

use std::sync::Arc;

use crate::checks::Mode;
use ring::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY, SHA256};
use serde::{Deserialize, Serialize};

use crate::digest::hex;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Object {
    pub id: Arc<str>,
    pub mode: Mode,
}

const MODES: [(&str, Mode); 4] = [
    ("100644", Mode::File),
    ("100755", Mode::Executable),
    ("120000", Mode::Symlink),
    ("160000", Mode::Submodule),
];

impl Object {
    /// Nothing for the zeros that stand for an absent side of a change.
    pub(super) fn parse(mode: &str, id: &str) -> Option<Self> {
        let (_, mode) = MODES.into_iter().find(|(digits, _)| *digits == mode)?;
        Some(Self {
            id: id.into(),
            mode,
        })
    }

    pub fn is_blob_of(&self, bytes: &[u8]) -> bool {
        let mut hasher = Context::new(if self.id.len() == 40 {
            &SHA1_FOR_LEGACY_USE_ONLY
        } else {
            &SHA256
        });
        hasher.update(format!("blob {}\0", bytes.len()).as_bytes());
        hasher.update(bytes);
        *self.id == hex(hasher.finish().as_ref())
    }

    /// A record for `update-index -z --index-info`.
    pub(super) fn index_record(&self, path: &[u8]) -> Vec<u8> {
        let digits = MODES
            .into_iter()
            .find(|(_, mode)| *mode == self.mode)
            .map_or("0", |(digits, _)| digits);
        [format!("{digits} {}\t", self.id).as_bytes(), path, b"\0"].concat()
    }
}

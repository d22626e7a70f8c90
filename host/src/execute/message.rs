//! The commit message. A job gets a copy, since the file itself is in git's directory.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::exchange::Exchange;
use crate::dirs;
use crate::units::ByteSize;
use crate::view::diff_of_texts;

const LARGEST_EDITED: ByteSize = ByteSize(16 << 20);

pub struct Message {
    file: PathBuf,
    pub original: Vec<u8>,
}

impl Message {
    pub const NAME: &str = "COMMIT_EDITMSG";

    pub fn read(file: &Path) -> Result<Self> {
        let mut original = Vec::new();
        let read = dirs::open_regular(file).and_then(|mut file| file.read_to_end(&mut original));
        read.with_context(|| format!("cannot read the message in {}", file.display()))?;
        Ok(Self {
            file: file.to_owned(),
            original,
        })
    }

    pub fn copy(&self, exchange: &Exchange) -> PathBuf {
        exchange.directory().join(Self::NAME)
    }

    pub fn lend(&self, exchange: &Exchange) -> Result<()> {
        Ok(fs::write(self.copy(exchange), &self.original)?)
    }

    /// Puts the job's edits in the real file, and returns them as a diff.
    pub fn take_back(&self, exchange: &Exchange) -> Result<String> {
        let edited = exchange
            .read(Self::NAME, LARGEST_EDITED)
            .context("cannot use its copy of the message")?;
        let Some(edited) = edited.filter(|edited| *edited != self.original) else {
            return Ok(String::new());
        };
        ensure!(!edited.contains(&0), "it put a NUL byte in the message");
        let permissions = fs::metadata(&self.file)?.permissions();
        let replaced = dirs::replace_file(&self.file, &edited)
            .and_then(|()| fs::set_permissions(&self.file, permissions));
        replaced.with_context(|| format!("cannot write {}", self.file.display()))?;
        Ok(format!(
            "--- the message\n+++ the message\n{}",
            diff_of_texts(&self.original, &edited)
        ))
    }
}

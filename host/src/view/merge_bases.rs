//! The text files of a view as they were placed, in one file beside it.
//!
//! When a job and the user both edit a file, each overwrites one copy of the original, and a
//! three-way merge needs a third.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::digest::Digest;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Base {
    offset: u64,
    pub length: u32,
}

pub struct MergeBases {
    file: File,
    pub length: u64,
}

impl MergeBases {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)?;
        Ok(Self {
            length: file.metadata()?.len(),
            file,
        })
    }

    pub fn add(&mut self, bytes: &[u8]) -> io::Result<Option<Base>> {
        let (Ok(length), false) = (bytes.len().try_into(), bytes.contains(&0)) else {
            return Ok(None);
        };
        let offset = self.length;
        self.file.write_all_at(bytes, offset)?;
        self.length += u64::from(length);
        Ok(Some(Base { offset, length }))
    }

    pub fn get(&self, base: Base, digest: Digest) -> Option<Vec<u8>> {
        let mut bytes = vec![0; base.length as usize];
        self.file.read_exact_at(&mut bytes, base.offset).ok()?;
        (Digest::of(&bytes) == digest).then_some(bytes)
    }
}

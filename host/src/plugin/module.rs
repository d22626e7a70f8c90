//! A whole module or component in memory, with what it says of itself.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::Manifest;
use crate::digest::Digest;
use crate::dirs;
use crate::units::ByteSize;

pub struct Module {
    pub bytes: Vec<u8>,
    pub digest: Digest,
    pub manifest: Option<Manifest>,
}

impl Module {
    pub fn of(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self {
            manifest: Manifest::of(Cursor::new(&bytes))?,
            digest: Digest::of(&bytes),
            bytes,
        })
    }

    pub fn at(path: &Path, most: ByteSize) -> Result<Self> {
        let read = || Self::of(Self::bytes_of(dirs::open_regular(path)?, most)?);
        read().with_context(|| format!("cannot use {}", path.display()))
    }

    pub fn bytes_of(file: File, most: ByteSize) -> Result<Vec<u8>> {
        ensure!(
            file.metadata()?.len() <= most.0,
            "it is above the size limit of {most} for modules; compile.size in config.toml sets it"
        );
        let mut bytes = Vec::new();
        file.take(most.0).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub fn is_component(&self) -> bool {
        self.bytes.get(6) == Some(&1)
    }
}

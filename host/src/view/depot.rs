//! The files that a machine has received from others, or has ready to send, by their digests.
//!
//! It is the store of artifacts, so that one that has arrived is used like any other.

use std::fs::File;
use std::io::{self, BufReader, Seek};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;

use super::artifacts::{files_of, writable_store};
use super::blobs::Blobs;
use super::tree::digest_of;
use crate::digest::Digest;
use crate::dirs::UserDirs;

pub struct Depot(pub(super) Blobs);

impl Depot {
    pub fn of(dirs: &UserDirs) -> Result<Self> {
        writable_store(dirs).map(Self)
    }

    pub fn has(&self, digest: Digest) -> bool {
        self.0.path(digest).exists()
    }

    pub fn open(&self, digest: Digest) -> Result<File> {
        File::open(self.0.path(digest)).with_context(|| format!("cannot read the file {digest}"))
    }

    pub fn put(&self, content: impl io::Read) -> Result<Digest> {
        Ok(self.0.put(content)?)
    }

    pub fn put_json(&self, value: &impl serde::Serialize) -> Result<Digest> {
        self.put(serde_json::to_vec(value)?.as_slice())
    }

    pub fn json<T: DeserializeOwned>(&self, digest: Digest) -> Result<T> {
        Ok(serde_json::from_reader(BufReader::new(self.open(digest)?))?)
    }

    /// Keeps what `write` writes, if it has this digest.
    pub fn receive(
        &self,
        digest: Digest,
        write: impl FnOnce(&mut File) -> Result<()>,
    ) -> Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(&self.0.0)?;
        write(file.as_file_mut())?;
        file.rewind()?;
        ensure!(
            digest_of(file.as_file().try_clone()?)? == digest,
            "the database's copy of the file {digest} is damaged"
        );
        file.persist(self.0.path(digest))?;
        Ok(())
    }

    /// Of the artifact with this manifest.
    pub fn files_of(&self, manifest: Digest) -> Result<Vec<Digest>> {
        files_of(&self.0, manifest)
    }
}

//! File contents kept by digest, in a directory that no job can reach.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::PathBuf;

use crate::digest::Digest;

/// Larger files are never merged, so that merging has a bound on time and memory.
pub const LARGEST_MERGED: u64 = 1 << 20;
pub const MOST_LINES: usize = 20_000;

#[derive(Clone)]
pub struct Blobs(pub PathBuf);

impl Blobs {
    pub fn path(&self, digest: Digest) -> PathBuf {
        self.0.join(digest.to_string())
    }

    pub fn put(&self, content: impl Read) -> io::Result<Digest> {
        let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
        let digest = Digest::while_copying(content, &mut file)?;
        // A blob that is there may already be on disk for sure, and this copy is not.
        if !self.path(digest).exists() {
            file.persist(self.path(digest))?;
        }
        Ok(digest)
    }

    /// Opens a blob after checking it, since its bytes are about to replace a user's file.
    pub fn open(&self, digest: Digest) -> io::Result<File> {
        let path = self.path(digest);
        if Digest::while_copying(File::open(&path)?, io::sink())? != digest {
            return Err(io::Error::other(format!("{} is damaged", path.display())));
        }
        File::open(path)
    }

    /// The content, if it is at hand and is text of a size to merge or show.
    pub fn text(&self, digest: Digest) -> Option<Vec<u8>> {
        let path = self.path(digest);
        let is_small = fs::metadata(&path).ok()?.len() <= LARGEST_MERGED;
        let bytes = is_small.then(|| fs::read(path).ok())??;
        let is_short = bytes.iter().filter(|byte| **byte == b'\n').count() <= MOST_LINES;
        (is_short && !bytes.contains(&0) && Digest::of(&bytes) == digest).then_some(bytes)
    }

    /// Judges by the start of the file.
    pub fn has_crlf(&self, digest: Digest) -> io::Result<bool> {
        let mut start = Vec::new();
        File::open(self.path(digest))?
            .take(LARGEST_MERGED)
            .read_to_end(&mut start)?;
        Ok(start.windows(2).any(|pair| pair == b"\r\n"))
    }

    /// Returns once these blobs would survive a power cut.
    pub fn make_durable(&self, digests: &[Digest]) -> io::Result<()> {
        let directory = File::open(&self.0)?;
        #[cfg(target_os = "linux")]
        if digests.len() > 32 {
            return Ok(rustix::fs::syncfs(directory)?);
        }
        for digest in digests {
            File::open(self.path(*digest))?.sync_data()?;
        }
        directory.sync_all()
    }
}

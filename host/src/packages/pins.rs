//! Which commit each revision stood for: in the repository's lock file, or where there is none, in
//! one of the same format among the user's state.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git::common_directory_of;
use crate::plugin::Lock;
use crate::workflow::Remote;

pub struct Pins {
    /// The repository's own, which counts first.
    pub shared: Lock,
    private: Lock,
    directory: PathBuf,
}

impl Pins {
    pub fn load(root: &Path, dirs: &UserDirs) -> Result<Self> {
        let owner = common_directory_of(root).unwrap_or_else(|| dirs::resolve(root));
        let directory = dirs
            .state
            .join("locks")
            .join(Digest::of(owner.as_os_str().as_encoded_bytes()).short());
        let private =
            Lock::load(&directory).with_context(|| format!("in {}", directory.display()))?;
        Ok(Self {
            shared: Lock::load(root)?,
            private,
            directory,
        })
    }

    pub fn commit_of(&self, Remote { address, revision }: &Remote) -> Option<&str> {
        self.shared
            .commit_of(address, revision)
            .or(self.private.commit_of(address, revision))
    }

    /// It forgets none, so that a tag is still known after a switch of branches.
    pub fn keep_privately<'a>(
        &self,
        file: &str,
        commits: impl Iterator<Item = (&'a Remote, &'a str)>,
    ) -> Result<()> {
        let mut lock = self.private.clone();
        commits.for_each(|(remote, commit)| {
            lock.record_commit(file, (&remote.address, &remote.revision), commit)
        });
        if lock == self.private {
            return Ok(());
        }
        dirs::create_private(&self.directory)?;
        lock.save(&self.directory)
    }
}

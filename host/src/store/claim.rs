//! A lock that shows a run to be alive. The system releases it however its process ends, and no
//! restart or reused process number can make it lie.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::Result;

use crate::dirs::{self, UserDirs};
use crate::record::RunId;

pub struct Claim {
    file: File,
    /// Absent once it has been handed on.
    path: Option<PathBuf>,
}

fn path(dirs: &UserDirs, run: &RunId) -> PathBuf {
    dirs.state.join("live").join(&run.0)
}

impl Claim {
    /// Nothing if another process has it.
    pub fn take(dirs: &UserDirs, run: &RunId) -> Result<Option<Self>> {
        let path = path(dirs, run);
        path.parent().map(dirs::create_private).transpose()?;
        Ok(dirs::try_claim(&path)?.map(|file| Self {
            file,
            path: Some(path),
        }))
    }

    /// A process that inherits the file has the lock too, so there is no gap.
    pub fn hand_on(mut self) -> Result<File> {
        let file = self.file.try_clone()?;
        self.path = None;
        Ok(file)
    }

    pub fn inherited(file: File, dirs: &UserDirs, run: &RunId) -> Result<Self> {
        let path = path(dirs, run);
        anyhow::ensure!(
            dirs::is_same_file(&file, &path),
            "this process was not handed run {run}"
        );
        Ok(Self {
            file,
            path: Some(path),
        })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = self.path.as_ref().map(fs::remove_file);
    }
}

//! A named workspace, which one job has at a time, of this run or another.

use std::fs::{File, TryLockError};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::dirs;

pub struct Named {
    pub directory: PathBuf,
    _lock: File,
}

impl Named {
    /// Waits its turn.
    pub fn claim(directory: PathBuf, is_cancelled: &dyn Fn() -> bool) -> Result<Self> {
        directory.parent().map(dirs::create_private).transpose()?;
        let lock = dirs::lock_file(&directory.with_extension("lock"))?;
        loop {
            match lock.try_lock() {
                Ok(()) => {
                    return Ok(Self {
                        directory,
                        _lock: lock,
                    });
                }
                Err(TryLockError::WouldBlock) => ensure!(!is_cancelled(), "the run was cancelled"),
                Err(TryLockError::Error(error)) => {
                    return Err(error).context("cannot lock its workspace");
                }
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

//! Where trust is kept: one JSON file for each repository, changed under a lock and replaced whole.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::{Stance, Trust};
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git::Checkout;
use crate::record::RunId;

const VERSION: u32 = 1;

pub struct Store {
    file: PathBuf,
    subject: PathBuf,
    /// Holds a random mark, so that another repository cloned to the same path inherits nothing.
    /// The mark alone grants nothing.
    mark_file: Option<PathBuf>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    version: u32,
    /// Only for people who read the file.
    repository: String,
    mark: Option<String>,
    #[serde(flatten)]
    trust: Trust,
}

impl Store {
    pub fn of(checkout: &Checkout, dirs: &UserDirs) -> Self {
        let common_dir = checkout
            .owner()
            .repository
            .as_ref()
            .map(|repository| &repository.common_dir);
        let subject = checkout.identity();
        Self {
            file: dirs
                .config
                .join("trust")
                .join(Digest::of(subject.as_os_str().as_encoded_bytes()).short() + ".json"),
            mark_file: common_dir.map(|directory| directory.join("pinfold-mark")),
            subject,
        }
    }

    fn mark(&self) -> Option<String> {
        fs::read_to_string(self.mark_file.as_ref()?).ok()
    }

    pub fn load(&self) -> Result<Trust> {
        let read = || {
            let bytes = match fs::read(&self.file) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
                {
                    return Ok(Trust::default());
                }
                bytes => bytes?,
            };
            let damaged = "it is damaged; `pinfold trust --revoke` removes it";
            let document: serde_json::Value = serde_json::from_slice(&bytes).context(damaged)?;
            ensure!(
                document["version"].as_u64() <= Some(VERSION.into()),
                "it was written by a newer pinfold; upgrade to use it"
            );
            let Record { mark, trust, .. } = serde_json::from_value(document).context(damaged)?;
            Ok(if mark == self.mark() || trust.stance == Stance::Denied {
                trust
            } else {
                Trust::default()
            })
        };
        read().with_context(|| format!("cannot use {}", self.file.display()))
    }

    fn lock(&self) -> Result<fs::File> {
        self.file.parent().map(dirs::create_private).transpose()?;
        let lock = dirs::lock_file(&self.file.with_extension("lock"))?;
        lock.lock()?;
        Ok(lock)
    }

    pub fn update(&self, change: impl FnOnce(&mut Trust)) -> Result<()> {
        let _lock = self.lock()?;
        let mut trust = self.load()?;
        change(&mut trust);
        if let Some(file) = self.mark_file.as_ref().filter(|_| self.mark().is_none()) {
            let mark = format!("{}{}\n", RunId::generate(), RunId::generate());
            dirs::replace_file(file, mark.as_bytes())
                .with_context(|| format!("cannot write {}", file.display()))?;
        }
        let record = Record {
            version: VERSION,
            repository: self.subject.display().to_string(),
            mark: self.mark(),
            trust,
        };
        dirs::replace_file(&self.file, &serde_json::to_vec_pretty(&record)?)
            .with_context(|| format!("cannot write {}", self.file.display()))
    }

    pub fn forget(&self) -> Result<()> {
        let _lock = self.lock()?;
        match fs::remove_file(&self.file) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.with_context(|| format!("cannot remove {}", self.file.display())),
        }
    }
}

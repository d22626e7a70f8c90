//! Clones and environments, each under a digest of all that went into it, for all the user's repositories.
//!
//! An environment has its own path written into it, so it cannot be moved into place. It counts only
//! once there is a mark beside it, where its build cannot write.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::index::steering;
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::git;
use crate::repo_path::{real_path, spelled};
use crate::text::json;
use crate::view::{disk_usage, remove_tree};
use crate::workflow::{Install, Language, Remote};

pub struct Cache(PathBuf);

pub struct Slot {
    directory: PathBuf,
    /// Below its files: what must be there for it to work.
    proof: &'static str,
}

/// What a workflow file needed when it was last fetched for.
#[derive(Serialize, Deserialize)]
struct Need {
    file: String,
    slots: BTreeSet<String>,
}

#[derive(Serialize)]
pub struct Removed {
    pub name: String,
    pub bytes: u64,
}

impl Slot {
    pub fn files(&self) -> PathBuf {
        self.directory.join("files")
    }

    pub fn ready(&self) -> Option<PathBuf> {
        Some(self.files()).filter(|files| {
            self.directory.join("ready").exists() && files.join(self.proof).exists()
        })
    }

    pub fn name(&self) -> String {
        self.directory
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    }

    fn lock(&self) -> Result<File> {
        dirs::create_private(self.directory.parent().unwrap_or(&self.directory))?;
        let lock = dirs::lock_file(&self.directory.with_extension("lock"))?;
        lock.lock()?;
        Ok(lock)
    }

    fn clear(&self) -> Result<()> {
        let _ = fs::remove_file(self.directory.join("ready"));
        remove_tree(&self.directory)
            .with_context(|| format!("cannot remove {}", self.directory.display()))
    }

    /// Unless another process has been quicker. `make` also gets a scratch directory.
    pub fn fill(&self, make: impl FnOnce(&Path, &Path) -> Result<()>) -> Result<()> {
        let (_lock, scratch) = (self.lock()?, self.directory.join("scratch"));
        if self.ready().is_some() {
            return Ok(());
        }
        self.clear()?;
        [&self.files(), &scratch]
            .into_iter()
            .try_for_each(|directory| dirs::create_private(directory))?;
        let made = make(&self.files(), &scratch).and_then(|()| {
            ensure!(
                self.files().join(self.proof).exists(),
                "it has left no {}",
                self.proof
            );
            remove_tree(&scratch)?;
            Ok(dirs::replace_file(&self.directory.join("ready"), b"")?)
        });
        made.inspect_err(|_| drop(self.clear()))
    }
}

impl Cache {
    pub fn of(dirs: &UserDirs) -> Self {
        Self(dirs.cache.join("hooks"))
    }

    fn slot(&self, kind: &str, inputs: Digest, proof: &'static str) -> Slot {
        Slot {
            directory: self.0.join(format!("{kind}-{}", &inputs.to_string()[..32])),
            proof,
        }
    }

    /// A lock file could pair a reputable tag with any commit, so only a clone that has shown them to
    /// belong together is found.
    pub fn source(&self, remote: &Remote, commit: &str, root: &Path) -> Slot {
        self.slot(
            "source",
            Digest::of_parts([&remote.located(root), &remote.revision, commit]),
            ".git",
        )
    }

    /// Nothing if it has no language, or its source is not here yet.
    pub fn environment(&self, install: &Install, root: &Path) -> Option<Slot> {
        let language = install
            .language
            .filter(|_| install.remote.is_some() == install.source.is_some())?;
        let inputs = json(&(
            install.source.as_deref().map(spelled),
            &install.version,
            &install.packages,
            fs::read_to_string(self.steering_file(root)).unwrap_or_else(|_| steering().to_string()),
        ));
        // It is a link to an interpreter that an upgrade may take away.
        let proof = if language == Language::Python {
            "bin/python"
        } else {
            ""
        };
        Some(self.slot(&language.to_string(), Digest::of(inputs), proof))
    }

    fn steering_file(&self, root: &Path) -> PathBuf {
        let repository = git::common_directory_of(root).unwrap_or_else(|| dirs::resolve(root));
        self.0
            .join("needs")
            .join(Digest::of(spelled(&repository)).short())
            .with_extension("steering")
    }

    /// A hook may run without the variables that `fetch` had, and must find the same environments.
    pub fn note_steering(&self, root: &Path) -> Result<()> {
        dirs::create_private(&self.0.join("needs"))?;
        Ok(dirs::replace_file(
            &self.steering_file(root),
            steering().to_string().as_bytes(),
        )?)
    }

    /// Returns the commit that the remote's revision now stands for, and keeps it if `is_wanted`.
    pub fn clone_from(
        &self,
        remote: &Remote,
        root: &Path,
        is_wanted: impl FnOnce(&str) -> bool,
    ) -> Result<String> {
        dirs::create_private(&self.0)?;
        let scratch = tempfile::Builder::new()
            .prefix("download-")
            .tempdir_in(&self.0)?;
        let commit = git::download(&remote.located(root), &remote.revision, scratch.path())?;
        if is_wanted(&commit) {
            self.source(remote, &commit, root).fill(|files, _| {
                fs::rename(scratch.path(), files)?;
                git::unpack(&commit, files)
            })?;
        }
        Ok(commit)
    }

    pub fn note_need(&self, file: &Path, slots: BTreeSet<String>) -> Result<()> {
        let (directory, file) = (self.0.join("needs"), spelled(file));
        let path = directory.join(Digest::of(&file).short());
        if slots.is_empty() && !path.exists() {
            return Ok(());
        }
        dirs::create_private(&directory)?;
        Ok(dirs::replace_file(
            &path,
            json(&Need { file, slots }).as_bytes(),
        )?)
    }

    /// Removes all, or those that no existing workflow file needs. What is being built stays.
    pub fn prune(&self, removes_all: bool, is_dry_run: bool) -> Result<Vec<Removed>> {
        let needs = dirs::children(&self.0.join("needs"))
            .filter_map(|path| serde_json::from_slice::<Need>(&fs::read(path).ok()?).ok());
        let needed: BTreeSet<_> = needs
            .filter(|need| !removes_all && real_path(&need.file).exists())
            .flat_map(|need| need.slots)
            .collect();
        let mut removed = Vec::new();
        for directory in dirs::children(&self.0).filter(|path| path.is_dir()) {
            let slot = Slot {
                directory,
                proof: "",
            };
            let name = slot.name();
            let is_recent = || {
                slot.directory
                    .metadata()
                    .and_then(|found| found.modified())
                    .is_ok_and(|time| time.elapsed().unwrap_or_default().as_secs() < 86_400)
            };
            if name == "needs"
                || needed.contains(&name)
                || (name.starts_with("download-") && is_recent())
            {
                continue;
            }
            if let Some(_lock) = dirs::try_claim(&slot.directory.with_extension("lock"))? {
                removed.push(Removed {
                    name,
                    bytes: disk_usage(&slot.directory, true)?,
                });
                if !is_dry_run {
                    slot.clear()?;
                }
            }
        }
        removed.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(removed)
    }
}

//! A concurrency group: a queue of tickets that all of the user's runs share.
//!
//! A ticket is a numbered file that its process holds a lock on, so one whose process has died is
//! known at once. The group belongs to the lowest living ticket. It needs no database.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::record::RunId;

/// Beside a ticket, the file that names the run that has taken its place.
const SUPERSEDED: &str = "superseded";

pub struct Ticket {
    pub group: Digest,
    path: PathBuf,
    /// The nearest last.
    ahead: Vec<PathBuf>,
    _lock: File,
}

/// Held while tickets are made or looked at, since looking takes a ticket's lock for a moment.
fn counter(directory: &Path) -> Result<File> {
    let lock = dirs::lock_file(&directory.with_file_name("lock"))?;
    lock.lock()?;
    Ok(lock)
}

fn remove(ticket: &Path) {
    let _ = fs::remove_file(ticket.with_extension(SUPERSEDED));
    let _ = fs::remove_file(ticket);
}

fn is_alive(ticket: &Path) -> bool {
    let is_alive = File::open(ticket).is_ok_and(|file| file.try_lock().is_err());
    if !is_alive {
        remove(ticket);
    }
    is_alive
}

impl Ticket {
    /// With `supersedes`, the holders of other runs' tickets are asked to stop.
    pub fn take(group: Digest, run: &RunId, supersedes: bool, dirs: &UserDirs) -> Result<Self> {
        let groups = dirs.state.join("groups");
        dirs::create_private(&groups)?;
        let directory = groups.join(group.short());
        let _counter = counter(&directory)?;
        dirs::create_private(&directory)?;
        let number_of = |ticket: &PathBuf| {
            ticket
                .file_name()?
                .to_str()?
                .split('-')
                .next()?
                .parse::<u64>()
                .ok()
        };
        let mut ahead: Vec<_> = dirs::children(&directory)
            .filter(|path| path.extension().is_none())
            .collect();
        ahead.sort_by_key(number_of);
        // Numbers come round again when the queue has emptied, so the name has a random part.
        let path = directory.join(format!(
            "{}-{}",
            ahead.last().and_then(number_of).unwrap_or(0) + 1,
            RunId::generate()
        ));
        let mut lock = dirs::try_claim(&path)?.context("its ticket is taken")?;
        lock.write_all(run.0.as_bytes())?;
        ahead.retain(|ticket| is_alive(ticket));
        for ticket in ahead.iter().filter(|ticket| {
            supersedes && fs::read_to_string(ticket).is_ok_and(|owner| owner != run.0)
        }) {
            fs::write(ticket.with_extension(SUPERSEDED), &run.0)?;
        }
        Ok(Self {
            group,
            path,
            ahead,
            _lock: lock,
        })
    }

    pub fn is_first(&mut self) -> Result<bool> {
        if let Some(directory) = self.path.parent().filter(|_| !self.ahead.is_empty()) {
            let _counter = counter(directory)?;
            while self.ahead.pop_if(|ticket| !is_alive(ticket)).is_some() {}
        }
        Ok(self.ahead.is_empty())
    }

    pub fn superseded_by(&self) -> Option<String> {
        fs::read_to_string(self.path.with_extension(SUPERSEDED))
            .ok()
            .filter(|run| !run.is_empty())
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(directory) = self.path.parent() {
            let _counter = counter(directory);
            remove(&self.path);
            let _ = fs::remove_dir(directory);
        }
    }
}

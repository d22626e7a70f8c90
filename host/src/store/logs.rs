//! An attempt's log: its two streams as one text, after the escape filter.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use crate::dirs::{self, UserDirs};
use crate::record::RunId;

/// Holds its logs, and what its background jobs were handed.
pub fn run_directory(dirs: &UserDirs, run: &RunId) -> PathBuf {
    dirs.state.join("logs").join(&run.0)
}

/// Named by position, since a job's name comes from the repository.
pub fn log_path(dirs: &UserDirs, run: &RunId, position: usize, attempt: u32) -> PathBuf {
    run_directory(dirs, run).join(format!("{position}.{attempt}.log"))
}

/// A log that cannot be written is given up: it must not fail the job.
pub enum LogWriter {
    Unopened(PathBuf),
    Open(File),
    Closed,
}

impl LogWriter {
    pub fn new(dirs: &UserDirs, run: &RunId, position: usize, attempt: u32) -> Self {
        Self::Unopened(log_path(dirs, run, position, attempt))
    }

    pub fn write(&mut self, lines: &str) {
        if let Self::Unopened(path) = self {
            let _ = path.parent().map(dirs::create_private);
            *self = File::create(path).map_or(Self::Closed, Self::Open);
        }
        if let Self::Open(file) = self
            && file.write_all(lines.as_bytes()).is_err()
        {
            *self = Self::Closed;
        }
    }
}

//! A run as other programs read it. Text from a job stays text in each format.

mod github;
mod junit;
mod sarif;

use std::path::Path;

use crate::dirs::UserDirs;
use crate::git::nearest_work_tree;
use crate::record::{Finding, Gravity, JobRecord, JobStatus, RunRecord};
use crate::repo_path::{RepoPath, real_path};
use crate::text::json;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// As --json
    Json,
    /// SARIF 2.1.0, for code scanning and editors
    Sarif,
    /// JUnit XML, with a test case for each job
    Junit,
    /// Annotations for GitHub Actions
    Github,
}

impl Format {
    pub fn render(self, run: &RunRecord, dirs: &UserDirs) -> String {
        match self {
            Self::Json => json(run) + "\n",
            Self::Sarif => json(&sarif::of(run)) + "\n",
            Self::Junit => junit::of(run, dirs),
            Self::Github => github::of(run),
        }
    }
}

/// Forges name files from the repository's top, and jobs from their root, which may lie below it.
struct Places<'a> {
    top: &'a Path,
    root: &'a Path,
}

struct Location {
    path: RepoPath,
    line: Option<u64>,
    column: Option<u64>,
}

impl<'a> Places<'a> {
    fn of(run: &'a RunRecord) -> Self {
        let root = &run.header.root;
        Self {
            top: nearest_work_tree(root).unwrap_or(root),
            root,
        }
    }

    /// Nothing for a path that leads out of the repository.
    fn locate(&self, finding: &Finding) -> Option<Location> {
        let mut whole = std::path::PathBuf::new();
        for part in self
            .root
            .join(real_path(finding.path.as_deref()?))
            .components()
        {
            match part {
                std::path::Component::ParentDir => drop(whole.pop()),
                part => whole.push(part),
            }
        }
        let below = whole.strip_prefix(self.top).ok()?;
        // Readers take 32 bits, and count from 1.
        let is_usable = |number: &u64| (1..=i32::MAX as u64).contains(number);
        let line = finding.line.filter(is_usable);
        Some(Location {
            path: RepoPath::from_bytes(below.as_os_str().as_encoded_bytes())?,
            column: line.and(finding.column).filter(is_usable),
            line,
        })
    }
}

/// With its path, if that is no location.
fn message_of(finding: &Finding, location: Option<&Location>) -> String {
    match (&finding.path, location) {
        (Some(path), None) => format!("{path}: {}", finding.message),
        _ if finding.message.is_empty() => "(no message)".to_owned(),
        _ => finding.message.clone(),
    }
}

/// What went wrong with a job, unless its findings say so. A run without findings must not look clean.
fn trouble_of(job: &JobRecord) -> Option<(Gravity, String)> {
    let is_error = |finding: &Finding| finding.gravity() == Gravity::Error;
    let has_exited = job.reason == job.exit_code.map(|code| format!("exited with code {code}"));
    let gravity = match job.status {
        JobStatus::Failed if has_exited && job.details.findings.iter().any(is_error) => {
            return None;
        }
        JobStatus::Failed | JobStatus::Cancelled | JobStatus::DriftDropped => Gravity::Error,
        JobStatus::Blocked | JobStatus::DepFailed => Gravity::Warning,
        _ => return None,
    };
    Some((gravity, format!("{}: {}", job.name, ending_of(job))))
}

fn ending_of(job: &JobRecord) -> String {
    match &job.reason {
        Some(reason) => format!("{} ({reason})", job.status),
        None => job.status.to_string(),
    }
}

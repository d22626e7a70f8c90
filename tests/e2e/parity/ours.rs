//! The one place that runs pinfold's side of a comparison: the real binary, with the check in its
//! sandbox.

use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use crate::support::{Project, Started};

#[derive(Debug, Deserialize)]
pub struct Report {
    /// 0 clean, 1 after a finding or a fix, 2 for bad options.
    pub exit_code: i32,
    pub findings: Vec<Finding>,
}

#[derive(Debug, Deserialize)]
pub struct Finding {
    pub path: Option<String>,
    pub line: Option<usize>,
    pub message: String,
}

/// Runs `builtin:id` with `with.args` as a pre-commit hook would. `files` are staged, and the check's
/// own filter chooses among them. Fixes land in the work tree.
pub fn run(repository: &Path, id: &str, args: &[&str], files: &[String]) -> Report {
    let job = format!(
        "on = 'pre-commit'\nuses = 'builtin:{id}'\nfiles = '*'\nwith.args = {}",
        json!(args)
    );
    let user = Project::outside_git(&format!("[jobs.job]\n{job}"));
    let mut command = user.pinfold_command(&["run", "pre-commit", "--json", "-f"]);
    command
        .arg(user.path("pinfold.toml"))
        .current_dir(repository);
    command.args(files.iter().map(|file| format!("--files={file}")));
    let finished = Started::new(&mut command).finish();
    let nothing_found = |exit_code| Report {
        exit_code,
        findings: Vec::new(),
    };
    if finished.code == Some(2) && finished.stderr.contains("pinfold.toml:") {
        return nothing_found(2);
    }
    let job = &finished.json()["jobs"][0];
    if job["status"] == "skipped" {
        return nothing_found(0);
    }
    Report::deserialize(job).unwrap_or_else(|error| panic!("{error}: {job}"))
}

//! Checks out a commit in a directory of pinfold's, with nothing of the commit's run.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

use super::Repository;
use super::command::Git;
use super::download::check_tree;

/// A push is delivered once, so a passing fault of `origin` must not lose it.
const PAUSES: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(8)];

/// `directory` must be empty. A commit that `original` lacks is fetched from its `origin`, never from
/// an address that a delivery names. `original` is not changed.
pub fn check_out(
    original: &Repository,
    (commit, reference): (&str, &str),
    directory: &Path,
) -> Result<()> {
    let git = |arguments: &[&str]| Git::without_config(directory, arguments);
    let format = if commit.len() == 64 {
        "--object-format=sha256"
    } else {
        "--object-format=sha1"
    };
    git(&["init", "--quiet", "--template=", format]).output()?;
    let (own, objects) = (directory.join(".git"), original.common_dir.join("objects"));
    fs::write(
        own.join("objects/info/alternates"),
        objects.as_os_str().as_bytes(),
    )?;
    if let Ok(boundary) = fs::read(original.common_dir.join("shallow")) {
        fs::write(own.join("shallow"), boundary)?;
    }
    if original.commit_named(commit)?.is_none() {
        let address = original
            .git(&["config", "--get", "remote.origin.url"])
            .line()?;
        let address = address.with_context(|| {
            format!("the repository has no commit {commit}, and no `origin` to fetch it from")
        })?;
        // From where a relative address starts, and with the operator's credentials.
        let fetch = |wanted: &str| {
            let mut git = Git::without_hooks(
                &original.top,
                &[
                    "fetch",
                    "--quiet",
                    "--no-tags",
                    "--no-recurse-submodules",
                    "--no-auto-maintenance",
                    "--",
                    &address,
                    wanted,
                ],
            );
            git.env("GIT_DIR", &own).env("GIT_TERMINAL_PROMPT", "0");
            git.env("GIT_HTTP_LOW_SPEED_LIMIT", "1")
                .env("GIT_HTTP_LOW_SPEED_TIME", "60")
                .output()
        };
        let attempt = || fetch(commit).or_else(|_| fetch(reference));
        let again = |earlier: Result<_>, pause| {
            earlier.or_else(|_| {
                thread::sleep(pause);
                attempt()
            })
        };
        (PAUSES.into_iter().fold(attempt(), again))
            .map_err(|error| anyhow::anyhow!(format!("{error:#}").replace(&address, "origin")))?;
    }
    check_tree(commit, directory)?;
    let branch = reference
        .strip_prefix("refs/heads/")
        .map(|name| format!("-b{name}"));
    git(&[
        "checkout",
        "--quiet",
        branch.as_deref().unwrap_or("--detach"),
        commit,
        "--",
    ])
    .output()
    .map(drop)
}

//! Brings one commit of another repository into a directory, with nothing of that commit run.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::command::{Git, fields};
use crate::units::ByteSize;

const LARGEST_TREE: ByteSize = ByteSize(1 << 30);
/// A few objects can stand for endless files.
const LONGEST_LISTING: u64 = 16 << 20;
const WANTED: &str = "refs/pinfold/wanted";

/// Returns the commit that `revision` stands for. `directory` must be empty, and gets only a `.git`.
pub fn download(address: &str, revision: &str, directory: &Path) -> Result<String> {
    download_as("sha1", address, revision, directory).or_else(|error| {
        // git does not adopt the other side's hash, and says so only in words.
        fs::remove_dir_all(directory.join(".git"))?;
        match error.to_string().contains("sha256") {
            true => download_as("sha256", address, revision, directory),
            false => Err(error),
        }
    })
}

fn download_as(hash: &str, address: &str, revision: &str, directory: &Path) -> Result<String> {
    let format = format!("--object-format={hash}");
    Git::without_config(directory, &["init", "--quiet", "--template=", &format]).output()?;
    // With the user's config, which has their credentials and mirrors.
    let fetch = |options: &[&str], wanted: &[&str]| {
        let own = [
            "fetch",
            "--quiet",
            "--no-tags",
            "--no-recurse-submodules",
            "--no-auto-maintenance",
            "--no-write-fetch-head",
        ];
        let mut git = Git::without_hooks(
            directory,
            &[&own, options, &["--", address], wanted].concat(),
        );
        git.apart()
            .in_foreground()
            .env("GIT_ALLOW_PROTOCOL", "https:http:ssh:git:file")
            .env("GIT_TERMINAL_PROMPT", "0");
        git.env("GIT_HTTP_LOW_SPEED_LIMIT", "1")
            .env("GIT_HTTP_LOW_SPEED_TIME", "60")
            .output()
    };
    // A shortened id cannot be asked for, and not every server can cut history short.
    let name = match fetch(&["--depth=1"], &[&format!("+{revision}:{WANTED}")]) {
        Ok(_) => WANTED.to_owned(),
        Err(_) => {
            fetch(
                &["--update-head-ok"],
                &["+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*"],
            )?;
            revision.to_owned()
        }
    };
    let peeled = format!("{name}^{{commit}}");
    let commit = Git::without_config(
        directory,
        &[
            "rev-parse",
            "--verify",
            "--quiet",
            "--end-of-options",
            &peeled,
        ],
    )
    .line()?;
    commit.with_context(|| format!("it has no tag, branch or commit `{revision}`"))
}

/// git would check out a tree of any size, and one that lacks files without failing.
pub(super) fn check_tree(commit: &str, directory: &Path) -> Result<()> {
    let listing = Git::without_config(directory, &["ls-tree", "-r", "-t", "-l", "-z", commit])
        .output_within(LONGEST_LISTING)?;
    let size_of = |entry: &[u8]| match String::from_utf8_lossy(entry).split_whitespace().nth(3) {
        Some("-") => Some(0),
        size => size?.parse().ok(),
    };
    let size = listing
        .map(|listing| {
            fields(&listing).try_fold(0, |sum: u64, entry| {
                Some(sum.saturating_add(size_of(entry)?))
            })
        })
        .map(|size| size.context("git lacks some of its files; use a clone without --filter"))
        .transpose()?;
    ensure!(
        size.is_some_and(|size| size <= LARGEST_TREE.0),
        "it has too many files, or more than {LARGEST_TREE} of them"
    );
    Ok(())
}

/// Checks out what [`download`] has brought. `.git` stays, since some builds take their version from it.
pub fn unpack(commit: &str, directory: &Path) -> Result<()> {
    check_tree(commit, directory)?;
    Git::without_config(
        directory,
        &["checkout", "--quiet", "--detach", commit, "--"],
    )
    .output()?;
    // It names the user.
    let _ = fs::remove_dir_all(directory.join(".git/logs"));
    Ok(())
}

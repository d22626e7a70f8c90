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
    Git::without_config(directory, &["init", "--quiet", "--template="]).output()?;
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

pub(super) fn refuse_huge_tree(commit: &str, directory: &Path) -> Result<()> {
    let listing = Git::without_config(directory, &["ls-tree", "-r", "-t", "-l", "-z", commit])
        .output_within(LONGEST_LISTING)?;
    let size_of = |entry: &[u8]| {
        String::from_utf8_lossy(entry)
            .split_whitespace()
            .nth(3)?
            .parse()
            .ok()
    };
    let size = listing.map(|listing| {
        fields(&listing)
            .filter_map(size_of)
            .fold(0, u64::saturating_add)
    });
    ensure!(
        size.is_some_and(|size| size <= LARGEST_TREE.0),
        "it has too many files, or more than {LARGEST_TREE} of them"
    );
    Ok(())
}

/// Checks out what [`download`] has brought. `.git` stays, since some builds take their version from it.
pub fn unpack(commit: &str, directory: &Path) -> Result<()> {
    refuse_huge_tree(commit, directory)?;
    Git::without_config(
        directory,
        &["checkout", "--quiet", "--detach", commit, "--"],
    )
    .output()?;
    // It names the user.
    let _ = fs::remove_dir_all(directory.join(".git/logs"));
    Ok(())
}

//! Gives a worker's copy of some files a repository, for ignore rules and for tools that ask git.

use std::path::Path;

use anyhow::Result;

use super::command::Git;
use crate::repo_path::RepoPath;

/// It has one commit, with the `tracked` files.
pub fn commit_snapshot<'a>(
    root: &Path,
    branch: Option<&str>,
    tracked: impl Iterator<Item = &'a RepoPath>,
) -> Result<()> {
    // With no config, the files' attributes can name no filter to run.
    let git = |arguments: &[&str]| {
        let mut git = Git::without_hooks(root, arguments);
        git.env("GIT_CONFIG_GLOBAL", "/dev/null")
            .env("GIT_CONFIG_NOSYSTEM", "1");
        for role in ["AUTHOR", "COMMITTER"] {
            git.env(&format!("GIT_{role}_NAME"), "pinfold")
                .env(&format!("GIT_{role}_EMAIL"), "pinfold@localhost");
        }
        git
    };
    let name = format!("--initial-branch={}", branch.unwrap_or("detached"));
    git(&["init", "--quiet", "--template=", &name]).output()?;
    let paths = tracked.flat_map(|path| [path.as_str().as_bytes(), b"\0"].concat());
    git(&["update-index", "--add", "-z", "--stdin"])
        .input(paths.collect())
        .output()?;
    git(&[
        "commit",
        "--quiet",
        "--allow-empty",
        "--message=Submitted files",
    ])
    .output()
    .map(drop)
}

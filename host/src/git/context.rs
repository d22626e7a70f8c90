//! What expressions can know of the repository, as `git`.

use std::path::Path;

use anyhow::Result;
use serde_json::{Value, json};

use super::Repository;
use crate::dirs;
use crate::repo_path::spelled;

const REMOTE: &str = "origin";
const LONGEST_SLUG: usize = 63;

impl Repository {
    /// `root` stands for the jobs' root, which is not the same place for all of them.
    pub fn described(&self, root: &str) -> Result<Value> {
        let (branch, common_dir) = (self.branch()?, dirs::resolve(&self.common_dir));
        let main_top = common_dir.parent().unwrap_or(&common_dir);
        let name_of = |path: &Path| {
            path.file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned()
        };
        let slug: String = (name_of(&self.top).to_lowercase().chars().take(LONGEST_SLUG))
            .map(|character| {
                if character.is_ascii_alphanumeric() {
                    character
                } else {
                    '-'
                }
            })
            .collect();
        Ok(json!({
            "root": root,
            "main_root": if self.is_linked_worktree() { spelled(main_top) } else { root.to_owned() },
            "dir": spelled(&common_dir),
            "name": name_of(main_top),
            "slug": slug.trim_matches('-'),
            "commit": self.commit_named("HEAD")?,
            "remote": REMOTE,
            "default_branch": self.default_branch()?,
            "is_new_branch": branch.as_deref().map(|branch| self.is_new(branch)).transpose()?.unwrap_or(false),
            "branch": branch,
        }))
    }

    pub fn is_linked_worktree(&self) -> bool {
        dirs::resolve(&self.git_dir) != dirs::resolve(&self.common_dir)
    }

    /// Whether no checkout has ever moved HEAD in this work tree.
    pub fn is_fresh(&self) -> bool {
        !self
            .moves_of("HEAD", &["--grep-reflog=^checkout: "])
            .is_ok_and(|moves| moves > 0)
    }

    /// Counts entries of its reflog, up to two.
    fn moves_of(&self, reference: &str, filters: &[&str]) -> Result<usize> {
        let mut walk = self.git(&[
            "rev-list",
            "--walk-reflogs",
            "--ignore-missing",
            "--max-count=2",
        ]);
        let commits = walk.args(filters).args([reference, "--"]).line()?;
        Ok(commits.unwrap_or_default().lines().count())
    }

    /// The remote's, or else the one in the main work tree.
    fn default_branch(&self) -> Result<Option<String>> {
        let remote = format!("refs/remotes/{REMOTE}/");
        let of_remote = self
            .git(&["symbolic-ref", "--quiet", &format!("{remote}HEAD")])
            .line()?;
        let mut in_main = self.git(&["symbolic-ref", "--quiet", "HEAD"]);
        let head = in_main
            .env("GIT_DIR", &self.common_dir)
            .line()?
            .unwrap_or_default();
        let name = of_remote
            .as_deref()
            .and_then(|name| name.strip_prefix(&remote));
        Ok(name.or(head.strip_prefix("refs/heads/")).map(str::to_owned))
    }

    /// It has not moved since it was made, and the remote has none like it.
    fn is_new(&self, branch: &str) -> Result<bool> {
        Ok(self.moves_of(&format!("refs/heads/{branch}"), &[])? == 1
            && self
                .commit_named(&format!("refs/remotes/{REMOTE}/{branch}"))?
                .is_none())
    }

    /// Without any user name and password in an HTTP address.
    pub fn remote_address(&self) -> Result<Option<String>> {
        let address = self
            .git(&["config", "--get", &format!("remote.{REMOTE}.url")])
            .line()?;
        Ok(address.map(|address| match url::Url::parse(&address) {
            Ok(mut url) if url.scheme().starts_with("http") => {
                let _ = (url.set_username(""), url.set_password(None));
                url.into()
            }
            _ => address,
        }))
    }
}

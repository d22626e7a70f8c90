//! What expressions can know of the repository, as `git`.

use std::fs;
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
        !fs::read(self.git_dir.join("logs/HEAD"))
            .is_ok_and(|log| String::from_utf8_lossy(&log).contains("\tcheckout: "))
    }

    /// The remote's, or else the one in the main work tree.
    fn default_branch(&self) -> Result<Option<String>> {
        let remote = format!("refs/remotes/{REMOTE}/");
        let of_remote = self
            .git(&["symbolic-ref", "--quiet", &format!("{remote}HEAD")])
            .line()?;
        let head = fs::read_to_string(self.common_dir.join("HEAD")).unwrap_or_default();
        let name = of_remote
            .as_deref()
            .and_then(|name| name.strip_prefix(&remote));
        Ok(name
            .or(head.trim_end().strip_prefix("ref: refs/heads/"))
            .map(str::to_owned))
    }

    /// It has not moved since it was made, and the remote has none like it.
    fn is_new(&self, branch: &str) -> Result<bool> {
        let log =
            fs::read(self.common_dir.join("logs/refs/heads").join(branch)).unwrap_or_default();
        Ok(log.iter().filter(|byte| **byte == b'\n').count() == 1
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

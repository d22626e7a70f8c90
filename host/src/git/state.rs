//! Where the user is, and what they are in the middle of.

use anyhow::Result;

use super::Repository;

impl Repository {
    /// Nothing when HEAD is detached.
    pub fn branch(&self) -> Result<Option<String>> {
        let head = self.git(&["symbolic-ref", "--quiet", "HEAD"]).line()?;
        Ok(head.and_then(|name| Some(name.strip_prefix("refs/heads/")?.to_owned())))
    }

    fn has(&self, name: &str) -> bool {
        self.git_dir.join(name).exists()
    }

    pub fn is_sparse(&self) -> bool {
        self.has("info/sparse-checkout")
    }

    pub fn is_merging(&self) -> bool {
        self.has("MERGE_HEAD")
    }

    /// Also during `git am`.
    pub fn is_rebasing(&self) -> bool {
        self.has("rebase-merge") || self.has("rebase-apply")
    }

    /// Whether a merge or a rebase has stopped for the user.
    pub fn is_resolving(&self) -> bool {
        self.has("MERGE_MSG") && (self.is_merging() || self.is_rebasing())
    }

    /// False where the file system has no permission bits, so that only the index knows them.
    pub fn trusts_modes(&self) -> Result<bool> {
        Ok(self
            .git(&["config", "--type=bool", "core.fileMode"])
            .line()?
            .is_none_or(|value| value == "true"))
    }

    pub fn comment_prefix(&self) -> Result<Option<String>> {
        let settings = self
            .git(&["config", "--get-regexp", r"^core\.comment(char|string)$"])
            .line()?;
        Ok(settings
            .and_then(|lines| Some(lines.lines().next_back()?.split_once(' ')?.1.to_owned())))
    }
}

//! What a check cannot see for itself: WASI has no permission bits, and the guest has no git.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

/// The kind of an entry, as git records it.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, Hash, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// `100644`.
    #[default]
    File,
    /// `100755`.
    Executable,
    /// `120000`.
    Symlink,
    /// `160000`.
    Submodule,
}

/// Names the field of [`Facts`] with the same name, so that a check can ask for it.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Fact {
    /// [`Facts::branch`].
    Branch,
    /// [`Facts::merging`].
    Merging,
    /// [`Facts::comment_prefix`].
    CommentPrefix,
    /// [`Facts::added`].
    Added,
    /// [`Facts::lfs`].
    Lfs,
    /// [`Facts::tracked`].
    Tracked,
    /// [`Facts::modes`].
    Modes,
    /// [`Facts::dangling`].
    Dangling,
    /// [`Facts::head_symlinks`].
    HeadSymlinks,
}

/// Facts about the repository. The host fills the fields that the check needs and leaves the rest
/// at their defaults, which are also the right values outside git, except for `modes` and
/// `dangling`.
///
/// Paths are relative to the job's root and separated by `/`, like the selected files.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(default)]
pub struct Facts {
    /// The branch that HEAD names, without `refs/heads/`, even before its first commit. `None`
    /// when HEAD is detached.
    pub branch: Option<String>,
    /// Whether a merge or rebase has stopped for the user: the work tree's git directory holds
    /// `MERGE_MSG`, and also one of `MERGE_HEAD`, `rebase-apply` and `rebase-merge`.
    pub merging: bool,
    /// The setting `core.commentString` or `core.commentChar`. `None` and `auto` stand for `#`.
    pub comment_prefix: Option<String>,
    /// Every path that the change adds, selected or not. For a commit that is `git diff --cached
    /// --diff-filter=A`, with renames detected, so that a moved file is not new. For a push or a
    /// range it is the same over the range.
    pub added: BTreeSet<String>,
    /// The selected paths whose `filter` attribute is `lfs` (`git check-attr filter`).
    pub lfs: BTreeSet<String>,
    /// Every path in the index (`git ls-files`), or in the commit that is being judged. Any order
    /// works, and git's is the fastest.
    pub tracked: Vec<String>,
    /// The mode of each selected path: the index's or the judged commit's, and the file system's
    /// for an untracked path. A path that is left out is a [`Mode::File`].
    pub modes: BTreeMap<String, Mode>,
    /// The selected symlinks that lead nowhere in the real work tree, loops included.
    pub dangling: BTreeSet<String>,
    /// The selected paths at which HEAD (for a push or range, its base) has a symlink, each with
    /// that link's target.
    pub head_symlinks: BTreeMap<String, String>,
}

impl Facts {
    pub(crate) fn mode(&self, path: &str) -> Mode {
        self.modes.get(path).copied().unwrap_or_default()
    }
}

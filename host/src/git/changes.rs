//! Which paths a commit, a range or a push changes.

use std::collections::HashSet;

use anyhow::{Context, Result};

use super::command::fields;
use super::{Object, Repository, Staging};
use crate::repo_path::RepoPath;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Changed {
    pub path: RepoPath,
    pub kind: ChangeKind,
    pub old: Option<Object>,
    pub new: Option<Object>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum ChangeKind {
    Added,
    /// Also the new name of a file that was moved.
    Modified,
    Deleted,
}

/// These override every setting that would hide a change or start a program.
const RAW: [&str; 8] = [
    "--raw",
    "-z",
    "--no-abbrev",
    "--relative",
    "--no-ext-diff",
    "--no-textconv",
    "--ignore-submodules=none",
    "--no-color",
];

impl Repository {
    /// Works before the first commit too.
    pub fn staged(&self) -> Result<Vec<Changed>> {
        self.staged_with(&[])
    }

    /// Also the files that `git add -N` has announced, as if they were empty.
    pub fn staged_or_announced(&self) -> Result<Vec<Changed>> {
        self.staged_with(&["--ita-visible-in-index"])
    }

    fn staged_with(&self, options: &[&str]) -> Result<Vec<Changed>> {
        let base = match &self.staging {
            Some(Staging { head: None, .. }) => {
                self.git(&["hash-object", "-t", "tree", "--stdin"]).line()?
            }
            staging => staging.as_ref().and_then(|staging| staging.head.clone()),
        };
        self.raw_diff(
            &["diff", "--cached"],
            &[options, base.as_deref().as_slice(), &["--"]].concat(),
        )
    }

    /// What `to` has changed since it parted from `from`.
    pub fn changed_since(&self, from: &str, to: &str) -> Result<Vec<Changed>> {
        let base = self.git(&["merge-base", from, to]).line()?;
        self.difference(base.as_deref().unwrap_or(from), to)
    }

    fn difference(&self, from: &str, to: &str) -> Result<Vec<Changed>> {
        self.raw_diff(&["diff-tree", "-r"], &[from, to])
    }

    /// A partial clone may lack the old content that a search for renames reads.
    fn raw_diff(&self, command: &[&str], arguments: &[&str]) -> Result<Vec<Changed>> {
        let ask = |renames| {
            self.git(command)
                .args(RAW)
                .args([renames])
                .args(arguments)
                .output()
        };
        Ok(parse_raw(
            &ask("--find-renames").or_else(|_| ask("--no-renames"))?,
        ))
    }

    /// What `commit` brings to a remote that has `known`. With no name, any remote counts.
    pub fn pushed(
        &self,
        commit: &str,
        remote: Option<&str>,
        known: Option<&str>,
    ) -> Result<Vec<Changed>> {
        let remotes = remote.map_or("--remotes".to_owned(), |name| format!("--remotes={name}/*"));
        let mut walk = self.git(&[
            "rev-list",
            "--boundary",
            "--ignore-missing",
            commit,
            "--not",
            &remotes,
        ]);
        let listed = String::from_utf8(walk.args(known).output()?)?;
        if listed.is_empty() {
            return Ok(Vec::new());
        }
        let mut boundaries = listed.lines().filter_map(|line| line.strip_prefix('-'));
        let Some(first) = boundaries.next() else {
            let added = |(path, object)| Changed {
                path,
                kind: ChangeKind::Added,
                old: None,
                new: Some(object),
            };
            return Ok(self.files_of(commit)?.into_iter().map(added).collect());
        };
        // After a merge, only what differs from every side is new to the remote.
        let mut changed = self.difference(first, commit)?;
        for boundary in boundaries {
            let also: HashSet<_> = self
                .difference(boundary, commit)?
                .into_iter()
                .map(|change| change.path)
                .collect();
            changed.retain(|change| also.contains(&change.path));
        }
        Ok(changed)
    }

    /// The commit that a name stands for, if there is one.
    pub fn commit_named(&self, name: &str) -> Result<Option<String>> {
        let mut git = self.git(&[
            "rev-parse",
            "--quiet",
            "--verify",
            "--end-of-options",
            &format!("{name}^{{commit}}"),
        ]);
        git.line()
            .with_context(|| format!("cannot look up `{name}`"))
    }
}

/// Each record is `:OLD_MODE NEW_MODE OLD_ID NEW_ID STATUS`, then one path, or two for a move.
fn parse_raw(output: &[u8]) -> Vec<Changed> {
    let (mut records, mut changes) = (fields(output), Vec::new());
    while let Some(header) = records.next() {
        let header = String::from_utf8_lossy(&header[1..]);
        let [old_mode, new_mode, old_id, new_id, status] =
            header.split(' ').collect::<Vec<_>>()[..]
        else {
            continue;
        };
        let kinds: &[_] = match status.as_bytes() {
            [b'A', ..] => &[ChangeKind::Added],
            [b'D', ..] => &[ChangeKind::Deleted],
            [b'R', ..] => &[ChangeKind::Deleted, ChangeKind::Modified],
            _ => &[ChangeKind::Modified],
        };
        let mut old = Object::parse(old_mode, old_id);
        for &kind in kinds {
            let (path, old) = (records.next().and_then(RepoPath::from_bytes), old.take());
            let new = Object::parse(new_mode, new_id).filter(|_| kind != ChangeKind::Deleted);
            changes.extend(path.map(|path| Changed {
                path,
                kind,
                old,
                new,
            }));
        }
    }
    changes
}

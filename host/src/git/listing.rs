//! The files of the work tree, the index or a commit.

use std::collections::HashMap;

use anyhow::Result;

use super::command::{fields, spans_between};
use super::{Object, Repository};
use crate::repo_path::RepoPath;
use crate::sync::both;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Listed {
    Tracked(Object, Watch),
    Untracked,
}

/// What git assumes of a tracked file in the work tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Watch {
    Watched,
    /// git has been told not to look, so it may differ without showing.
    Unwatched,
    Unmerged,
}

/// How a tracked file in the work tree differs from the index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unstaged {
    Edited,
    /// After `git add -N`: in the index, but not part of the commit.
    OnlyAnnounced,
}

/// Splits `WORDS<tab>PATH`.
fn words_and_path<const N: usize>(record: &[u8]) -> Option<([&str; N], RepoPath)> {
    let (words, path) = record.split_at(memchr::memchr(b'\t', record)?);
    let text = str::from_utf8(words).ok()?;
    let mut words = spans_between(b' ', words).map(|span| &text[span]);
    Some((
        std::array::from_fn(|_| words.next().unwrap_or_default()),
        RepoPath::from_bytes(&path[1..])?,
    ))
}

impl Repository {
    /// The index, and if wanted the untracked files that are not ignored.
    pub fn files(&self, with_untracked: bool) -> Result<Vec<(RepoPath, Listed)>> {
        if !with_untracked {
            return self.tracked();
        }
        let others = || {
            self.git(&["ls-files", "-z", "--others", "--exclude-standard"])
                .output()
        };
        let (tracked, others) = both(|| self.tracked(), others)?;
        // A nested repository is listed with a final slash, and so is left out here.
        let others = fields(&others).filter_map(RepoPath::from_bytes);
        Ok(others
            .map(|path| (path, Listed::Untracked))
            .chain(tracked)
            .collect())
    }

    fn tracked(&self) -> Result<Vec<(RepoPath, Listed)>> {
        let output = self
            .git(&["ls-files", "-z", "-v", "--stage", "--cached"])
            .output()?;
        let entry = |record: &[u8]| {
            let ([tag, mode, id, stage], path) = words_and_path(record)?;
            let watch = match (tag, stage) {
                ("H", "0") => Watch::Watched,
                (_, "0") => Watch::Unwatched,
                _ => Watch::Unmerged,
            };
            Some((path, Listed::Tracked(Object::parse(mode, id)?, watch)))
        };
        Ok(fields(&output).filter_map(entry).collect())
    }

    /// Among `paths`, or with none, among all. Goes by file stamps, so it may name a file that was only touched.
    pub fn unstaged(&self, paths: &[&RepoPath]) -> Result<HashMap<RepoPath, Unstaged>> {
        let output = self
            .git(&[
                "diff-files",
                "-z",
                "--name-status",
                "--relative",
                "--ignore-submodules",
                "--",
            ])
            .env("GIT_LITERAL_PATHSPECS", "1")
            .args(paths.iter().map(|path| path.to_os_string()))
            .output()?;
        let records: Vec<_> = fields(&output).collect();
        let entry = |record: &[&[u8]]| {
            let kind = if record[0] == b"A" {
                Unstaged::OnlyAnnounced
            } else {
                Unstaged::Edited
            };
            Some((RepoPath::from_bytes(record[1])?, kind))
        };
        Ok(records.chunks_exact(2).filter_map(entry).collect())
    }

    pub fn files_of(&self, commit: &str) -> Result<Vec<(RepoPath, Object)>> {
        let output = self.git(&["ls-tree", "-r", "-z", commit]).output()?;
        let entry = |record: &[u8]| {
            let ([mode, _, id], path) = words_and_path(record)?;
            Some((path, Object::parse(mode, id)?))
        };
        Ok(fields(&output).filter_map(entry).collect())
    }
}

//! Which files a job wants.

use pinfold_checks::FileType;

use super::Patterns;
use crate::repo_path::RepoPath;

/// The tags that say what kind of entry a path is, as against what language it is in.
const KINDS: [&str; 7] = [
    "file",
    "symlink",
    "directory",
    "executable",
    "non-executable",
    "text",
    "binary",
];

#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub files: Option<Patterns>,
    pub exclude: Option<Patterns>,
    pub types: Vec<&'static str>,
}

impl Selection {
    pub fn names_files(&self) -> bool {
        self.files.is_some() || !self.types.is_empty()
    }

    pub fn filters(&self) -> bool {
        self.names_files() || self.exclude.is_some()
    }

    pub fn admits_name(&self, path: &RepoPath) -> bool {
        let matches = |patterns: &Patterns| patterns.matches_file(path.as_str());
        self.files.as_ref().is_none_or(matches) && !self.exclude.as_ref().is_some_and(matches)
    }

    /// Every kind must hold, and one of the languages, since no file is in two.
    pub fn admits_type(&self, file: &FileType<'_>) -> bool {
        let mut languages = self
            .types
            .iter()
            .filter(|tag| !KINDS.contains(tag))
            .peekable();
        let mut kinds = self.types.iter().filter(|tag| KINDS.contains(tag));
        (languages.peek().is_none() || languages.any(|tag| file.has(tag)))
            && kinds.all(|tag| file.has(tag))
    }
}

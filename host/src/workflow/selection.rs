//! Which files a job wants.

use crate::checks::FileType;

use super::{Patterns, Regexes};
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
    pub regexes: Regexes,
    pub types: Vec<&'static str>,
    pub types_and: Vec<&'static str>,
    pub types_or: Vec<&'static str>,
    pub excluded_types: Vec<&'static str>,
    pub source: FileSource,
    pub when_empty: Option<WhenEmpty>,
    /// A built-in takes all that the job selects.
    pub drops_own_filter: bool,
}

/// What a selection is drawn from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum FileSource {
    #[default]
    Event,
    All,
    Staged,
    Pushed,
    /// The lines that this script prints in the sandbox.
    Command(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenEmpty {
    /// Even if the change deletes a file that it would have selected.
    Skip,
    Run,
}

impl Selection {
    pub fn names_files(&self) -> bool {
        self.files.is_some() || !self.regexes.included.is_empty() || self.names_types()
    }

    pub fn names_types(&self) -> bool {
        [&self.types, &self.types_and, &self.types_or]
            .iter()
            .any(|tags| !tags.is_empty())
    }

    pub fn command(&self) -> Option<&str> {
        match &self.source {
            FileSource::Command(script) => Some(script),
            _ => None,
        }
    }

    pub fn filters(&self) -> bool {
        self.names_files()
            || self.exclude.is_some()
            || !self.regexes.is_empty()
            || !self.excluded_types.is_empty()
            || self.source != FileSource::Event
    }

    /// By its globs alone.
    pub fn admits_name(&self, path: &RepoPath) -> bool {
        let matches = |patterns: &Patterns| patterns.matches_file(path.as_str());
        self.files.as_ref().is_none_or(matches) && !self.exclude.as_ref().is_some_and(matches)
    }

    /// Of `types`, every kind must hold, and one of the languages, since no file is in two.
    pub fn admits_type(&self, file: &FileType<'_>) -> bool {
        let mut languages = self
            .types
            .iter()
            .filter(|tag| !KINDS.contains(tag))
            .peekable();
        let mut kinds = self.types.iter().filter(|tag| KINDS.contains(tag));
        (languages.peek().is_none() || languages.any(|tag| file.has(tag)))
            && kinds.all(|tag| file.has(tag))
            && self.types_and.iter().all(|tag| file.has(tag))
            && (self.types_or.is_empty() || self.types_or.iter().any(|tag| file.has(tag)))
            && !self.excluded_types.iter().any(|tag| file.has(tag))
    }
}

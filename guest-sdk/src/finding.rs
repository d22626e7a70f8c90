//! What a handler reports about files.

use serde::{Deserialize, Serialize};

/// How much a finding matters.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// It fails the job.
    Error,
    /// It is shown, and the job may still succeed.
    Warning,
    /// It is only information.
    Note,
}

/// A remark for [`Job::report`](crate::Job::report). pinfold prints it with its source line.
///
/// ```
/// use pinfold_guest::Finding;
///
/// let text = "one\ntwö three\n";
/// let finding = Finding::warning("odd").in_file("a.txt").at_offset(text, text.find("three").unwrap());
/// assert_eq!((finding.line, finding.column), (Some(2), Some(5)));
/// ```
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
#[must_use = "pass it to `Job::report`"]
pub struct Finding {
    /// The file, from the job's working directory.
    pub path: Option<String>,
    /// Counted from 1.
    pub line: Option<usize>,
    /// Counted from 1, in characters.
    pub column: Option<usize>,
    /// How much it matters.
    pub level: Level,
    /// What is wrong.
    pub message: String,
    /// `Some(false)` keeps the source line out of every report.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quote: Option<bool>,
}

impl Finding {
    /// A finding about no file in particular.
    pub fn new(level: Level, message: impl Into<String>) -> Self {
        Self {
            path: None,
            line: None,
            column: None,
            level,
            message: message.into(),
            quote: None,
        }
    }

    /// One that fails the job.
    pub fn error(message: impl Into<String>) -> Self {
        Self::new(Level::Error, message)
    }

    /// One that does not fail the job.
    pub fn warning(message: impl Into<String>) -> Self {
        Self::new(Level::Warning, message)
    }

    /// One that only informs.
    pub fn note(message: impl Into<String>) -> Self {
        Self::new(Level::Note, message)
    }

    /// Names its file.
    pub fn in_file(mut self, path: impl Into<String>) -> Self {
        self.path = Some(path.into());
        self
    }

    /// Names its line, counted from 1.
    pub fn at_line(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// Names its column, counted from 1 in characters.
    pub fn at_column(mut self, column: usize) -> Self {
        self.column = Some(column);
        self
    }

    /// Names the line and column of a byte in `text`, which is the file's content.
    pub fn at_offset(self, text: &str, offset: usize) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let before = before.strip_prefix('\u{feff}').unwrap_or(before);
        let start_of_line = before.rsplit('\n').next().unwrap_or_default();
        self.at_line(before.matches('\n').count() + 1)
            .at_column(start_of_line.chars().count() + 1)
    }

    /// Keeps the source line out of every report, for when it may hold a secret.
    pub fn unquoted(mut self) -> Self {
        self.quote = Some(false);
        self
    }
}

//! What a check reports, and how that reads as one line.

use std::fmt::{self, Display, Write};

use serde::{Deserialize, Serialize};

/// Whether a finding still needs the user.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    /// A problem that is still there.
    Error,
    /// A problem that the check has fixed. A fixed file has exactly one.
    Warning,
}

/// One line of `PINFOLD_FINDINGS`.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Finding {
    /// The file, relative to the root. `None` for the branch or the commit message.
    pub path: Option<String>,
    /// Counted from 1. `None` when the finding is about a whole file.
    pub line: Option<usize>,
    /// Counted from 1, in characters.
    pub column: Option<usize>,
    /// Whether it was fixed.
    pub level: Level,
    /// What is wrong. It may quote the file, but never a secret that the check looks for.
    pub message: String,
}

/// The result of running a check.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Outcome {
    /// In the order of the files.
    pub findings: Vec<Finding>,
}

impl Outcome {
    /// Whether nothing was found and nothing was fixed: exit code 0 rather than 1.
    pub fn passed(&self) -> bool {
        self.findings.is_empty()
    }
}

/// `path:line: message` or `Fixed path: message`, always on one line.
impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let place = Escaped(self.path.as_deref().unwrap_or("commit message"));
        let message = Escaped(&self.message);
        match (self.level, self.line) {
            (Level::Warning, _) => write!(f, "Fixed {place}: {message}"),
            (Level::Error, Some(line)) => write!(f, "{place}:{line}: {message}"),
            (Level::Error, None) if self.path.is_some() => write!(f, "{place}: {message}"),
            (Level::Error, None) => write!(f, "{message}"),
        }
    }
}

/// Text from the repository, which must not start a line or drive the terminal.
struct Escaped<'a>(&'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            if c.is_control() && c != '\t' {
                write!(f, "{}", c.escape_default())
            } else {
                f.write_char(c)
            }
        })
    }
}

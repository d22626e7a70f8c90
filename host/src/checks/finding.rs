//! What a check reports, and how that reads as one line.

use std::fmt::{self, Display, Write};

use crate::sdk::{Finding, Level};

/// The result of running a check.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Outcome {
    /// In the order of the files. An error is still there, and a warning has been fixed: a fixed file
    /// has exactly one. A message may quote the file, but never a secret that the check looks for.
    pub findings: Vec<Finding>,
}

impl Outcome {
    /// Whether nothing was found and nothing was fixed: exit code 0 rather than 1.
    pub fn passed(&self) -> bool {
        self.findings.is_empty()
    }
}

/// `path:line: message` or `Fixed path: message`, always on one line.
pub(crate) struct LogLine<'a>(pub &'a Finding);

impl Display for LogLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self(finding) = self;
        let place = Escaped(finding.path.as_deref().unwrap_or("commit message"));
        let message = Escaped(&finding.message);
        match (finding.level, finding.line) {
            (Level::Warning, _) => write!(f, "Fixed {place}: {message}"),
            (_, Some(line)) => write!(f, "{place}:{line}: {message}"),
            (_, None) if finding.path.is_some() => write!(f, "{place}: {message}"),
            (_, None) => write!(f, "{message}"),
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

//! Faults in a workflow file, kept as data so that all of them can be shown at once.

use std::cell::RefCell;
use std::ops::Range;

use serde::Serialize;

/// Byte offsets in [`SourceFile::text`].
pub type Span = Range<usize>;

#[derive(Debug)]
pub struct SourceFile {
    /// As the user would write it.
    pub name: String,
    pub text: String,
}

impl SourceFile {
    /// The line and column of an offset, both from 1.
    pub fn position(&self, offset: usize) -> (usize, usize) {
        let before = &self.text[..self.text.floor_char_boundary(offset)];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        (
            before.matches('\n').count() + 1,
            before[line_start..].chars().count() + 1,
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Debug)]
pub struct Problem {
    pub severity: Severity,
    pub span: Span,
    pub message: String,
    pub help: String,
}

#[derive(Default)]
pub struct Problems(RefCell<Vec<Problem>>);

impl Problems {
    /// More would not be read, and finding a suggestion for each takes time.
    pub const MOST: usize = 100;

    pub fn error(&self, span: &Span, message: impl Into<String>, help: impl Into<String>) {
        self.add(Severity::Error, span, message.into(), help.into());
    }

    pub fn warning(&self, span: &Span, message: impl Into<String>, help: impl Into<String>) {
        // Half of the room stays free, so that warnings can never crowd out an error.
        if self.0.borrow().len() < Self::MOST / 2 {
            self.add(Severity::Warning, span, message.into(), help.into());
        }
    }

    fn add(&self, severity: Severity, span: &Span, message: String, help: String) {
        // A matrix's table is read once for each cell.
        let is_repeated = self
            .0
            .borrow()
            .iter()
            .any(|earlier| earlier.span == *span && earlier.message == message);
        if !self.is_full() && !is_repeated {
            let span = span.clone();
            self.0.borrow_mut().push(Problem {
                severity,
                span,
                message,
                help,
            });
        }
    }

    pub fn is_full(&self) -> bool {
        self.0.borrow().len() >= Self::MOST
    }

    pub fn has_errors(&self) -> bool {
        self.0
            .borrow()
            .iter()
            .any(|problem| problem.severity == Severity::Error)
    }

    pub fn in_file_order(self) -> Vec<Problem> {
        let mut problems = self.0.into_inner();
        problems.sort_by_key(|problem| problem.span.start);
        problems
    }
}

//! Faults in a workflow file, kept as data so that all of them can be shown at once.

use std::cell::RefCell;
use std::ops::Range;

use serde::Serialize;

/// Byte offsets in [`SourceFile::text`].
pub type Span = Range<usize>;

/// The text of a file, and after it those of the files that it takes in.
#[derive(Debug)]
pub struct SourceFile {
    /// As the user would write it.
    pub name: String,
    pub text: String,
    /// Where each file starts, with its name.
    parts: Vec<(usize, String)>,
}

impl SourceFile {
    pub fn new(name: String) -> Self {
        Self {
            name,
            text: String::new(),
            parts: Vec::new(),
        }
    }

    pub fn append(&mut self, name: String, text: &str) -> Span {
        self.text.extend((!self.parts.is_empty()).then_some('\n'));
        let start = self.text.len();
        self.parts.push((start, name));
        self.text += text;
        start..self.text.len()
    }

    fn part_at(&self, offset: usize) -> (usize, &str) {
        let part = self.parts.iter().rfind(|(start, _)| *start <= offset);
        part.map_or((0, &self.name), |(start, name)| (*start, name))
    }

    /// The names of the files that the first one took in, from the root.
    pub fn further_names(&self) -> Vec<String> {
        self.parts
            .iter()
            .skip(1)
            .map(|(_, name)| name.clone())
            .collect()
    }

    pub fn name_at(&self, offset: usize) -> &str {
        self.part_at(offset).1
    }

    /// The line and column of an offset in its own file, both from 1.
    pub fn position(&self, offset: usize) -> (usize, usize) {
        let before = &self.text[self.part_at(offset).0..self.text.floor_char_boundary(offset)];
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
        if !self.takes_warnings() {
            return;
        }
        let (message, help) = match self.0.borrow().len() + 1 < Self::MOST / 2 {
            true => (message.into(), help.into()),
            false => (
                "this and more warnings follow".to_owned(),
                "they are shown as the others are dealt with".to_owned(),
            ),
        };
        self.add(Severity::Warning, span, message, help);
    }

    /// Half of the room stays free, so that warnings can never crowd out an error.
    pub fn takes_warnings(&self) -> bool {
        self.0.borrow().len() < Self::MOST / 2
    }

    /// Takes those of a text that starts at `offset`.
    pub fn absorb(&self, others: Self, offset: usize) {
        for Problem {
            severity,
            span,
            message,
            help,
        } in others.0.into_inner()
        {
            let report = if severity == Severity::Error {
                Self::error
            } else {
                Self::warning
            };
            report(
                self,
                &(span.start + offset..span.end + offset),
                message,
                help,
            );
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

//! The scanner's way through here-documents.

use super::scanner::{Context, Scanner};
use super::words;
use crate::workflow::Span;

pub struct Document {
    delimiter: String,
    is_literal: bool,
    /// Where the delimiter stands in the body.
    announced_at: Span,
    /// What the delimiter has become there, if it had to lose its quotes.
    unquoted: Option<String>,
}

impl Scanner<'_> {
    pub(super) fn announce_document(&mut self) {
        let after = self.rest[2..]
            .trim_start_matches('-')
            .trim_start_matches([' ', '\t']);
        let word = words::first(after);
        self.copy(self.rest.len() - after.len() + word.len());
        let delimiter = word.replace(['\'', '"', '\\'], "");
        self.documents.push_back(Document {
            is_literal: delimiter != word,
            announced_at: self.body.len() - word.len()..self.body.len(),
            delimiter,
            unquoted: None,
        });
    }

    /// Passes a newline, and then the lines of here-documents in which nothing expands.
    pub(super) fn next_line(&mut self) {
        self.copy(1);
        while let Some(document) = self.documents.front().filter(|_| !self.rest.is_empty()) {
            let is_last = |line: &str| {
                line.trim_start_matches('\t').trim_end_matches('\n') == document.delimiter
            };
            if is_last(self.line()) {
                if let Some(unquoted) = self
                    .documents
                    .pop_front()
                    .and_then(|document| document.unquoted)
                {
                    self.rest = &self.rest[self.line().len()..];
                    self.body += &unquoted;
                }
                self.copy(self.line().len() + 1);
            } else if document.is_literal {
                let lines = self
                    .rest
                    .split_inclusive('\n')
                    .take_while(|line| !is_last(line));
                self.pass_literal_document(lines.map(str::len).sum());
            } else {
                return self.contexts.push(Context::Document);
            }
        }
    }

    /// No reference works in such a document. So if it has expressions, its delimiter loses its
    /// quotes, and all else in it is escaped.
    fn pass_literal_document(&mut self, length: usize) {
        let has_holes = self
            .next_hole()
            .is_some_and(|(distance, _)| distance < length);
        let Some(document) = self.documents.front_mut().filter(|_| has_holes) else {
            return self.copy(length);
        };
        // It keeps its length, since the places of later delimiters are on record.
        let plain = |byte: u8| {
            if words::is_in_a_name(byte.into()) {
                char::from(byte)
            } else {
                '_'
            }
        };
        let unquoted: String = self.body[document.announced_at.clone()]
            .bytes()
            .map(plain)
            .collect();
        self.body
            .replace_range(document.announced_at.clone(), &unquoted);
        document.unquoted = Some(unquoted);
        let left_after = self.rest.len() - length;
        self.contexts.push(Context::Document);
        while self.rest.len() > left_after {
            if let Some((0, hole)) = self.next_hole() {
                self.fill(hole);
            } else {
                self.body
                    .extend(self.rest.starts_with(['\\', '$', '`']).then_some('\\'));
                self.copy(1);
            }
        }
        self.contexts.pop();
    }
}

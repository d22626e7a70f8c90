//! Follows a script's quotes, to put the right form of reference in the place of each placeholder.

use std::collections::VecDeque;

use super::{ARGS, FILES, Slot, VALUE, arithmetic};
use crate::workflow::{Expression, Span, Template};

const PLACEHOLDERS: [(&str, &str); 2] = [("{files}", FILES), ("{args}", ARGS)];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Context {
    Parentheses,
    /// One for each parenthesis of `((…))`, and of those inside it.
    Arithmetic,
    Backticks,
    Double,
    Single,
    /// `$'…'`
    Escaped,
    /// The body of a here-document whose delimiter has no quotes.
    Document,
}

struct Document {
    delimiter: String,
    is_literal: bool,
    /// Where the delimiter stands in the body.
    announced_at: Span,
}

#[derive(Default)]
pub struct Scanner<'a> {
    rest: &'a str,
    length: usize,
    holes: &'a [(Span, Expression)],
    contexts: Vec<Context>,
    /// Here-documents that have been announced and have not ended.
    documents: VecDeque<Document>,
    pub body: String,
    pub arrays: Vec<&'static str>,
    pub slots: Vec<Slot>,
}

impl<'a> Scanner<'a> {
    pub fn scan(template: &'a Template) -> Self {
        let rest = template.source();
        let mut scanner = Self {
            rest,
            length: rest.len(),
            holes: template.holes(),
            ..Self::default()
        };
        while !scanner.rest.is_empty() {
            scanner.advance();
        }
        scanner
    }

    /// The next expression, and how far away it is. Those in comments have been passed over.
    fn next_hole(&self) -> Option<(usize, &'a (Span, Expression))> {
        let at = self.length - self.rest.len();
        let hole = self
            .holes
            .get(self.holes.partition_point(|(span, _)| span.start < at))?;
        Some((hole.0.start - at, hole))
    }

    fn refer_to(&mut self, variable: &str) {
        use Context::{Arithmetic, Backticks, Document, Double, Escaped, Parentheses, Single};
        let (open, close) = match self.contexts.last() {
            Some(Double | Document | Arithmetic) => ("", ""),
            Some(Single) => ("'\"", "\"'"),
            Some(Escaped) => ("'\"", "\"$'"),
            Some(Parentheses | Backticks) | None => ("\"", "\""),
        };
        self.body.extend([open, "${", variable, "}", close]);
    }

    fn fill(&mut self, (span, expression): &(Span, Expression)) {
        self.rest = &self.rest[span.len()..];
        let is_number = self
            .contexts
            .iter()
            .rev()
            .take(8)
            .any(|context| *context == Context::Arithmetic)
            || (self.contexts.last() != Some(&Context::Document)
                && arithmetic::lies_between(&self.body, self.rest));
        self.refer_to(&format!("{VALUE}{}", self.slots.len()));
        self.slots.push(Slot {
            expression: expression.clone(),
            is_number,
        });
    }

    fn advance(&mut self) {
        use Context::{Arithmetic, Backticks, Document, Double, Escaped, Parentheses, Single};
        let context = self.contexts.last().copied();
        match self.next_hole() {
            Some((0, hole)) => return self.fill(hole),
            // A dollar sign must not join the reference that follows it.
            Some((1, _))
                if self.rest.starts_with('$') && !matches!(context, Some(Single | Escaped)) =>
            {
                self.body.push('\\');
                return self.copy(1);
            }
            _ => {}
        }
        if let Some((placeholder, array)) = PLACEHOLDERS
            .into_iter()
            .find(|(placeholder, _)| self.rest.starts_with(placeholder))
        {
            self.rest = &self.rest[placeholder.len()..];
            self.arrays.push(array);
            return self.refer_to(&format!("{array}[@]"));
        }
        match (context, self.rest.as_bytes()) {
            (Some(Single | Escaped), [b'\'', ..])
            | (Some(Double), [b'"', ..])
            | (Some(Backticks), [b'`', ..])
            | (Some(Parentheses | Arithmetic), [b')', ..]) => {
                self.contexts.pop();
                self.copy(1);
            }
            (Some(Single), _) => self.copy(1),
            (_, [b'\\', ..]) => self.copy(2),
            (Some(Escaped), _) => self.copy(1),
            // `${files}` is the script's own variable.
            (_, [b'$', b'{', ..]) => self.copy(2),
            (_, [b'$', b'(', b'(', ..]) => self.enter(Arithmetic, 2),
            (_, [b'$', b'(', ..]) => self.enter(Parentheses, 2),
            (_, [b'`', ..]) => self.enter(Backticks, 1),
            (Some(Document), [b'\n', ..]) => {
                self.contexts.pop();
                self.next_line();
            }
            (Some(Double | Document), _) => self.copy(1),
            (_, [b'\n', ..]) => self.next_line(),
            (_, [b'$', b'\'', ..]) => self.enter(Escaped, 2),
            (_, [b'\'', ..]) => self.enter(Single, 1),
            (_, [b'"', ..]) => self.enter(Double, 1),
            (Some(Arithmetic), [b'(', ..]) | (_, [b'(', b'(', ..]) => self.enter(Arithmetic, 1),
            (Some(Arithmetic), _) => self.copy(1),
            (_, [b'(', ..]) => self.enter(Parentheses, 1),
            (_, [b'#', ..]) if self.is_at_word_start() => self.copy(self.line().len()),
            (_, [b'<', b'<', b'<', ..]) => self.copy(3),
            (_, [b'<', b'<', ..]) => self.announce_document(),
            _ => self.copy(1),
        }
    }

    fn copy(&mut self, bytes: usize) {
        let (copied, rest) = self.rest.split_at(self.rest.ceil_char_boundary(bytes));
        self.body.push_str(copied);
        self.rest = rest;
    }

    fn enter(&mut self, context: Context, bytes: usize) {
        self.contexts.push(context);
        self.copy(bytes);
    }

    fn line(&self) -> &str {
        self.rest.split('\n').next().unwrap_or_default()
    }

    fn is_at_word_start(&self) -> bool {
        self.body.is_empty() || self.body.ends_with([' ', '\t', '\n', ';', '&', '|', '('])
    }

    fn announce_document(&mut self) {
        let after = self.rest[2..]
            .trim_start_matches('-')
            .trim_start_matches([' ', '\t']);
        let word = after
            .split([' ', '\t', '\n', ';', '&', '|', '<', '>', ')'])
            .next()
            .unwrap_or_default();
        self.copy(self.rest.len() - after.len() + word.len());
        let delimiter = word.replace(['\'', '"', '\\'], "");
        self.documents.push_back(Document {
            is_literal: delimiter != word,
            announced_at: self.body.len() - word.len()..self.body.len(),
            delimiter,
        });
    }

    /// Passes a newline, and then the lines of here-documents in which nothing expands.
    fn next_line(&mut self) {
        self.copy(1);
        while let Some(document) = self.documents.front().filter(|_| !self.rest.is_empty()) {
            let is_last = |line: &str| {
                line.trim_start_matches('\t').trim_end_matches('\n') == document.delimiter
            };
            if is_last(self.line()) {
                self.documents.pop_front();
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
        let Some(Document {
            delimiter,
            announced_at,
            ..
        }) = self.documents.front().filter(|_| has_holes)
        else {
            return self.copy(length);
        };
        let padded = delimiter.clone() + &" ".repeat(announced_at.len() - delimiter.len());
        self.body.replace_range(announced_at.clone(), &padded);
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

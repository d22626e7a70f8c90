//! Follows a script's quotes, to put the right form of reference in the place of each placeholder.

use std::collections::VecDeque;

use super::documents::Document;
use super::{ARGS, FILES, Slot, VALUE, words};
use crate::workflow::{Expression, Span, Template};

const PLACEHOLDERS: [(&str, &str); 2] = [("{files}", FILES), ("{args}", ARGS)];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Context {
    Parentheses,
    /// One for each parenthesis of `((…))`, and of those inside it.
    Arithmetic,
    /// The brackets of an array's element, or of `$[…]`.
    Subscript,
    /// `${…}`. It is quoted if double quotes around it hold inside too, as they do for a default.
    Expansion {
        is_quoted: bool,
    },
    /// The rest of `${name:…}`.
    Offset,
    /// From `case` to `esac`, where a `)` ends a pattern.
    Case,
    Backticks,
    Double,
    Single,
    /// `$'…'`
    Escaped,
    /// The body of a here-document whose delimiter has no quotes.
    Document,
}

#[derive(Default)]
pub struct Scanner<'a> {
    pub(super) rest: &'a str,
    length: usize,
    holes: &'a [(Span, Expression)],
    pub(super) contexts: Vec<Context>,
    /// Here-documents that have been announced and have not ended.
    pub(super) documents: VecDeque<Document>,
    /// Where the current command starts in the body, and those that it is a part of.
    command: usize,
    outer_commands: Vec<usize>,
    /// Inside `[[ … ]]`.
    is_in_test: bool,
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
    pub(super) fn next_hole(&self) -> Option<(usize, &'a (Span, Expression))> {
        let at = self.length - self.rest.len();
        let hole = self
            .holes
            .get(self.holes.partition_point(|(span, _)| span.start < at))?;
        Some((hole.0.start - at, hole))
    }

    fn refer_to(&mut self, variable: &str) {
        use Context::{Arithmetic, Document, Double, Escaped, Offset, Single, Subscript};
        let (open, close) = match self.contexts.last() {
            Some(
                Double
                | Document
                | Arithmetic
                | Subscript
                | Offset
                | Context::Expansion { is_quoted: true },
            ) => ("", ""),
            Some(Single) => ("'\"", "\"'"),
            Some(Escaped) => ("'\"", "\"$'"),
            _ => ("\"", "\""),
        };
        self.body.extend([open, "${", variable, "}", close]);
    }

    pub(super) fn fill(&mut self, (span, expression): &(Span, Expression)) {
        self.rest = &self.rest[span.len()..];
        let mut around = self.contexts.iter().rev().take(64);
        let is_number = around.any(|context| {
            matches!(
                context,
                Context::Arithmetic | Context::Subscript | Context::Offset
            )
        }) || (self.is_in_test
            && words::is_compared_as_a_number(&self.body, self.rest))
            || (self.contexts.last() != Some(&Context::Document)
                && words::assigns_numbers(&self.body[self.command..]));
        self.refer_to(&format!("{VALUE}{}", self.slots.len()));
        self.slots.push(Slot {
            expression: expression.clone(),
            is_number,
        });
    }

    fn advance(&mut self) {
        use Context::{
            Arithmetic, Backticks, Document, Double, Escaped, Expansion, Offset, Parentheses,
            Single, Subscript,
        };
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
        if let Some([digit @ b'1'..=b'9', b'}', ..]) =
            self.rest.strip_prefix("{args.").map(str::as_bytes)
        {
            self.rest = &self.rest["{args.1}".len()..];
            self.arrays.push(ARGS);
            return self.refer_to(&format!("{ARGS}[{}]", digit - b'1'));
        }
        match (context, self.rest.as_bytes()) {
            (Some(Single | Escaped), [b'\'', ..])
            | (Some(Double), [b'"', ..])
            | (Some(Backticks), [b'`', ..])
            | (Some(Expansion { .. } | Offset), [b'}', ..])
            | (Some(Parentheses | Arithmetic), [b')', ..]) => self.leave(),
            (Some(Subscript), [b']', ..]) => {
                self.leave();
                self.read_operator();
            }
            (Some(Single), _) => self.copy(1),
            (_, [b'\\', ..]) => self.copy(2),
            (Some(Escaped), _) => self.copy(1),
            (_, [b'$', b'{', ..]) => self.enter_expansion(),
            (_, [b'$', b'[', ..]) => self.enter(Subscript, 2),
            (_, [b'$', b'(', b'(', ..]) => self.enter(Arithmetic, 2),
            (_, [b'$', b'(', ..]) => self.enter(Parentheses, 2),
            (_, [b'`', ..]) => self.enter(Backticks, 1),
            (Some(Document), [b'\n', ..]) => {
                self.contexts.pop();
                self.next_line();
            }
            (Some(Double | Document), _) | (Some(Expansion { is_quoted: true }), [b'\'', ..]) => {
                self.copy(1)
            }
            (_, [b'$', b'\'', ..]) => self.enter(Escaped, 2),
            (_, [b'\'', ..]) => self.enter(Single, 1),
            (_, [b'"', ..]) => self.enter(Double, 1),
            (Some(Arithmetic), [b'(', ..]) => self.enter(Arithmetic, 1),
            (Some(Subscript), [b'[', ..]) => self.enter(Subscript, 1),
            (Some(Arithmetic | Subscript | Expansion { .. } | Offset), _) => self.copy(1),
            _ => self.advance_in_command(),
        }
    }

    /// Outside all quotes and expansions.
    fn advance_in_command(&mut self) {
        let is_at_word_start = words::is_at_word_start(&self.body);
        let is_word = |word| is_at_word_start && words::starts_with_word(self.rest, word);
        let is_keyword = |word| {
            is_word(word)
                && words::of_command(&self.body[self.command..])
                    .next()
                    .is_none()
        };
        match self.rest.as_bytes() {
            [b'\n', ..] => {
                self.next_line();
                self.command = self.body.len();
            }
            [b';' | b'&' | b'|' | b')', ..] => {
                self.copy(1);
                self.command = self.body.len();
            }
            [b'(', b'(', ..] => self.enter(Context::Arithmetic, 1),
            [b'(', ..] => self.enter(Context::Parentheses, 1),
            [b'#', ..] if is_at_word_start => self.copy(self.line().len()),
            [b'<', b'<', b'<', ..] => self.copy(3),
            [b'<', b'<', ..] => self.announce_document(),
            _ if is_word("[[") || is_word("]]") => {
                self.is_in_test = is_word("[[");
                self.copy(2);
            }
            [b'[', ..] if words::opens_an_assigned_subscript(&self.body, self.rest) => {
                self.enter(Context::Subscript, 1)
            }
            _ if is_keyword("case") => self.enter(Context::Case, 4),
            _ if is_keyword("esac") && self.contexts.last() == Some(&Context::Case) => self.leave(),
            _ => self.copy(
                self.rest
                    .bytes()
                    .take_while(u8::is_ascii_alphanumeric)
                    .count()
                    .max(1),
            ),
        }
    }

    /// `${files}` is the script's own variable, and no placeholder.
    fn enter_expansion(&mut self) {
        let is_quoted = matches!(
            self.contexts.last(),
            Some(Context::Double | Context::Document | Context::Expansion { is_quoted: true })
        );
        let name = self.rest[2..]
            .trim_start_matches(['#', '!', '@', '*'])
            .trim_start_matches(words::is_in_a_name);
        self.enter(
            Context::Expansion { is_quoted },
            self.rest.len() - name.len(),
        );
        match self.rest.starts_with('[') {
            true => self.enter(Context::Subscript, 1),
            false => self.read_operator(),
        }
    }

    /// After an expansion's name, or its subscript.
    fn read_operator(&mut self) {
        let gives_a_default = self
            .rest
            .trim_start_matches(':')
            .starts_with(['-', '=', '+', '?']);
        if let Some(context @ Context::Expansion { .. }) =
            self.contexts.last_mut().filter(|_| !gives_a_default)
        {
            *context = if self.rest.starts_with(':') {
                Context::Offset
            } else {
                Context::Expansion { is_quoted: false }
            };
        }
    }

    pub(super) fn copy(&mut self, bytes: usize) {
        let (copied, rest) = self.rest.split_at(self.rest.ceil_char_boundary(bytes));
        self.body.push_str(copied);
        self.rest = rest;
    }

    fn enter(&mut self, context: Context, bytes: usize) {
        self.contexts.push(context);
        self.copy(bytes);
        if matches!(context, Context::Parentheses | Context::Backticks) {
            self.outer_commands
                .push(std::mem::replace(&mut self.command, self.body.len()));
        }
    }

    fn leave(&mut self) {
        if let Some(Context::Parentheses | Context::Backticks) = self.contexts.pop() {
            self.command = self.outer_commands.pop().unwrap_or_default();
        }
        self.copy(1);
    }

    pub(super) fn line(&self) -> &str {
        self.rest.split('\n').next().unwrap_or_default()
    }
}

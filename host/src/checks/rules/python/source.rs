//! Decodes and parses Python with Ruff's parser, safely on hostile input.
//!
//! The parser bounds its own recursion, but it builds `a + b + …` and `a.b.c…` in a loop, into a
//! tree as deep as the chain is long. Walking that tree is bounded here. Dropping it cannot be, so
//! natively the work gets a stack that is large enough for any tree of the file's size.

use std::borrow::Cow;

use ruff_python_ast::token::Tokens;
use ruff_python_ast::visitor::{self, Visitor};
use ruff_python_ast::{Expr, ModModule, Pattern, PySourceType, PythonVersion, Stmt};
use ruff_python_parser::{ParseErrorType, ParseOptions, Parsed, parse_unchecked};
use ruff_text_size::{Ranged, TextSize};

use crate::checks::encoding::Declared;
use crate::checks::rule::{Problem, Verdict};
use crate::checks::{stack, text};

const MAX_SIZE: usize = 8 << 20;
const MAX_EXPRESSION_DEPTH: usize = 1000;

/// A parsed file, which may have syntax errors.
pub struct Source<'a> {
    /// Without its byte-order mark.
    pub text: &'a str,
    parsed: Parsed<ModModule>,
}

impl Source<'_> {
    /// The statements, if the file is valid in the newest Python.
    pub fn statements(&self) -> Result<&[Stmt], Problem> {
        // Python finds a repeated keyword argument only when it compiles, not when it parses.
        self.first_error(|error| {
            !matches!(error, ParseErrorType::DuplicateKeywordArgumentError(_))
        })?;
        match self.parsed.unsupported_syntax_errors().first() {
            Some(error) => Err(Problem::at(
                self.text,
                error.range.start().into(),
                error.to_string(),
            )),
            None => Ok(self.parsed.suite()),
        }
    }

    /// The tokens, if the file splits into them. It need not parse.
    pub fn tokens(&self) -> Result<&Tokens, Problem> {
        self.first_error(|error| {
            matches!(
                error,
                ParseErrorType::Lexical(_) | ParseErrorType::RecursionLimitExceeded
            )
        })?;
        Ok(self.parsed.tokens())
    }

    fn first_error(&self, counts: impl Fn(&ParseErrorType) -> bool) -> Result<(), Problem> {
        match self
            .parsed
            .errors()
            .iter()
            .find(|error| counts(&error.error))
        {
            Some(error) => {
                let message = format!("syntax error: {}", text::excerpt(error.error.to_string()));
                Err(Problem::at(
                    self.text,
                    error.location.start().into(),
                    message,
                ))
            }
            None => Ok(()),
        }
    }
}

pub type Judge<'a> = &'a (dyn Fn(&Source) -> Result<Verdict, Problem> + Sync);

pub fn judge(content: &[u8], judge: Judge) -> Result<Verdict, Problem> {
    if content.len() > MAX_SIZE {
        return Err(Problem::in_file(format!(
            "is over the limit of {} MiB for Python; exclude it",
            MAX_SIZE >> 20
        )));
    }
    let text = decode(content)?;
    if let Some(offset) = text.find('\0') {
        return Err(Problem::at(
            &*text,
            offset,
            "Python source cannot hold a NUL",
        ));
    }
    // Sized for an unoptimised build.
    stack::with_room((16 << 20) + text.len() * 128, || {
        let options =
            ParseOptions::from(PySourceType::Python).with_target_version(PythonVersion::PY315);
        let parsed = parse_unchecked(&text, options).try_into_module();
        let parsed = parsed.ok_or_else(|| Problem::in_file("is not a module"))?;
        let mut gauge = DepthGauge::default();
        gauge.visit_body(parsed.suite());
        let Some(offset) = gauge.too_deep_at else {
            return judge(&Source {
                text: &text,
                parsed,
            });
        };
        // The guest's stack is fixed, and its memory goes when it exits.
        if cfg!(target_family = "wasm") {
            std::mem::forget(parsed);
        }
        let message = format!("the expression is more than {MAX_EXPRESSION_DEPTH} levels deep");
        Err(Problem::at(&*text, offset.into(), message))
    })
}

fn decode(content: &[u8]) -> Result<Cow<'_, str>, Problem> {
    let (bom, body) = text::split_bom(content);
    let encoding = match declared_encoding(body) {
        None => Declared::Utf8,
        Some(name) => Declared::named(name)
            .filter(|&named| bom.is_empty() || named == Declared::Utf8)
            .ok_or_else(|| {
                Problem::on_line(
                    1,
                    format!(
                        "the encoding `{}` is unknown or not this file's",
                        text::excerpt(name)
                    ),
                )
            })?,
    };
    encoding.decode(content)
}

/// The name after `coding:` or `coding=` in a comment in the first two lines (PEP 263).
fn declared_encoding(content: &[u8]) -> Option<&str> {
    let opening = text::lines(content).take(2).map(text::trim_start);
    opening
        .take_while(|line| matches!(line, [] | [b'#', ..]))
        .find_map(|line| {
            memchr::memmem::find_iter(line, "coding").find_map(|offset| {
                let [b':' | b'=', rest @ ..] = &line[offset + "coding".len()..] else {
                    return None;
                };
                let mut words = text::trim_start(rest)
                    .split(|byte| !byte.is_ascii_alphanumeric() && !b"-_.".contains(byte));
                str::from_utf8(words.next()?)
                    .ok()
                    .filter(|name| !name.is_empty())
            })
        })
}

#[derive(Default)]
struct DepthGauge {
    depth: usize,
    too_deep_at: Option<TextSize>,
}

impl DepthGauge {
    fn descend(&mut self, node: impl Ranged, walk: impl FnOnce(&mut Self)) {
        if self.depth == MAX_EXPRESSION_DEPTH {
            self.too_deep_at.get_or_insert(node.start());
            return;
        }
        self.depth += 1;
        walk(self);
        self.depth -= 1;
    }
}

impl<'a> Visitor<'a> for DepthGauge {
    fn visit_expr(&mut self, expression: &'a Expr) {
        self.descend(expression, |gauge| visitor::walk_expr(gauge, expression));
    }

    fn visit_pattern(&mut self, pattern: &'a Pattern) {
        self.descend(pattern, |gauge| visitor::walk_pattern(gauge, pattern));
    }
}

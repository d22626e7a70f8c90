//! The checks on Python source.

mod source;

use ruff_python_ast::token::TokenKind;
use ruff_python_ast::visitor::source_order::{self, SourceOrderVisitor};
use ruff_python_ast::{Expr, ExprCall, Stmt};
use ruff_text_size::{Ranged, TextSize};

use crate::checks::options::{OptionError, Options};
use crate::checks::rule::{Problem, Rule, Verdict};
use crate::checks::text::{self, LineCounter};
use source::Source;

const DEBUGGERS: [&str; 10] = [
    "bpdb",
    "ipdb",
    "pdb",
    "pdbr",
    "pudb",
    "pydevd_pycharm",
    "q",
    "rdb",
    "rpdb",
    "wdb",
];

const LITERALS: [(&str, &str); 7] = [
    ("complex", "0j"),
    ("dict", "{}"),
    ("float", "0.0"),
    ("int", "0"),
    ("list", "[]"),
    ("str", "''"),
    ("tuple", "()"),
];

fn reader(judge: impl Fn(&Source) -> Result<Verdict, Problem> + Send + Sync + 'static) -> Rule {
    Rule::reader(move |_, content| source::judge(content, &judge))
}

pub fn syntax() -> Rule {
    reader(|source| source.statements().map(|_| Verdict::Clean))
}

/// What a walk over the tree found, and where.
type Found = Vec<(TextSize, String)>;

fn report(source: &Source, found: Found) -> Verdict {
    let mut lines = LineCounter::new(source.text.as_bytes());
    found
        .into_iter()
        .map(|(offset, message)| Problem::on_line(lines.line_at(offset.into()), message))
        .collect()
}

fn called_name(call: &ExprCall) -> Option<&str> {
    call.func.as_name_expr().map(|name| name.id.as_str())
}

pub fn debug_statements() -> Rule {
    reader(|source| {
        let mut finder = DebuggerFinder(Found::new());
        finder.visit_body(source.statements()?);
        Ok(report(source, finder.0))
    })
}

struct DebuggerFinder(Found);

impl<'a> SourceOrderVisitor<'a> for DebuggerFinder {
    fn visit_stmt(&mut self, statement: &'a Stmt) {
        let modules: Vec<_> = match statement {
            Stmt::Import(import) => import.names.iter().map(|alias| &alias.name).collect(),
            Stmt::ImportFrom(import) => import.module.iter().collect(),
            _ => return source_order::walk_stmt(self, statement),
        };
        for module in modules
            .into_iter()
            .filter(|module| DEBUGGERS.contains(&module.as_str()))
        {
            self.0.push((
                statement.start(),
                format!("imports the debugger `{module}`"),
            ));
        }
    }

    fn visit_expr(&mut self, expression: &'a Expr) {
        if expression.as_call_expr().and_then(called_name) == Some("breakpoint") {
            self.0
                .push((expression.start(), "calls `breakpoint()`".to_owned()));
        }
        source_order::walk_expr(self, expression);
    }
}

pub fn builtin_literals(options: &Options) -> Result<Rule, OptionError> {
    let (allowed, forbidden) = (
        options.choice("allow-dict-kwargs"),
        options.flag("no-allow-dict-kwargs"),
    );
    if allowed == Some(true) && forbidden {
        return Err(OptionError::invalid(
            "no-allow-dict-kwargs",
            "cannot be combined with `allow-dict-kwargs`",
        ));
    }
    let allow_dict_keywords = allowed.unwrap_or(!forbidden);
    let ignored = options.comma_list("ignore");
    Ok(reader(move |source| {
        let mut finder = ConstructorFinder {
            ignored: &ignored,
            allow_dict_keywords,
            found: Found::new(),
        };
        finder.visit_body(source.statements()?);
        Ok(report(source, finder.found))
    }))
}

struct ConstructorFinder<'a> {
    ignored: &'a [String],
    allow_dict_keywords: bool,
    found: Found,
}

impl<'a> SourceOrderVisitor<'a> for ConstructorFinder<'_> {
    fn visit_expr(&mut self, expression: &'a Expr) {
        // pre-commit-hooks does not look inside a call, and files that passed must still pass.
        let Expr::Call(call) = expression else {
            return source_order::walk_expr(self, expression);
        };
        let Some((name, literal)) = LITERALS
            .into_iter()
            .find(|&(name, _)| called_name(call) == Some(name))
        else {
            return;
        };
        let has_allowed_keywords =
            name == "dict" && self.allow_dict_keywords && !call.arguments.keywords.is_empty();
        if call.arguments.args.is_empty()
            && !has_allowed_keywords
            && !self.ignored.iter().any(|own| own == name)
        {
            self.found.push((
                expression.start(),
                format!("write `{literal}` in place of `{name}()`"),
            ));
        }
    }
}

/// Any string in the first column counts as a module docstring.
pub fn docstring_first() -> Rule {
    reader(|source| {
        let bytes = source.text.as_bytes();
        let (mut seen_docstring, mut seen_code) = (false, false);
        for token in source.tokens()? {
            let offset = token.start().into();
            match token.kind() {
                TokenKind::Comment | TokenKind::Newline | TokenKind::NonLogicalNewline => {}
                TokenKind::String if matches!(bytes[..offset], [] | [.., b'\n']) => {
                    if seen_docstring {
                        return Err(Problem::at(bytes, offset, "a second module docstring"));
                    }
                    if seen_code {
                        return Err(Problem::at(
                            bytes,
                            offset,
                            "the module docstring comes after code",
                        ));
                    }
                    seen_docstring = true;
                }
                _ => seen_code = true,
            }
        }
        Ok(Verdict::Clean)
    })
}

/// Leaves f-strings and t-strings alone, with all that is in them: before Python 3.12 a string
/// inside one may not use its quote.
pub fn single_quotes() -> Rule {
    Rule::fixer(|_, content| {
        let (bom, body) = text::split_bom(content);
        if !text::is_editable(content) || str::from_utf8(body).is_err() {
            return Ok(Verdict::Clean);
        }
        source::judge(content, &|source| {
            // Offsets hold for the file only if no declared encoding changed the text.
            if source.text.as_bytes() != body {
                return Ok(Verdict::Clean);
            }
            let mut fixed = content.to_vec();
            let mut open_interpolations = 0_usize;
            for token in source.tokens()? {
                match token.kind() {
                    TokenKind::FStringStart | TokenKind::TStringStart => open_interpolations += 1,
                    TokenKind::FStringEnd | TokenKind::TStringEnd => {
                        open_interpolations = open_interpolations.saturating_sub(1);
                    }
                    TokenKind::String if open_interpolations == 0 => {
                        requote(&mut fixed[bom.len()..][token.start().into()..token.end().into()]);
                    }
                    _ => {}
                }
            }
            Ok(Verdict::rewrite(
                content,
                fixed,
                "changed double quotes to single",
            ))
        })
    })
}

fn requote(literal: &mut [u8]) {
    let prefix = literal
        .iter()
        .take_while(|byte| byte.is_ascii_alphabetic())
        .count();
    if let [opening @ b'"', inside @ .., closing @ b'"'] = &mut literal[prefix..]
        && !inside.iter().any(|byte| matches!(byte, b'"' | b'\''))
    {
        (*opening, *closing) = (b'\'', b'\'');
    }
}

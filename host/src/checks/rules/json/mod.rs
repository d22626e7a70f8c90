//! The JSON checks. They have their own parser because they must agree with Python's `json` on
//! `NaN`, huge numbers and lone surrogates, and must see repeated keys.

mod format;
mod parse;
mod string;

use crate::checks::options::{OptionError, Options};
use crate::checks::rule::{Problem, Rule, Verdict};
use crate::checks::{encoding, text};
use format::Layout;

const MAX_INDENT: usize = 64;

pub fn syntax() -> Rule {
    Rule::reader(|_, content| match encoding::wide(content) {
        Some(decoded) => parse::validate(&decoded?),
        None => parse::validate(encoding::utf8(text::split_bom(content).1)?),
    })
}

pub fn layout(options: &Options) -> Result<Rule, OptionError> {
    let layout = Layout {
        indent: indent(options.single("indent").unwrap_or("2"))?,
        ascii_only: !options.flag("no-ensure-ascii"),
        sort_keys: !options.flag("no-sort-keys"),
        top_keys: options.comma_list("top-keys"),
    };
    let autofix = options.flag("autofix");
    let judge = move |_: &str, content: &[u8]| {
        // The kind of line ending is another check's business.
        let current = text::with_lf_endings(encoding::utf8(content)?);
        let wanted = layout.format(&parse::parse(&current)?)?;
        if wanted == current {
            return Ok(Verdict::Clean);
        }
        if autofix {
            return Ok(Verdict::Rewrite(wanted.into_bytes(), "formatted the JSON"));
        }
        let offset = text::common_prefix(current.as_bytes(), wanted.as_bytes());
        let (line, _) = text::position(current.as_bytes(), offset);
        let message = match wanted.lines().nth(line - 1) {
            Some(expected) => format!("not formatted: expected `{}`", text::excerpt(expected)),
            None => "not formatted: expected the end of the file".to_owned(),
        };
        Err(Problem::on_line(line, message))
    };
    Ok(if autofix {
        Rule::fixer(judge)
    } else {
        Rule::reader(judge)
    })
}

/// A count of spaces, or the text of one level, which must leave the file JSON.
fn indent(given: &str) -> Result<String, OptionError> {
    match given.trim().parse::<usize>() {
        Ok(count @ ..=MAX_INDENT) => Ok(" ".repeat(count)),
        _ if given.len() <= MAX_INDENT && given.chars().all(|c| c == ' ' || c == '\t') => {
            Ok(given.to_owned())
        }
        _ => Err(OptionError::invalid(
            "indent",
            format!("must be a number up to {MAX_INDENT}, or a string of spaces and tabs"),
        )),
    }
}

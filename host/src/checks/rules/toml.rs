//! Checks TOML with the `toml` crate.

use toml::de::{DeTable, DeValue};

use crate::checks::rule::{Problem, Rule};
use crate::checks::{encoding, stack, text};

/// The crate allows 80 nested inline tables and 80 parts in a key, and the two multiply.
const STACK_SIZE: usize = 16 << 20;
const BRACES_FOR_ANY_STACK: usize = 4;

pub fn syntax() -> Rule {
    Rule::reader(|_, content| {
        // The crate would skip it, but Python's tomllib, which reads pyproject.toml, does not.
        if content.starts_with(text::UTF8_BOM) {
            return Err(Problem::on_line(
                1,
                "TOML may not start with a byte-order mark",
            ));
        }
        let source = encoding::utf8(content)?;
        match memchr::memchr_iter(b'{', content).nth(BRACES_FOR_ANY_STACK) {
            Some(_) => stack::with_room(STACK_SIZE, || check(source)),
            None => check(source),
        }
    })
}

fn check(source: &str) -> Result<(), Problem> {
    let table = DeTable::parse(source).map_err(|error| match error.span() {
        Some(span) => Problem::at(source, span.start, error.message()),
        None => Problem::in_file(error.message()),
    })?;
    // The parser leaves the digits of a number to whoever converts it.
    let mut pending: Vec<_> = table
        .into_inner()
        .into_iter()
        .map(|(_, value)| value)
        .collect();
    let mut first_invalid = None;
    while let Some(value) = pending.pop() {
        let offset = value.span().start;
        match value.into_inner() {
            DeValue::Table(table) => pending.extend(table.into_iter().map(|(_, value)| value)),
            DeValue::Array(items) => pending.extend(items),
            scalar if is_valid(&scalar) => {}
            _ => first_invalid = Some(offset.min(first_invalid.unwrap_or(offset))),
        }
    }
    first_invalid.map_or(Ok(()), |offset| {
        Err(Problem::at(source, offset, "invalid number"))
    })
}

/// An integer may be of any size, as in Python.
fn is_valid(scalar: &DeValue) -> bool {
    match scalar {
        DeValue::Integer(integer) => {
            let digits = integer
                .as_str()
                .strip_prefix(['+', '-'])
                .unwrap_or(integer.as_str());
            !digits.is_empty() && digits.chars().all(|c| c.is_digit(integer.radix()))
        }
        DeValue::Float(float) => float.as_str().parse::<f64>().is_ok(),
        _ => true,
    }
}

//! Parses TOML into the tree that readers work on.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::node::{Entry, Node, Value, syntax_help};
use crate::workflow::Problems;

/// Returns nothing after a syntax error, since checks on a garbled tree would only add noise.
pub fn parse(text: &str, problems: &Problems) -> Option<Node> {
    let (table, errors) = DeTable::parse_recoverable(text);
    let mut is_whole = true;
    let mut last_line = None;
    for error in errors.iter().take(Problems::MOST) {
        let span = error.span().unwrap_or(0..0);
        let (before, written) = (text.get(..span.start), text.get(span.clone()));
        let line = before.and_then(|before| before.rfind('\n'));
        if last_line.replace(line) == Some(line) {
            continue;
        }
        if error.message().starts_with("duplicate key") {
            let message = format!("duplicate name `{}`", written.unwrap_or_default());
            problems.error(
                &span,
                message,
                "it is defined earlier; rename or remove one of the two",
            );
        } else {
            is_whole = false;
            let message = format!("invalid TOML: {}", error.message());
            problems.error(
                &span,
                message,
                syntax_help(
                    text,
                    span.start,
                    "text goes in quotes, and each key on a line of its own",
                ),
            );
        }
    }
    is_whole.then(|| Node {
        span: 0..0,
        value: from_table(table.into_inner(), text),
    })
}

fn from_table(table: DeTable<'_>, text: &str) -> Value {
    let entries = table.into_iter().map(|(key, value)| Entry {
        key_span: key.span(),
        key: key.into_inner().into_owned(),
        node: from_value(value, text),
    });
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_key(|entry| entry.key_span.start);
    Value::Table(entries)
}

// The parser limits nesting, and with it this recursion.
fn from_value(value: Spanned<DeValue<'_>>, text: &str) -> Node {
    let span = value.span();
    let as_written = || Value::Literal(text.get(span.clone()).unwrap_or_default().to_owned());
    let value = match value.into_inner() {
        DeValue::String(string) => Value::Text(string.into_owned()),
        DeValue::Integer(integer) => i64::from_str_radix(integer.as_str(), integer.radix())
            .map_or_else(|_| as_written(), Value::Integer),
        DeValue::Boolean(flag) => Value::Flag(flag),
        DeValue::Float(_) | DeValue::Datetime(_) => as_written(),
        DeValue::Array(items) => Value::List(
            items
                .into_iter()
                .map(|item| from_value(item, text))
                .collect(),
        ),
        DeValue::Table(table) => from_table(table, text),
    };
    Node { span, value }
}

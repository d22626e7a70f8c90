//! Reads `[inputs]`.

use serde_json::Value;

use crate::formats::node::Item;
use crate::workflow::{Input, InputKind, Inputs};

const KINDS: [(&str, InputKind); 3] = [
    ("string", InputKind::String),
    ("number", InputKind::Number),
    ("boolean", InputKind::Boolean),
];

pub fn read(table: Item<'_>) -> Inputs {
    Inputs(
        table
            .entries()
            .map(|item| (item.key.to_owned(), input(item)))
            .collect(),
    )
}

/// A plain value is short for an input with that default.
fn input(item: Item<'_>) -> Input {
    let [kind, default, required, description] = match item.is_table() {
        true => item.fields(|fields| {
            ["type", "default", "required", "description"].map(|key| fields.get(key))
        }),
        false => [None, Some(item), None, None],
    };
    let written = default
        .filter(|default| default.scalar().is_some())
        .map(|default| (default, default.json()));
    let kind = kind
        .and_then(|kind| kind.choice(&KINDS))
        .unwrap_or(match written {
            Some((_, Value::Bool(_))) => InputKind::Boolean,
            Some((_, Value::Number(_))) => InputKind::Number,
            _ => InputKind::String,
        });
    let default = written.and_then(|(item, value)| {
        let value = kind.read(&value);
        if value.is_none() {
            item.error(
                format!("this default is not a {kind}"),
                "change it, or the input's `type`",
            );
        }
        value
    });
    Input {
        kind,
        default: default.unwrap_or_default(),
        is_required: required.and_then(Item::flag).unwrap_or(false),
        description: description.and_then(Item::scalar),
    }
}

//! Reads `uses` and `with`.

use std::sync::Arc;

use pinfold_checks::{LookupError, OptionError, builtins, lookup};
use serde_json::{Map, Value as Json};

use super::plain_text;
use crate::formats::node::{Item, Value, suggestion};
use crate::workflow::{Action, Builtin};

pub fn read(uses: Item<'_>, with: Option<Item<'_>>) -> Option<Action> {
    let written = uses.text()?;
    let Some(id) = written.strip_prefix("builtin:") else {
        uses.error(
            format!("`{written}` is not a built-in"),
            "write \"builtin:NAME\", such as \"builtin:check-json\"",
        );
        return None;
    };
    let report_unknown = |error: LookupError| {
        let help = match error {
            LookupError::Unknown { .. } => {
                suggestion(id, builtins().iter().map(|builtin| builtin.id), "there are")
            }
            LookupError::Removed { replacement, .. } => format!("`{replacement}` does its work"),
        };
        uses.error(error.to_string(), help);
    };
    let builtin = lookup(id).map_err(report_unknown).ok()?;
    let options = with.map(table).unwrap_or_default();
    match builtin.configure(&options) {
        Ok(check) => Some(Action::Builtin(Builtin {
            id: builtin.id,
            with: options,
            check: Arc::new(check),
        })),
        Err(error) => {
            let (key, message, help) = match &error {
                OptionError::UnknownKey { key, valid } => (
                    key.as_str(),
                    format!("`{id}` has no option `{key}`"),
                    suggestion(key, valid.iter().copied(), "it has"),
                ),
                OptionError::UnknownArgument { .. } => {
                    ("args", error.to_string(), "correct or remove it".to_owned())
                }
                OptionError::Invalid { key, .. } => (
                    *key,
                    error.to_string(),
                    format!("set it with `with.{key} = …`"),
                ),
            };
            let item = with
                .filter(|with| with.is_table())
                .and_then(|with| with.entries().find(|item| item.key == key));
            item.unwrap_or(uses).key_error(message, help);
            None
        }
    }
}

fn table(item: Item<'_>) -> Map<String, Json> {
    item.entries()
        .map(|entry| (entry.key.to_owned(), json(entry)))
        .collect()
}

fn json(item: Item<'_>) -> Json {
    match &item.node.value {
        Value::Text(_) => plain_text(item).into(),
        Value::Integer(number) => (*number).into(),
        Value::Flag(flag) => (*flag).into(),
        Value::Literal(text) => serde_json::from_str(text).unwrap_or_else(|_| text.as_str().into()),
        Value::List(_) => item.each().map(json).collect(),
        Value::Table(_) => table(item).into(),
    }
}

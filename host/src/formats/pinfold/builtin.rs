//! Reads `uses = "builtin:ID"`, and checks its `with`.

use std::sync::Arc;

use crate::checks::{LookupError, OptionError, builtins, lookup};
use serde_json::{Map, Value};

use crate::formats::node::{Item, suggestion};
use crate::workflow::{Builtin, Structure};

pub fn read(
    id: &str,
    options: Structure,
    uses: Item<'_>,
    with: Option<Item<'_>>,
) -> Option<Builtin> {
    let report_unknown = |error: LookupError| {
        let help = match error {
            LookupError::Unknown { .. } => suggestion(
                id,
                builtins()
                    .iter()
                    .map(|builtin| builtin.id)
                    .chain(["shell", "approval", "gate"]),
                "there are",
            ),
            LookupError::Removed { replacement, .. } => format!("`{replacement}` does its work"),
        };
        uses.error(error.to_string(), help);
    };
    let builtin = lookup(id).map_err(report_unknown).ok()?;
    // An option with an expression has its value only when the job runs. Until then it is left
    // out, or has a stand-in if the check cannot do without it.
    let configured = builtin.configure(&known_now(&options, None));
    match configured.or_else(|error| {
        builtin
            .configure(&known_now(&options, Some("x")))
            .or(Err(error))
    }) {
        Ok(check) => Some(Builtin {
            id: builtin.id,
            with: options,
            check: Arc::new(check),
        }),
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
            with.and_then(|with| with.peek(key))
                .unwrap_or(uses)
                .key_error(message, help);
            None
        }
    }
}

fn known_now(options: &Structure, stand_in: Option<&str>) -> Map<String, Value> {
    let Structure::Table(entries) = options else {
        return Map::new();
    };
    let value = |option: &Structure| match option.is_fixed() {
        true => serde_json::to_value(option).ok(),
        false => stand_in.map(Value::from),
    };
    entries
        .iter()
        .filter_map(|(key, option)| Some((key.clone(), value(option)?)))
        .collect()
}

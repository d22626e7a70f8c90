//! Reads `plugin.toml`.

use std::path::Path;

use anyhow::Result;
use serde_json::{Map, Value};

use super::{read, texts};
use crate::authoring::{BLUEPRINT, Blueprint};
use crate::formats::Parsed;
use crate::formats::node::{self, Fields, Item};
use crate::plugin::Schema;

const PROFILES: [(&str, &str); 3] = [
    ("strict", "strict"),
    ("balanced", "balanced"),
    ("relaxed", "relaxed"),
];

/// With `has_cargo`, it need not say how to build.
pub fn read_blueprint(project: &Path, has_cargo: bool) -> Result<Parsed<Blueprint>> {
    read(project, BLUEPRINT.as_ref(), |root| {
        Some(root.fields(|fields| {
            let mut manifest = described(fields, &["name", "version", "description"]);
            if let Some(handlers) = fields.get("handlers") {
                let handlers = handlers.entries().map(|item| (item.key, handler(item)));
                manifest.insert("handlers".to_owned(), handlers.collect());
            }
            let build = fields.get("build");
            let [command, module] = build.map_or([None; 2], |build| {
                build.fields(|fields| ["command", "module"].map(|key| fields.get(key)))
            });
            if module.is_none() && (build.is_some() || !has_cargo) {
                build.unwrap_or(root).key_error(
                    "this does not say which module the build makes",
                    "add `module = \"a.wasm\"` under [build]",
                );
            }
            Blueprint {
                command: match command.map(|item| &item.node.value) {
                    Some(node::Value::Text(script)) => {
                        ["sh", "-c", script].map(str::to_owned).into()
                    }
                    _ => texts(command),
                },
                module: module.and_then(Item::text).map(Into::into),
                manifest,
            }
        }))
    })
}

fn described(fields: &mut Fields<'_>, keys: &[&'static str]) -> Map<String, Value> {
    let given = |key: &&'static str| Some(((*key).to_owned(), fields.get(key)?.scalar()?.into()));
    keys.iter().filter_map(given).collect()
}

fn handler(item: Item<'_>) -> Value {
    if item.key.is_empty() || item.key.contains(':') {
        item.key_error(
            "no workflow could call a handler by this name",
            "give it a name without `:`",
        );
    }
    item.fields(|fields| {
        let mut handler = described(fields, &["description"]);
        if let Some(input) = fields.get("input") {
            match Schema::try_from(input.json()) {
                Ok(Schema(schema)) => drop(handler.insert("input".to_owned(), schema)),
                Err(fault) => input.key_error(fault, "`input` is a JSON Schema, written as TOML"),
            }
        }
        handler.extend(
            fields
                .get("wants")
                .map(|item| ("wants".to_owned(), item.fields(wants))),
        );
        handler.into()
    })
}

fn wants(fields: &mut Fields<'_>) -> Value {
    let isolation = fields
        .get("isolation")
        .and_then(|item| item.choice(&PROFILES));
    let lists = ["tools", "net", "secrets", "env", "read", "write"];
    let lists = lists.map(|key| (key, Value::from(texts(fields.get(key)))));
    lists
        .into_iter()
        .chain([("isolation", isolation.into())])
        .collect()
}

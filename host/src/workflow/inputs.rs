//! The typed values that a run, or a child workflow, is started with.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde_json::{Map, Value};

use super::text_of;
use crate::text::{list, nearest};

#[derive(Clone, Debug, Default)]
pub struct Inputs(pub BTreeMap<String, Input>);

#[derive(Clone, Debug)]
pub struct Input {
    pub kind: InputKind,
    /// Null if there is none.
    pub default: Value,
    pub is_required: bool,
    pub description: Option<String>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum InputKind {
    String,
    Number,
    Boolean,
}

crate::text::display_as_serialized!(InputKind);

impl InputKind {
    /// Takes a value of this kind, or its text.
    pub fn read(self, value: &Value) -> Option<Value> {
        let text = text_of(value);
        match self {
            Self::String => Some(text.into()),
            Self::Number => serde_json::from_str(&text).ok().map(Value::Number),
            Self::Boolean => text.trim().to_lowercase().parse().ok().map(Value::Bool),
        }
    }
}

impl Input {
    pub fn must_be_given(&self) -> bool {
        self.is_required && self.default.is_null()
    }
}

impl Inputs {
    /// Every input's value. A required one may be missing if the run has no use for it.
    pub fn resolve(
        &self,
        given: &Map<String, Value>,
        is_used: impl Fn(&str) -> bool,
    ) -> Result<Map<String, Value>> {
        if let Some(name) = given.keys().find(|name| !self.0.contains_key(*name)) {
            match nearest(name, self.0.keys().map(String::as_str)) {
                Some(near) => bail!("there is no input `{name}`; did you mean `{near}`?"),
                None if self.0.is_empty() => {
                    bail!("there is no input `{name}`; declare it under [inputs]")
                }
                None => bail!(
                    "there is no input `{name}`; the inputs are: {}",
                    list(self.0.keys())
                ),
            }
        }
        let resolve = |(name, input): (&String, &Input)| {
            let value = match given.get(name).filter(|value| !value.is_null()) {
                Some(value) => (input.kind.read(value)).with_context(|| {
                    format!(
                        "the input `{name}` takes a {}, not `{}`",
                        input.kind,
                        text_of(value)
                    )
                })?,
                None if input.must_be_given() && is_used(name) => {
                    let about = input
                        .description
                        .as_ref()
                        .map(|text| format!(" ({text})"))
                        .unwrap_or_default();
                    bail!(
                        "the input `{name}`{about} is required; give it with --input {name}=VALUE, or give it a default"
                    )
                }
                None => input.default.clone(),
            };
            Ok((name.clone(), value))
        };
        self.0.iter().map(resolve).collect()
    }
}

//! The part of JSON Schema that describes a handler's input. Other keywords constrain nothing.

use std::fmt::Write;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::manifest::LONGEST_LIST;
use crate::text::{list, nearest};

/// More would not be read.
const MOST_FAULTS: usize = 20;
const TYPES: [(&str, &str); 7] = [
    ("string", "text"),
    ("integer", "a whole number"),
    ("number", "a number"),
    ("boolean", "true or false"),
    ("array", "a list"),
    ("object", "a table"),
    ("null", "nothing"),
];

/// Kept as it was written, so that `plugin inspect` shows all of it.
#[derive(Debug, Deserialize, Serialize)]
#[serde(try_from = "Value")]
pub struct Schema(pub Value);

/// One step on the way to a value inside `with`.
#[derive(Clone, Debug)]
pub enum Key {
    Name(String),
    Position(usize),
}

pub struct Fault {
    pub at: Vec<Key>,
    pub message: String,
    pub help: String,
}

impl Default for Schema {
    fn default() -> Self {
        Self(Value::Object(Default::default()))
    }
}

impl TryFrom<Value> for Schema {
    type Error = String;

    fn try_from(schema: Value) -> Result<Self, String> {
        match schema {
            Value::Null => Ok(Self::default()),
            _ => check_form(&schema).map(|()| Self(schema)),
        }
    }
}

/// A keyword that is misused would constrain nothing, and its author would never know.
fn check_form(schema: &Value) -> Result<(), String> {
    let keywords = match schema {
        Value::Bool(_) => return Ok(()),
        Value::Object(keywords) => keywords,
        _ => return Err("a schema must be an object".to_owned()),
    };
    for (keyword, value) in keywords {
        let is_searched = matches!(keyword.as_str(), "type" | "required" | "enum");
        if is_searched && one_or_many(value).len() > LONGEST_LIST {
            return Err(format!(
                "`{keyword}` in a schema has at most {LONGEST_LIST} values"
            ));
        }
        let is_sound = match (keyword.as_str(), value) {
            ("type", _) => one_or_many(value)
                .iter()
                .all(|given| TYPES.iter().any(|(name, _)| given == name)),
            ("properties", Value::Object(properties)) => {
                properties.values().try_for_each(check_form)?;
                true
            }
            ("items" | "additionalProperties", _) => check_form(value).map(|()| true)?,
            ("required", Value::Array(names)) => names.iter().all(Value::is_string),
            ("enum", _) => value.is_array(),
            ("minimum" | "maximum", _) => value.is_number(),
            (other, _) => !matches!(other, "properties" | "required"),
        };
        if !is_sound {
            return Err(format!("{value} is not a valid `{keyword}` in a schema"));
        }
    }
    Ok(())
}

fn one_or_many(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(values) => values,
        _ => std::slice::from_ref(value),
    }
}

impl Schema {
    /// A value that `is_known` denies is taken to fit, wherever it may stand.
    pub fn faults(&self, with: &Value, is_known: &dyn Fn(&[Key]) -> bool) -> Vec<Fault> {
        let mut check = Check {
            at: Vec::new(),
            faults: Vec::new(),
            is_known,
        };
        check.value(&self.0, with);
        check.faults
    }

    pub fn properties(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.0["properties"].as_object().into_iter().flatten()
    }

    pub fn requires(&self, name: &str) -> bool {
        one_or_many(&self.0["required"]).contains(&name.into())
    }

    /// What `schema` takes, in a few words.
    pub fn describe(schema: &Value) -> String {
        if let Some(choices) = schema["enum"].as_array() {
            return format!("one of {}", list(choices));
        }
        let types = one_or_many(&schema["type"]);
        // A workflow file has no way to write null.
        let kinds: Vec<_> = TYPES
            .iter()
            .filter(|(name, _)| types.contains(&(*name).into()))
            .filter(|(name, _)| *name != "null" || types.len() == 1)
            .map(|(_, words)| *words)
            .collect();
        let mut text = match kinds.is_empty() {
            true => "any value".to_owned(),
            false => kinds.join(" or "),
        };
        let _ = match (schema.get("minimum"), schema.get("maximum")) {
            (Some(least), Some(most)) => write!(text, " from {least} to {most}"),
            (Some(least), None) => write!(text, " of at least {least}"),
            (None, Some(most)) => write!(text, " of at most {most}"),
            (None, None) => Ok(()),
        };
        if schema["items"].get("type").is_some() || schema["items"].get("enum").is_some() {
            let _ = write!(text, " (each {})", Self::describe(&schema["items"]));
        }
        text
    }
}

struct Check<'a> {
    at: Vec<Key>,
    faults: Vec<Fault>,
    is_known: &'a dyn Fn(&[Key]) -> bool,
}

impl Check<'_> {
    fn value(&mut self, schema: &Value, value: &Value) {
        if *schema == false {
            return self.fault(format!("`{}` is not taken", self.place()), "remove it");
        }
        if self.faults.len() >= MOST_FAULTS || !(self.is_known)(&self.at) {
            return;
        }
        let types = one_or_many(&schema["type"]);
        let found = match value {
            _ if !types.is_empty() && !types.iter().any(|name| has_type(value, name)) => {
                Some(kind_of(value).to_owned())
            }
            _ if !is_among_choices(schema, value) || !is_within_bounds(schema, value) => {
                Some(value.to_string().chars().take(100).collect())
            }
            _ => None,
        };
        if let Some(found) = found {
            let (place, expected) = (self.place(), Schema::describe(schema));
            let choices = one_or_many(&schema["enum"]).iter();
            let near = value
                .as_str()
                .and_then(|text| nearest(text, choices.filter_map(Value::as_str)));
            let help = match near {
                Some(near) => format!("did you mean \"{near}\"?"),
                None => about(schema).to_owned(),
            };
            return self.fault(format!("`{place}` takes {expected}, not {found}"), help);
        }
        match value {
            Value::Array(items) => {
                for (position, item) in items.iter().enumerate() {
                    self.inside(Key::Position(position), |check| {
                        check.value(&schema["items"], item);
                    });
                }
            }
            Value::Object(entries) => self.table(schema, entries),
            _ => {}
        }
    }

    fn table(&mut self, schema: &Value, entries: &serde_json::Map<String, Value>) {
        let (properties, others) = (&schema["properties"], &schema["additionalProperties"]);
        for (key, entry) in entries {
            self.inside(Key::Name(key.clone()), |check| match properties.get(key) {
                None if *others == false => check.unknown(key, properties),
                own => check.value(own.unwrap_or(others), entry),
            });
        }
        let required = one_or_many(&schema["required"]).iter();
        for name in required.filter_map(Value::as_str) {
            if !entries.contains_key(name) {
                let (place, takes) = (self.place(), Schema::describe(&properties[name]));
                self.fault(
                    format!("`{place}.{name}` is required"),
                    format!("add it; it takes {takes}"),
                );
            }
        }
    }

    fn unknown(&mut self, key: &str, properties: &Value) {
        let names = properties.as_object().into_iter().flatten();
        let names: Vec<_> = names.map(|(name, _)| name.as_str()).collect();
        let help = match nearest(key, names.iter().copied()) {
            Some(near) => format!("did you mean `{near}`?"),
            None if names.is_empty() => "remove it".to_owned(),
            None => format!("the keys here are: {}", list(names)),
        };
        self.fault(format!("the handler takes no `{}`", self.place()), help);
    }

    fn inside(&mut self, key: Key, check: impl FnOnce(&mut Self)) {
        if self.faults.len() < MOST_FAULTS {
            self.at.push(key);
            check(self);
            self.at.pop();
        }
    }

    fn place(&self) -> String {
        let step = |key: &Key| match key {
            Key::Name(name) => format!(".{name}"),
            Key::Position(position) => format!("[{position}]"),
        };
        "with".to_owned() + &self.at.iter().map(step).collect::<String>()
    }

    fn fault(&mut self, message: String, help: impl Into<String>) {
        if self.faults.len() < MOST_FAULTS {
            self.faults.push(Fault {
                at: self.at.clone(),
                help: help.into(),
                message,
            });
        }
    }
}

fn about(schema: &Value) -> &str {
    let first_line = schema["description"]
        .as_str()
        .and_then(|text| text.lines().next());
    first_line.unwrap_or("`pinfold plugin inspect` shows what the handler takes")
}

fn has_type(value: &Value, name: &Value) -> bool {
    match value {
        Value::Null => name == "null",
        Value::Bool(_) => name == "boolean",
        Value::Number(number) => name == "number" || (name == "integer" && !number.is_f64()),
        Value::String(_) => name == "string",
        Value::Array(_) => name == "array",
        Value::Object(_) => name == "object",
    }
}

fn kind_of(value: &Value) -> &'static str {
    let found = TYPES
        .iter()
        .find(|(name, _)| has_type(value, &(*name).into()));
    found.map_or("that", |(_, words)| words)
}

/// A list or a table may hold values that are not known yet, so only its parts are judged.
fn is_among_choices(schema: &Value, value: &Value) -> bool {
    let is_same = |choice: &Value| match (choice, value) {
        (Value::Array(_), Value::Array(_)) | (Value::Object(_), Value::Object(_)) => true,
        (Value::Number(choice), Value::Number(value)) => choice.as_f64() == value.as_f64(),
        _ => choice == value,
    };
    schema["enum"]
        .as_array()
        .is_none_or(|choices| choices.iter().any(is_same))
}

fn is_within_bounds(schema: &Value, value: &Value) -> bool {
    value.as_f64().is_none_or(|number| {
        schema["minimum"]
            .as_f64()
            .is_none_or(|least| number >= least)
            && schema["maximum"].as_f64().is_none_or(|most| number <= most)
    })
}

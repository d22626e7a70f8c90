//! Finds the keys in `with` that pinfold would refuse and serde would pass over.

use serde_json::Value;

use crate::input::Schema;

/// The way to the first of them, such as `.rules[0].naem`.
pub fn first_unknown(schema: &Schema, value: &Value) -> Option<String> {
    match (schema, value) {
        (Schema::Optional(inner), _) => first_unknown(inner, value),
        (Schema::List(inner), Value::Array(items)) => {
            items.iter().enumerate().find_map(|(position, item)| {
                Some(format!("[{position}]{}", first_unknown(inner, item)?))
            })
        }
        (_, Value::Object(entries)) => entries.iter().find_map(|(key, entry)| {
            let rest = match of_key(schema, key) {
                Some(inner) => first_unknown(inner, entry)?,
                None => schema.is_closed().then(String::new)?,
            };
            Some(format!(".{key}{rest}"))
        }),
        _ => None,
    }
}

fn of_key(schema: &Schema, key: &str) -> Option<&'static Schema> {
    match schema {
        Schema::Optional(inner) => of_key(inner, key),
        Schema::Map(values) => Some(values),
        Schema::Record(fields, flattened) => {
            let own = fields.iter().find(|field| field.name == key);
            own.map(|field| field.schema)
                .or_else(|| flattened.iter().find_map(|inner| of_key(inner, key)))
        }
        _ => None,
    }
}

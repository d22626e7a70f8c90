//! A schema must take whatever serde would read, so serde is the judge of these.

use std::collections::BTreeMap;
use std::num::NonZero;

use pinfold_guest::__private::Piece;
use pinfold_guest::{Input, Value, json};
use serde::{Deserialize, Serialize};

macro_rules! schema_of {
    ($type:ty) => {{
        const PIECE: Piece = Piece::Handler {
            name: "h",
            description: "",
            input: <$type>::SCHEMA,
            isolation: None,
            wants: &[],
        };
        let piece: Value = serde_json::from_slice(&PIECE.json::<{ PIECE.length() }>()).unwrap();
        piece["handlers"]["h"]["input"].clone()
    }};
}

fn keys(object: &Value) -> Vec<&str> {
    Vec::from_iter(object.as_object().unwrap().keys().map(String::as_str))
}

#[test]
fn names_are_spelled_as_serde_spells_them() {
    macro_rules! compare {
        ($($rule:literal),+) => {$({
            #[derive(Default, Deserialize, Input, Serialize)]
            #[serde(rename_all = $rule)]
            struct Fields {
                r#type: Variants,
                max_utf8_length: u8,
                _odd_name: u8,
            }

            #[derive(Default, Deserialize, Input, Serialize)]
            #[serde(rename_all = $rule)]
            enum Variants {
                #[default]
                A,
                HTTPServer2Go,
            }

            let schema = schema_of!(Fields);
            assert_eq!(keys(&schema["properties"]), keys(&json!(Fields::default())), $rule);
            let schema = schema_of!(BTreeMap<String, Variants>);
            assert_eq!(schema["additionalProperties"]["enum"], json!([Variants::A, Variants::HTTPServer2Go]), $rule);
        })+};
    }
    compare!(
        "lowercase",
        "UPPERCASE",
        "PascalCase",
        "camelCase",
        "snake_case",
        "SCREAMING_SNAKE_CASE",
        "kebab-case",
        "SCREAMING-KEBAB-CASE"
    );
}

#[test]
fn only_what_serde_cannot_do_without_is_required() {
    #[derive(Deserialize, Input, Serialize)]
    struct Options {
        plain: bool,
        #[serde(rename(serialize = "written", deserialize = "read"))]
        renamed: bool,
        optional: Option<bool>,
        #[serde(default)]
        defaulted: bool,
        #[serde(alias = "old")]
        new: bool,
        #[serde(skip)]
        _skipped: std::cell::Cell<bool>,
    }

    #[derive(Default, Deserialize, Input, Serialize)]
    #[serde(default)]
    struct AllDefaulted {
        plain: bool,
    }

    let schema = schema_of!(Options);
    assert_eq!(
        keys(&schema["properties"]),
        ["defaulted", "new", "old", "optional", "plain", "read"]
    );
    assert_eq!(schema["required"], json!(["plain", "read"]));
    assert_eq!(schema["additionalProperties"], false);
    assert_eq!(schema_of!(AllDefaulted)["required"], json!([]));
}

#[test]
fn a_flattened_struct_adds_its_keys_and_a_flattened_map_takes_any() {
    #[derive(Deserialize, Input, Serialize)]
    struct Inner {
        inner: bool,
    }

    #[derive(Deserialize, Input, Serialize)]
    struct Outer<T> {
        outer: bool,
        #[serde(flatten)]
        rest: T,
    }

    let schema = schema_of!(Outer<Inner>);
    assert_eq!(schema["required"], json!(["outer", "inner"]));
    assert_eq!(schema["additionalProperties"], false);
    let schema = schema_of!(Outer<Option<Inner>>);
    assert_eq!(keys(&schema["properties"]), ["inner", "outer"]);
    assert_eq!(schema["required"], json!(["outer"]));
    assert_eq!(
        schema_of!(Outer<BTreeMap<String, bool>>).get("additionalProperties"),
        None
    );
}

#[test]
fn a_type_is_described_by_what_it_is_read_from() {
    #[derive(Deserialize, Input, Serialize)]
    struct Port(NonZero<u16>);

    #[derive(Deserialize, Input, Serialize)]
    #[serde(from = "String")]
    struct Length(usize);

    impl From<String> for Length {
        fn from(text: String) -> Self {
            Self(text.len())
        }
    }

    #[derive(Deserialize, Input, Serialize)]
    #[serde(untagged)]
    enum OneOrMany {
        One(String),
        Many(Vec<String>),
    }

    #[derive(Deserialize, Input, Serialize)]
    enum Open {
        Known,
        #[serde(other)]
        Other,
    }

    #[derive(Deserialize, Input, Serialize)]
    struct Options {
        #[doc = "Tab\t, \"quote\", \\ and ü."]
        ports: Option<Vec<Port>>,
        length: Length,
        names: OneOrMany,
        open: Open,
        #[serde(deserialize_with = "Deserialize::deserialize")]
        custom: u8,
        #[input(any)]
        child: Option<Box<Options>>,
    }

    let expected = json!({
        "ports": {
            "description": "Tab\t, \"quote\", \\ and ü.",
            "type": ["array", "null"],
            "items": { "type": "integer", "minimum": 1, "maximum": 65535 },
        },
        "length": { "type": "string" },
        "names": {},
        "open": { "type": "string" },
        "custom": {},
        "child": {},
    });
    assert_eq!(schema_of!(Options)["properties"], expected);
}

//! The types that `with` can be read into, and their schemas.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::num::NonZero;
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde_json::Value;

/// A type that a handler's `with`, or a value in it, is read into. [Derive it](macro@crate::Input).
///
/// The standard numbers, texts, lists and maps have it, and so do `bool`, `Option` and [`Value`].
/// An empty `impl` takes any value, and leaves the judging to your own `Deserialize`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no schema for the plugin's manifest",
    note = "add `#[derive(Input)]` to it, or `#[input(any)]` to the field that holds it"
)]
pub trait Input: DeserializeOwned {
    #[doc(hidden)]
    const SCHEMA: Schema = Schema::Any;
}

/// A JSON Schema, in a form that constants can hold.
#[derive(Clone, Copy)]
pub enum Schema {
    /// Takes everything.
    Any,
    /// The name of a type, and further keywords as JSON with a comma before each.
    Scalar(&'static str, &'static str),
    /// One of these texts.
    Choice(&'static [&'static str]),
    /// This, or null.
    Optional(&'static Schema),
    /// Any number of these.
    List(&'static Schema),
    /// Any keys, with such values.
    Map(&'static Schema),
    /// These fields, and those of the schemas that are flattened into it.
    Record(&'static [Field], &'static [Schema]),
}

/// One key of a [`Schema::Record`].
#[derive(Clone, Copy)]
pub struct Field {
    /// As `with` spells it.
    pub name: &'static str,
    /// May be empty.
    pub description: &'static str,
    /// Of its value.
    pub schema: &'static Schema,
    /// It may be left out even if it is no `Option`.
    pub may_be_missing: bool,
}

impl Schema {
    /// For a handler that takes no input.
    pub const NOTHING: Self = Self::Record(&[], &[]);

    /// Whether it takes no keys but those that it names.
    pub(crate) const fn is_closed(&self) -> bool {
        match self {
            Self::Optional(inner) => inner.is_closed(),
            Self::Record(_, flattened) => {
                let mut rest = *flattened;
                while let [first, others @ ..] = rest {
                    if !first.is_closed() {
                        return false;
                    }
                    rest = others;
                }
                true
            }
            _ => false,
        }
    }

    pub(crate) const fn takes_a_table(&self) -> bool {
        match self {
            Self::Optional(inner) => inner.takes_a_table(),
            other => matches!(other, Self::Any | Self::Map(_) | Self::Record(..)),
        }
    }
}

macro_rules! scalars {
    ($($name:literal $keywords:literal: $($type:ty),+;)+) => {$($(
        impl Input for $type {
            const SCHEMA: Schema = Schema::Scalar($name, $keywords);
        }
    )+)+};
}

// The bounds of the wider types would only clutter messages.
scalars! {
    "boolean" "": bool;
    "string" "": String, char, PathBuf;
    "number" "": f32, f64;
    "integer" "": i32, i64, i128, isize;
    "integer" r#","minimum":0"#: u32, u64, u128, usize;
    "integer" r#","minimum":1"#: NonZero<u32>, NonZero<u64>, NonZero<usize>;
    "integer" r#","minimum":-128,"maximum":127"#: i8;
    "integer" r#","minimum":-32768,"maximum":32767"#: i16;
    "integer" r#","minimum":0,"maximum":255"#: u8;
    "integer" r#","minimum":1,"maximum":255"#: NonZero<u8>;
    "integer" r#","minimum":0,"maximum":65535"#: u16;
    "integer" r#","minimum":1,"maximum":65535"#: NonZero<u16>;
}

macro_rules! containers {
    ($($kind:ident: $type:ty $(where $($bound:path),+)?;)+) => {$(
        impl<T: Input $($(+ $bound)+)?> Input for $type {
            const SCHEMA: Schema = Schema::$kind(&T::SCHEMA);
        }
    )+};
}

containers! {
    Optional: Option<T>;
    List: Vec<T>;
    List: VecDeque<T>;
    List: BTreeSet<T> where Ord;
    List: HashSet<T> where Eq, Hash;
    Map: BTreeMap<String, T>;
    Map: HashMap<String, T>;
}

impl<T: Input> Input for Box<T> {
    const SCHEMA: Schema = T::SCHEMA;
}

impl Input for Value {}

impl Input for serde_json::Map<String, Value> {
    const SCHEMA: Schema = Schema::Map(&Schema::Any);
}

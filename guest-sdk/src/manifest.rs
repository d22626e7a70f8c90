//! Writes the manifest's JSON while the plugin compiles, so that it can be read without running it.

use crate::input::{Field, Schema};

/// One object of the manifest. The linker joins them, and pinfold merges them.
pub enum Piece {
    /// From the package's `Cargo.toml`.
    #[expect(missing_docs)]
    Plugin {
        name: &'static str,
        version: &'static str,
        description: &'static str,
    },
    /// From `#[handler]`.
    #[expect(missing_docs)]
    Handler {
        name: &'static str,
        description: &'static str,
        input: Schema,
        isolation: Option<&'static str>,
        wants: &'static [(&'static str, &'static [&'static str])],
    },
}

#[doc(hidden)]
#[macro_export]
macro_rules! __embed {
    ($piece:expr) => {
        const _: () = {
            const __PIECE: $crate::__private::Piece = $piece;
            #[cfg_attr(target_family = "wasm", unsafe(link_section = "pinfold-manifest"))]
            static __JSON: [u8; __PIECE.length()] = __PIECE.json();
        };
    };
}

/// `for`, which a `const fn` cannot use.
macro_rules! each {
    ($item:pat in $slice:expr => $body:expr) => {
        let mut rest: &[_] = $slice;
        while let [$item, others @ ..] = rest {
            $body;
            rest = others;
        }
    };
}

impl Piece {
    /// Of its JSON.
    pub const fn length(&self) -> usize {
        self.write(&mut [])
    }

    /// `N` is its length.
    pub const fn json<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        self.write(&mut bytes);
        bytes
    }

    const fn write(&self, room: &mut [u8]) -> usize {
        let mut json = Writer {
            room,
            length: 0,
            is_first: true,
        };
        json.open(b'{').key("manifest").raw("1");
        match self {
            Self::Plugin {
                name,
                version,
                description,
            } => {
                json.key("name")
                    .text(name)
                    .key("version")
                    .text(version)
                    .describe(description);
            }
            Self::Handler {
                name,
                description,
                input,
                isolation,
                wants,
            } => {
                assert!(
                    input.takes_a_table(),
                    "`with` is a table, so a handler's input must be a struct or a map"
                );
                json.key("handlers")
                    .open(b'{')
                    .key(name)
                    .open(b'{')
                    .describe(description);
                json.key("input").schema(input, "").key("wants").open(b'{');
                if let Some(isolation) = isolation {
                    json.key("isolation").text(isolation);
                }
                each!((key, items) in wants => json.key(key).open(b'[').texts(items).raw("]"));
                json.raw("}}}");
            }
        }
        json.raw("}").length
    }
}

/// Counts what does not fit in its room.
struct Writer<'a> {
    room: &'a mut [u8],
    length: usize,
    /// The last thing written opened an object or a list.
    is_first: bool,
}

impl Writer<'_> {
    const fn byte(&mut self, byte: u8) -> &mut Self {
        if self.length < self.room.len() {
            self.room[self.length] = byte;
        }
        self.length += 1;
        self.is_first = false;
        self
    }

    const fn raw(&mut self, json: &str) -> &mut Self {
        each!(byte in json.as_bytes() => self.byte(*byte));
        self
    }

    const fn open(&mut self, bracket: u8) -> &mut Self {
        self.byte(bracket).is_first = true;
        self
    }

    const fn item(&mut self) -> &mut Self {
        if self.is_first { self } else { self.byte(b',') }
    }

    const fn key(&mut self, key: &str) -> &mut Self {
        self.item().text(key).byte(b':')
    }

    const fn text(&mut self, text: &str) -> &mut Self {
        self.byte(b'"');
        each!(byte in text.as_bytes() => match *byte {
            b'"' | b'\\' => self.byte(b'\\').byte(*byte),
            ..0x20 => self.raw("\\u00").byte(b'0' + *byte / 16).byte(b"0123456789abcdef"[*byte as usize % 16]),
            _ => self.byte(*byte),
        });
        self.byte(b'"')
    }

    const fn texts(&mut self, texts: &[&str]) -> &mut Self {
        each!(text in texts => self.item().text(text));
        self
    }

    const fn describe(&mut self, description: &str) -> &mut Self {
        if description.is_empty() {
            self
        } else {
            self.key("description").text(description)
        }
    }

    const fn schema(&mut self, schema: &Schema, description: &str) -> &mut Self {
        self.open(b'{')
            .describe(description)
            .keywords(schema, false)
            .raw("}")
    }

    const fn keywords(&mut self, schema: &Schema, takes_null: bool) -> &mut Self {
        match schema {
            Schema::Any => self,
            Schema::Optional(inner) => self.keywords(inner, true),
            Schema::Scalar(name, keywords) => self.of_type(name, takes_null).raw(keywords),
            Schema::Choice(choices) => {
                self.of_type("string", takes_null)
                    .key("enum")
                    .open(b'[')
                    .texts(choices);
                if takes_null {
                    self.item().raw("null");
                }
                self.raw("]")
            }
            Schema::List(items) => self
                .of_type("array", takes_null)
                .key("items")
                .schema(items, ""),
            Schema::Map(values) => self
                .of_type("object", takes_null)
                .key("additionalProperties")
                .schema(values, ""),
            Schema::Record(..) => {
                self.of_type("object", takes_null);
                self.key("properties")
                    .open(b'{')
                    .properties(schema)
                    .raw("}");
                self.key("required").open(b'[').required(schema).raw("]");
                if schema.is_closed() {
                    self.key("additionalProperties").raw("false");
                }
                self
            }
        }
    }

    const fn of_type(&mut self, name: &str, takes_null: bool) -> &mut Self {
        match takes_null {
            true => self.key("type").open(b'[').texts(&[name, "null"]).raw("]"),
            false => self.key("type").text(name),
        }
    }

    const fn properties(&mut self, record: &Schema) -> &mut Self {
        match record {
            Schema::Optional(inner) => return self.properties(inner),
            Schema::Record(fields, flattened) => {
                each!(Field { name, schema, description, .. } in fields => self.key(name).schema(schema, description));
                each!(inner in flattened => self.properties(inner));
            }
            _ => {}
        }
        self
    }

    const fn required(&mut self, record: &Schema) -> &mut Self {
        if let Schema::Record(fields, flattened) = record {
            each!(field in fields => if !field.may_be_missing && !matches!(field.schema, Schema::Optional(_)) {
                self.item().text(field.name);
            });
            each!(inner in flattened => self.required(inner));
        }
        self
    }
}

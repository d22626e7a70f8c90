//! The errors that a safe loader finds after parsing: unknown tags, repeated or unusable keys, and
//! merges of what is not a mapping.
//!
//! Each node shrinks to a few bytes when it ends, and an alias copies only those.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use granit_parser::{Event, Marker, ScalarStyle, Tag};

use super::problem;
use super::scalar::Scalar;
use crate::checks::rule::Problem;
use crate::checks::text;

/// A randomly keyed hash that stands for a value, so that no file can be made to collide.
type Fingerprint = u64;

#[derive(Clone, Copy)]
enum Node {
    Scalar(Fingerprint),
    MergeKey,
    EqualsKey,
    Sequence(Sequence),
    Mapping { length: usize },
}

#[derive(Clone, Copy)]
struct Sequence {
    /// Only a sequence of scalars can be a key, and has one.
    fingerprint: Option<Fingerprint>,
    /// If it holds only mappings, the number of their keys.
    mergeable_keys: Option<usize>,
    /// Whether its tag, `!!omap` or `!!pairs`, allows only mappings of one key.
    of_pairs: bool,
}

#[derive(Default)]
struct Mapping {
    keys: HashSet<Fingerprint>,
    /// The key whose value comes next.
    open_key: Option<Node>,
    merged_keys: Option<usize>,
    duplicate: Option<Problem>,
}

enum Collection {
    Sequence(Sequence),
    Mapping(Mapping),
}

struct Open {
    collection: Collection,
    anchor: usize,
    start: Marker,
}

#[derive(Default)]
pub struct Loader {
    hasher: RandomState,
    open: Vec<Open>,
    anchors: HashMap<usize, Node>,
}

impl Loader {
    pub fn accept(&mut self, event: &Event, at: Marker) -> Result<(), Problem> {
        let anchor = event.anchor_id().unwrap_or(0);
        // A bare `!` only says that there is no tag.
        let tag = event
            .tag()
            .filter(|tag| !matches!(tag.parts(), ("!", "") | ("", "!")));
        let name = tag
            .map(standard_name)
            .transpose()
            .map_err(|message| problem(at, message))?;
        let misfit = || {
            problem(
                at,
                format!(
                    "the tag `!!{}` does not fit this value",
                    name.as_deref().unwrap_or("")
                ),
            )
        };
        match event {
            Event::Scalar { value, style, .. } => {
                let scalar = match (&name, style) {
                    (Some(name), _) => Scalar::tagged(name, value).ok_or_else(misfit)?,
                    (None, ScalarStyle::Plain { .. }) => {
                        Scalar::plain(value).map_err(|message| problem(at, message))?
                    }
                    (None, _) => Scalar::Text(value),
                };
                let node = match scalar {
                    Scalar::Merge => Node::MergeKey,
                    Scalar::Equals => Node::EqualsKey,
                    // Nothing compares a mapping's values, and most of the text is in them.
                    _ if anchor == 0 && self.expects_value() => Node::Scalar(0),
                    _ => Node::Scalar(self.hasher.hash_one(scalar)),
                };
                self.remember(anchor, node);
                self.add(node, at, Some(value))
            }
            Event::Alias { anchor_id, .. } => match self.anchors.get(anchor_id) {
                Some(&node) => self.add(node, at, None),
                None => Err(problem(at, "the alias has no anchor")),
            },
            Event::SequenceStart { .. } => {
                let of_pairs = match name.as_deref() {
                    None | Some("seq") => false,
                    Some("omap" | "pairs") => true,
                    Some(_) => return Err(misfit()),
                };
                let sequence = Sequence {
                    fingerprint: Some(0),
                    mergeable_keys: Some(0),
                    of_pairs,
                };
                self.begin(Collection::Sequence(sequence), anchor, at);
                Ok(())
            }
            Event::MappingStart { .. } if matches!(name.as_deref(), None | Some("map" | "set")) => {
                self.begin(Collection::Mapping(Mapping::default()), anchor, at);
                Ok(())
            }
            Event::MappingStart { .. } => Err(misfit()),
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => self.end(),
            _ => Ok(()),
        }
    }

    fn expects_value(&self) -> bool {
        let innermost = self.open.last().map(|open| &open.collection);
        matches!(innermost, Some(Collection::Mapping(mapping)) if mapping.open_key.is_some())
    }

    fn remember(&mut self, anchor: usize, node: Node) {
        if anchor != 0 {
            self.anchors.insert(anchor, node);
        }
    }

    fn begin(&mut self, collection: Collection, anchor: usize, start: Marker) {
        // A collection may hold an alias of itself.
        self.remember(anchor, collection.node());
        self.open.push(Open {
            collection,
            anchor,
            start,
        });
    }

    fn end(&mut self) -> Result<(), Problem> {
        let Some(Open {
            collection,
            anchor,
            start,
        }) = self.open.pop()
        else {
            return Ok(());
        };
        let node = collection.node();
        // Beside a merge pre-commit-hooks lets keys repeat, and files that passed must still pass.
        if let Collection::Mapping(Mapping {
            duplicate: Some(duplicate),
            merged_keys: None | Some(0),
            ..
        }) = collection
        {
            return Err(duplicate);
        }
        self.remember(anchor, node);
        self.add(node, start, None)
    }

    /// Puts a finished node into the collection around it.
    fn add(&mut self, node: Node, at: Marker, spelling: Option<&str>) -> Result<(), Problem> {
        let added = match self.open.last_mut().map(|open| &mut open.collection) {
            Some(Collection::Mapping(mapping)) => match mapping.open_key.take() {
                None => mapping.add_key(node, at, spelling),
                Some(Node::MergeKey) => mapping.merge(node),
                Some(_) => node.as_value(),
            },
            Some(Collection::Sequence(sequence)) => sequence.push(node, &self.hasher),
            None => node.as_value(),
        };
        added.map_err(|message| problem(at, message))
    }
}

/// The `name` of a `!!name` that a safe loader knows.
fn standard_name(tag: &Tag) -> Result<String, String> {
    const KNOWN: [&str; 13] = [
        "binary",
        "bool",
        "float",
        "int",
        "map",
        "merge",
        "null",
        "omap",
        "pairs",
        "seq",
        "set",
        "str",
        "timestamp",
    ];
    match tag.suffix_in_namespace("tag:yaml.org,2002:") {
        Some(name) if KNOWN.contains(&&*name) => Ok(name.into_owned()),
        _ => Err(format!(
            "unknown tag `{}`; `unsafe` permits it",
            text::excerpt(tag.original())
        )),
    }
}

impl Node {
    fn as_value(self) -> Result<(), &'static str> {
        match self {
            Self::MergeKey | Self::EqualsKey => Err("as a value, `<<` or `=` must be quoted"),
            _ => Ok(()),
        }
    }
}

impl Collection {
    fn node(&self) -> Node {
        match self {
            Self::Sequence(sequence) => Node::Sequence(*sequence),
            Self::Mapping(mapping) => Node::Mapping {
                length: mapping
                    .keys
                    .len()
                    .saturating_add(mapping.merged_keys.unwrap_or(0)),
            },
        }
    }
}

impl Sequence {
    fn push(&mut self, item: Node, hasher: &RandomState) -> Result<(), &'static str> {
        if self.of_pairs && !matches!(item, Node::Mapping { length: 1 }) {
            return Err("each item here must be a mapping with one key");
        }
        self.fingerprint = match item {
            Node::Scalar(own) => self
                .fingerprint
                .map(|before| hasher.hash_one((before, own))),
            _ => None,
        };
        self.mergeable_keys = match item {
            Node::Mapping { length } => self
                .mergeable_keys
                .map(|before| before.saturating_add(length)),
            _ => None,
        };
        item.as_value()
    }
}

impl Mapping {
    fn add_key(
        &mut self,
        key: Node,
        at: Marker,
        spelling: Option<&str>,
    ) -> Result<(), &'static str> {
        self.open_key = Some(key);
        let fingerprint = match key {
            Node::MergeKey if self.merged_keys.is_some() => {
                return Err("duplicate key `<<`; merge a list instead");
            }
            Node::MergeKey => return Ok(()),
            Node::EqualsKey => 1,
            Node::Scalar(own)
            | Node::Sequence(Sequence {
                fingerprint: Some(own),
                ..
            }) => own,
            _ => {
                return Err(
                    "a mapping or nested list cannot be a key; if this is a template, quote it",
                );
            }
        };
        if !self.keys.insert(fingerprint) && self.duplicate.is_none() {
            let shown = spelling
                .map(|key| format!(" `{}`", text::excerpt(key)))
                .unwrap_or_default();
            self.duplicate = Some(problem(at, format!("duplicate key{shown}")));
        }
        Ok(())
    }

    fn merge(&mut self, source: Node) -> Result<(), &'static str> {
        match source {
            Node::Mapping { length }
            | Node::Sequence(Sequence {
                mergeable_keys: Some(length),
                ..
            }) => {
                self.merged_keys = Some(length);
                Ok(())
            }
            _ => Err("`<<` takes a mapping or a list of mappings"),
        }
    }
}

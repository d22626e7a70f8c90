//! Builds the tree of a `pinfold.toml`. Whatever is absent or empty is left out.

use crate::formats::node::{Entry, Item, Node, Value};
use crate::workflow::Span;

#[derive(Clone)]
pub struct Table {
    pub span: Span,
    entries: Vec<Entry>,
}

/// Text whose `${{ … }}` and placeholders are meant. In any other text they are only characters.
pub struct Live(pub String);

/// What has come from the text at this place.
pub struct At<'a, T>(pub &'a Span, pub T);

pub trait Content {
    /// `span` is for what has no position of its own.
    fn node(self, span: &Span) -> Option<Node>;
}

impl Table {
    pub fn at(span: &Span) -> Self {
        Self {
            span: span.clone(),
            entries: Vec::new(),
        }
    }

    /// The key must be new.
    pub fn set(&mut self, key: &str, content: impl Content) {
        let entry = |node: Node| Entry {
            key: key.to_owned(),
            key_span: node.span.clone(),
            node,
        };
        self.entries.extend(content.node(&self.span).map(entry));
    }

    pub fn replace(&mut self, key: &str, content: impl Content) {
        self.entries.retain(|entry| entry.key != key);
        self.set(key, content);
    }

    pub fn with(mut self, key: &str, content: impl Content) -> Self {
        self.set(key, content);
        self
    }

    /// For a key that is false by default.
    pub fn turn_on(&mut self, key: &str, is_on: bool) {
        self.set(key, is_on.then_some(true));
    }

    pub fn extend(&mut self, other: Self) {
        self.entries.extend(other.entries);
    }

    pub fn has(&self, key: &str) -> bool {
        self.entries.iter().any(|entry| entry.key == key)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn size(&self) -> usize {
        self.entries
            .iter()
            .map(|entry| entry.key.len() + entry.node.size())
            .sum()
    }
}

impl From<Table> for Node {
    fn from(table: Table) -> Self {
        Self {
            span: table.span,
            value: Value::Table(table.entries),
        }
    }
}

pub fn escaped(text: &str) -> String {
    text.replace("${{", "${{ '${{' }}")
}

pub fn text_node(text: &str, span: &Span) -> Node {
    Node {
        span: span.clone(),
        value: Value::Text(escaped(text)),
    }
}

impl Content for Value {
    fn node(self, span: &Span) -> Option<Node> {
        Some(Node {
            span: span.clone(),
            value: self,
        })
    }
}

impl Content for Live {
    fn node(self, span: &Span) -> Option<Node> {
        Value::Text(self.0).node(span)
    }
}

impl Content for &str {
    fn node(self, span: &Span) -> Option<Node> {
        Some(text_node(self, span))
    }
}

impl Content for String {
    fn node(self, span: &Span) -> Option<Node> {
        self.as_str().node(span)
    }
}

impl Content for bool {
    fn node(self, span: &Span) -> Option<Node> {
        Value::Flag(self).node(span)
    }
}

impl Content for Node {
    fn node(self, _: &Span) -> Option<Node> {
        Some(self)
    }
}

/// As it stands, for a value that pinfold's own key takes too.
impl Content for Item<'_> {
    fn node(self, _: &Span) -> Option<Node> {
        Some(self.node.clone())
    }
}

impl Content for Table {
    fn node(self, _: &Span) -> Option<Node> {
        (!self.is_empty()).then(|| self.into())
    }
}

impl<T: Content> Content for At<'_, T> {
    fn node(self, _: &Span) -> Option<Node> {
        self.1.node(self.0)
    }
}

impl<T: Content> Content for Option<T> {
    fn node(self, span: &Span) -> Option<Node> {
        self?.node(span)
    }
}

impl<T: Content> Content for Vec<T> {
    fn node(self, span: &Span) -> Option<Node> {
        let nodes: Vec<_> = self
            .into_iter()
            .filter_map(|item| item.node(span))
            .collect();
        (!nodes.is_empty()).then_some(Value::List(nodes)).node(span)
    }
}

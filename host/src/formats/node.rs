//! A parsed file as a tree with positions, and typed access that reports instead of stopping.

use std::collections::HashMap;
use std::fmt::Display;
use std::num::NonZeroUsize;
use std::str::FromStr;

use crate::text::{list, nearest};
use crate::workflow::{Problems, Span};

#[derive(Clone)]
pub struct Node {
    pub span: Span,
    pub value: Value,
}

#[derive(Clone)]
pub enum Value {
    Text(String),
    Integer(i64),
    Flag(bool),
    /// A fraction or a date, as it was written: `1.10` is not `1.1`.
    Literal(String),
    List(Vec<Node>),
    Table(Vec<Entry>),
}

#[derive(Clone)]
pub struct Entry {
    pub key: String,
    pub key_span: Span,
    pub node: Node,
}

impl Node {
    pub fn entries(&self) -> &[Entry] {
        match &self.value {
            Value::Table(entries) => entries,
            _ => &[],
        }
    }

    pub fn entries_mut(&mut self) -> &mut [Entry] {
        match &mut self.value {
            Value::Table(entries) => entries,
            _ => &mut [],
        }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries()
            .iter()
            .find(|entry| entry.key == key)
            .map(|entry| &entry.node)
    }

    /// The elements of a list, or the value itself where it stands alone.
    pub fn each(&self) -> &[Self] {
        match &self.value {
            Value::List(nodes) => nodes,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn scalar(&self) -> Option<String> {
        match &self.value {
            Value::Integer(integer) => Some(integer.to_string()),
            Value::Flag(flag) => Some(flag.to_string()),
            Value::Text(text) | Value::Literal(text) => Some(text.clone()),
            Value::List(_) | Value::Table(_) => None,
        }
    }

    pub fn is_table(&self) -> bool {
        matches!(self.value, Value::Table(_))
    }

    /// Takes in the entries of `other`. `combine` is given each key that both have, with its two values.
    pub fn merge(&mut self, other: Self, combine: &dyn Fn(&str, &mut Self, Self)) {
        let (Value::Table(entries), Value::Table(more)) = (&mut self.value, other.value) else {
            return;
        };
        let positions: HashMap<_, _> = entries
            .iter()
            .map(|entry| entry.key.clone())
            .zip(0..)
            .collect();
        for entry in more {
            match positions.get(&entry.key) {
                Some(&position) => combine(&entry.key, &mut entries[position].node, entry.node),
                None => entries.push(entry),
            }
        }
    }

    /// For a tree whose text starts at `offset`.
    pub fn shifted(mut self, offset: usize) -> Self {
        self.move_spans(&|span| span.start + offset..span.end + offset);
        self
    }

    /// For a tree that has no positions of its own.
    pub fn place_at(&mut self, span: &Span) {
        self.move_spans(&|_| span.clone());
    }

    fn move_spans(&mut self, moved: &dyn Fn(&Span) -> Span) {
        self.span = moved(&self.span);
        match &mut self.value {
            Value::List(nodes) => nodes.iter_mut().for_each(|node| node.move_spans(moved)),
            Value::Table(entries) => {
                for entry in entries {
                    entry.key_span = moved(&entry.key_span);
                    entry.node.move_spans(moved);
                }
            }
            _ => {}
        }
    }

    /// About as many bytes as it would take in a file.
    pub fn size(&self) -> usize {
        8 + match &self.value {
            Value::Text(text) | Value::Literal(text) => text.len(),
            Value::List(nodes) => nodes.iter().map(Self::size).sum(),
            Value::Table(entries) => entries
                .iter()
                .map(|entry| entry.key.len() + entry.node.size())
                .sum(),
            _ => 0,
        }
    }
}

/// A value under a key. An accessor that returns nothing has reported why.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub key: &'a str,
    pub key_span: &'a Span,
    pub node: &'a Node,
    pub problems: &'a Problems,
    /// The text of the file.
    pub source: &'a str,
}

impl<'a> Item<'a> {
    pub fn root(node: &'a Node, source: &'a str, problems: &'a Problems) -> Self {
        Self {
            key: "the file",
            key_span: &node.span,
            node,
            problems,
            source,
        }
    }

    pub fn error(self, message: impl Into<String>, help: impl Into<String>) {
        self.problems.error(&self.node.span, message, help);
    }

    pub fn key_error(self, message: impl Into<String>, help: impl Into<String>) {
        self.problems.error(self.key_span, message, help);
    }

    /// Where a part of this value's `text` is in the file. Quotes and escapes shift it, so it is
    /// looked for. In a very long value that would take too long.
    pub fn span_within(self, text: &str, part: &Span) -> Span {
        let whole = &self.node.span;
        let found = || {
            let written = self
                .source
                .get(whole.clone())
                .filter(|written| written.len() < 1 << 16)?;
            let piece = text.get(part.clone()).filter(|piece| !piece.is_empty())?;
            let earlier = text[..part.start].matches(piece).count();
            let quotes = if written.starts_with("'''") || written.starts_with("\"\"\"") {
                3
            } else {
                1
            };
            let start =
                whole.start + quotes + written.get(quotes..)?.match_indices(piece).nth(earlier)?.0;
            Some(start..start + piece.len())
        };
        found().unwrap_or_else(|| whole.clone())
    }

    fn expected<T>(self, kind: &str, help: &str) -> Option<T> {
        let found = match self.node.value {
            Value::Text(_) => "text",
            Value::Integer(_) | Value::Literal(_) => "a number",
            Value::Flag(_) => "true or false",
            Value::List(_) => "a list",
            Value::Table(_) => "a table",
        };
        self.error(format!("`{}` takes {kind}, not {found}", self.key), help);
        None
    }

    pub fn text(self) -> Option<&'a str> {
        match &self.node.value {
            Value::Text(text) if text.contains('\0') => {
                self.error(format!("`{}` holds a NUL character", self.key), "remove it");
                None
            }
            Value::Text(text) => Some(text),
            _ => self.expected("text", "write one value, in quotes"),
        }
    }

    /// Text, or a number or flag as text.
    pub fn scalar(self) -> Option<String> {
        match &self.node.value {
            Value::Integer(_) | Value::Flag(_) | Value::Literal(_) => self.node.scalar(),
            _ => self.text().map(str::to_owned),
        }
    }

    pub fn flag(self) -> Option<bool> {
        match self.node.value {
            Value::Flag(flag) => Some(flag),
            _ => self.expected("true or false", "write true or false, without quotes"),
        }
    }

    pub fn positive(self) -> Option<NonZeroUsize> {
        let number = self.scalar()?.parse().ok();
        if number.is_none() {
            self.error(
                format!("`{}` takes a whole number above zero", self.key),
                "write one, such as 2",
            );
        }
        number
    }

    /// A number that JSON would spell otherwise, such as `1.10`, stays text.
    pub fn json(self) -> serde_json::Value {
        match &self.node.value {
            Value::Integer(number) => (*number).into(),
            Value::Flag(flag) => (*flag).into(),
            Value::Literal(text) => match text.parse::<serde_json::Number>() {
                Ok(number) if number.to_string() == *text => number.into(),
                _ => text.as_str().into(),
            },
            Value::Text(_) => self.text().into(),
            Value::List(_) => self.each().map(Self::json).collect(),
            Value::Table(_) => self
                .entries()
                .map(|entry| (entry.key, entry.json()))
                .collect(),
        }
    }

    /// Looks at one key, if this is a table.
    pub fn peek(self, key: &str) -> Option<Self> {
        self.is_table()
            .then(|| self.entries().find(|item| item.key == key))?
    }

    /// A value whose parser says in its error what to write instead.
    pub fn parsed<T: FromStr<Err: Display>>(self) -> Option<T> {
        let text = self.scalar()?;
        let report = |help: T::Err| {
            self.error(
                format!("`{text}` is not a valid value for `{}`", self.key),
                help.to_string(),
            );
        };
        text.parse().map_err(report).ok()
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text()?;
        let chosen = choices.iter().find(|(name, _)| *name == text);
        if chosen.is_none() {
            let help = suggestion(text, choices.iter().map(|(name, _)| *name), "choose one of");
            self.error(
                format!("`{text}` is not a valid value for `{}`", self.key),
                help,
            );
        }
        chosen.map(|(_, value)| *value)
    }

    /// The elements of a list, or the value itself where it stands alone.
    pub fn each(self) -> impl Iterator<Item = Self> {
        self.node
            .each()
            .iter()
            .map(move |node| Self { node, ..self })
    }

    /// A table whose keys are the user's own names.
    pub fn entries(self) -> impl Iterator<Item = Self> {
        let entries = match &self.node.value {
            Value::Table(entries) => Some(entries),
            _ => self.expected("a table", "write its keys, each with a value"),
        };
        entries.into_iter().flatten().map(move |entry| Self {
            key: &entry.key,
            key_span: &entry.key_span,
            node: &entry.node,
            ..self
        })
    }

    /// Reads a table with fixed keys. Any key that `read` does not ask for is an error.
    pub fn fields<T>(self, read: impl FnOnce(&mut Fields<'a>) -> T) -> T {
        self.fields_or(read, |item, known| {
            if !self.problems.is_full() {
                let help = suggestion(item.key, known.iter().copied(), "the keys here include");
                item.key_error(format!("unknown key `{}`", item.key), help);
            }
        })
    }

    /// `other` gets each entry that `read` does not ask for, and the keys that it does.
    pub fn fields_or<T>(
        self,
        read: impl FnOnce(&mut Fields<'a>) -> T,
        mut other: impl FnMut(Self, &[&'static str]),
    ) -> T {
        let mut fields = Fields {
            items: self.entries().collect(),
            known: Vec::new(),
        };
        let value = read(&mut fields);
        let others = fields
            .items
            .iter()
            .filter(|item| !fields.known.contains(&item.key));
        others.for_each(|item| other(*item, &fields.known));
        value
    }

    pub fn is_table(self) -> bool {
        self.node.is_table()
    }
}

pub struct Fields<'a> {
    items: Vec<Item<'a>>,
    known: Vec<&'static str>,
}

impl<'a> Fields<'a> {
    pub fn get(&mut self, key: &'static str) -> Option<Item<'a>> {
        if !self.known.contains(&key) {
            self.known.push(key);
        }
        self.items.iter().find(|item| item.key == key).copied()
    }

    pub fn each(&mut self, key: &'static str) -> impl Iterator<Item = Item<'a>> + use<'a> {
        self.get(key).into_iter().flat_map(Item::each)
    }
}

pub fn suggestion<'a>(
    written: &str,
    valid: impl Iterator<Item = &'a str> + Clone,
    lead: &str,
) -> String {
    match nearest(written, valid.clone()) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("{lead}: {}", list(valid)),
    }
}

/// `usual`, unless a character that cannot be seen is the likelier cause of a syntax error at `at`.
pub fn syntax_help(text: &str, at: usize, usual: &'static str) -> &'static str {
    let (before, after) = text.split_at(text.floor_char_boundary(at));
    let mut near = before.rsplit('\n').take(2).chain(after.lines().take(1));
    match near.any(|line| line.contains('\u{a0}')) {
        true => "this line or the one before has a no-break space; replace it with a plain one",
        false => usual,
    }
}

//! wf's `{{.name}}` variables and its conditions, as expressions.

use std::collections::BTreeSet;

use crate::formats::foreign::table::escaped;
use crate::formats::node::{Item, Node};
use crate::workflow::MOST_CELLS;

pub struct Variables<'a> {
    workflow: String,
    /// The one that is being read.
    task: Option<Item<'a>>,
    is_handler: bool,
    read: BTreeSet<String>,
    registered: BTreeSet<String>,
}

fn text_literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn member(context: &str, name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name
            .chars()
            .all(|character| character.is_ascii_alphanumeric() || character == '_');
    if is_plain {
        format!("{context}.{name}")
    } else {
        format!("{context}[{}]", text_literal(name))
    }
}

/// The name in the `{{.name}}` that `text` starts with, and the text after it.
fn template_at(text: &str) -> Option<(&str, &str)> {
    let inner = text
        .strip_prefix("{{")?
        .trim_start_matches(' ')
        .strip_prefix('.')?;
    let (name, rest) = inner.split_at(inner.find(|character: char| "{} \n".contains(character))?);
    Some((name, rest.trim_start_matches(' ').strip_prefix("}}")?)).filter(|_| !name.is_empty())
}

fn replace_templates(
    mut text: &str,
    plain: fn(&str) -> String,
    mut fill: impl FnMut(&str) -> String,
) -> String {
    let mut filled = String::new();
    let next = |text| {
        str::match_indices(text, '{')
            .find_map(|(start, _)| Some((start, template_at(&text[start..])?)))
    };
    while let Some((start, (name, rest))) = next(text) {
        filled += &(plain(&text[..start]) + &fill(name));
        text = rest;
    }
    filled + &plain(text)
}

impl<'a> Variables<'a> {
    pub fn new(workflow: String) -> Self {
        Self {
            workflow,
            task: None,
            is_handler: false,
            read: BTreeSet::new(),
            registered: BTreeSet::new(),
        }
    }

    pub fn enter(&mut self, task: Item<'a>, is_handler: bool) {
        (self.task, self.is_handler) = (Some(task), is_handler);
    }

    /// Those that no task registers.
    pub fn left_to_the_user(&self) -> impl Iterator<Item = &str> {
        self.read.difference(&self.registered).map(String::as_str)
    }

    /// The key of the task's matrix that `name` means, with or without the task's name before it.
    fn matrix_key<'n>(&self, name: &'n str) -> Option<(&'n str, &'a Node)> {
        let task = self.task?;
        let key = name
            .strip_prefix(task.key)
            .and_then(|rest| rest.strip_prefix('.'))
            .unwrap_or(name);
        Some((key, task.node.get("matrix")?.get(key)?))
    }

    fn expression(&mut self, name: &str) -> String {
        if let Some((key, _)) = self.matrix_key(name) {
            return member("matrix", key);
        }
        // As in `backup[db=mysql].db`.
        let of_a_cell = name.split_once("].").and_then(|(cell, key)| {
            let mut pairs = cell.split_once('[')?.1.split(',');
            pairs.find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
        });
        match (name, of_a_cell) {
            (_, Some(value)) => text_literal(value),
            ("failed_task", _) if self.is_handler => "failure.job".to_owned(),
            ("error_message", _) if self.is_handler => "failure.reason".to_owned(),
            ("failed_dag", _) if self.is_handler => text_literal(&self.workflow),
            _ => {
                self.read.insert(name.to_owned());
                member("vars", name)
            }
        }
    }

    pub fn filled(&mut self, text: &str, plain: fn(&str) -> String) -> String {
        replace_templates(text, plain, |name| {
            format!("${{{{ {} }}}}", self.expression(name))
        })
    }

    /// Takes note of the name that each cell registers.
    pub fn register(&mut self, text: &str) -> String {
        let mut names = vec![text.to_owned()];
        for (key, values) in self
            .task
            .and_then(|task| task.node.get("matrix"))
            .into_iter()
            .flat_map(Node::entries)
            .map(|entry| (&entry.key, &entry.node))
        {
            let with = |name: &String, value: &Node| {
                replace_templates(name, str::to_owned, |used| match self.matrix_key(used) {
                    Some((own, _)) if own == key => value.scalar().unwrap_or_default(),
                    _ => format!("{{{{.{used}}}}}"),
                })
            };
            let cells = names
                .iter()
                .filter(|name| name.len() < 1000)
                .flat_map(|name| values.each().iter().map(move |value| with(name, value)));
            names = cells.take(MOST_CELLS).collect();
        }
        self.registered.extend(names);
        self.filled(text, escaped)
    }

    /// A bare word is a variable.
    pub fn condition(&mut self, mut text: &str) -> String {
        let mut condition = String::new();
        let is_in_a_word =
            |character: char| character.is_alphanumeric() || "_.-".contains(character);
        while let Some(first) = text.chars().next() {
            let in_quotes = text[first.len_utf8()..]
                .split_once(first)
                .filter(|_| "'\"".contains(first));
            let (word, after) = text.split_at(
                text.find(|character| !is_in_a_word(character))
                    .unwrap_or(text.len()),
            );
            let (piece, rest) = match (template_at(text), in_quotes) {
                (Some((name, rest)), _) => (self.expression(name), rest),
                (_, Some((inner, rest))) => match template_at(inner) {
                    Some((name, "")) => (self.expression(name), rest),
                    _ => (text_literal(inner), rest),
                },
                _ if word.is_empty() => (first.to_string(), &text[first.len_utf8()..]),
                _ if matches!(word, "true" | "false")
                    || word.starts_with(|first: char| first.is_ascii_digit() || first == '-') =>
                {
                    (word.to_owned(), after)
                }
                _ => (self.expression(word), after),
            };
            condition += &piece;
            text = rest;
        }
        condition
    }
}

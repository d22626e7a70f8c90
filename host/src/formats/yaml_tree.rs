//! Parses YAML, and with it JSON, into the tree that readers work on.
//!
//! A scalar stays as it was written unless it is plainly `true`, `false` or a whole number, so that
//! `on`, `no` and `1.10` mean what their author meant. A null counts as absent.

use std::collections::HashMap;

use granit_parser::{Event, Parser, ScalarStyle};

use super::node::{Entry, Node, Value, syntax_help};
use crate::units::ByteSize;
use crate::workflow::{Problems, Span};

const DEEPEST: usize = 64;
/// A few lines of aliases can stand for gigabytes.
const MOST_COPIED: ByteSize = ByteSize(4 << 20);
const MERGE_KEY: &str = "<<";

struct Fault(Span, String, &'static str);

struct Open {
    start: usize,
    anchor: usize,
    is_table: bool,
    /// For a table, keys and values in turn.
    children: Vec<Option<Node>>,
}

struct Builder<'a> {
    open: Vec<Open>,
    anchors: HashMap<usize, Option<Node>>,
    copied: usize,
    document: Option<Node>,
    problems: &'a Problems,
}

fn too_deep(span: Span) -> Fault {
    let message = format!("this is nested more than {DEEPEST} deep");
    Fault(span, message, "flatten it")
}

/// Returns nothing after an error.
pub fn parse(text: &str, syntax: &str, problems: &Problems) -> Option<Node> {
    let mut builder = Builder {
        open: Vec::new(),
        anchors: HashMap::new(),
        copied: 0,
        document: None,
        problems,
    };
    let built = Parser::new_from_str(text).try_for_each(|parsed| {
        let (event, span) = parsed.map_err(|error| {
            let at = error.marker().byte_offset().unwrap_or(0);
            // The scanner looks ahead, so it may meet its own limit first.
            if error.info() == "recursion limit exceeded" {
                return too_deep(at..at + 1);
            }
            let message = format!("invalid {syntax}: {}", error.info());
            Fault(
                at..at + 1,
                message,
                syntax_help(
                    text,
                    at,
                    "check the indentation, the brackets and the quotes here",
                ),
            )
        })?;
        let [start, end] = [span.start, span.end].map(|marker| marker.byte_offset().unwrap_or(0));
        builder.accept(&event, start..end)
    });
    built
        .map_err(|Fault(span, message, help)| problems.error(&span, message, help))
        .ok()?;
    Some(builder.document.unwrap_or(Node {
        span: 0..0,
        value: Value::Table(Vec::new()),
    }))
}

/// Puts spaces for the comments of JSONC, so that positions stay true.
pub fn without_comments(text: &str) -> String {
    let (mut plain, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(first) = rest.chars().next() {
        let comment = match rest.as_bytes() {
            [b'/', b'/', ..] => rest.find('\n').unwrap_or(rest.len()),
            [b'/', b'*', ..] => rest[2..].find("*/").map_or(rest.len(), |end| end + 4),
            _ => 0,
        };
        plain.extend(
            rest[..comment]
                .bytes()
                .map(|byte| if byte == b'\n' { '\n' } else { ' ' }),
        );
        let kept = match first {
            _ if comment > 0 => 0,
            '"' => length_of_string(rest),
            _ => first.len_utf8(),
        };
        plain += &rest[..kept];
        rest = &rest[comment + kept..];
    }
    plain
}

fn length_of_string(text: &str) -> usize {
    let mut is_escaped = true;
    let end = text.find(|character| {
        let ends = character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        ends
    });
    end.map_or(text.len(), |end| end + 1)
}

impl Builder<'_> {
    fn accept(&mut self, event: &Event<'_>, span: Span) -> Result<(), Fault> {
        let anchor = event.anchor_id().unwrap_or(0);
        match event {
            Event::Scalar { value, style, .. } => {
                let value = match style {
                    ScalarStyle::Plain { .. } if event.tag().is_none() => plain(value),
                    _ => Some(Value::Text(value.to_string())),
                };
                self.add(
                    value.map(|value| Node {
                        span: span.clone(),
                        value,
                    }),
                    anchor,
                    &span,
                )
            }
            Event::Alias { anchor_id, .. } => {
                let Some(node) = self.anchors.get(anchor_id).cloned() else {
                    let message = "this alias is inside the value that it names".to_owned();
                    return Err(Fault(span, message, "remove it"));
                };
                self.count_copy(node.as_ref(), &span)?;
                self.add(node, 0, &span)
            }
            Event::SequenceStart { .. } | Event::MappingStart { .. } => {
                self.check_depth(1, &span)?;
                let is_table = matches!(event, Event::MappingStart { .. });
                self.open.push(Open {
                    start: span.start,
                    anchor,
                    is_table,
                    children: Vec::new(),
                });
                Ok(())
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(Open {
                    start,
                    anchor,
                    is_table,
                    children,
                }) = self.open.pop()
                else {
                    return Ok(());
                };
                let value = match is_table {
                    true => Value::Table(self.entries(children)?),
                    false => Value::List(children.into_iter().flatten().collect()),
                };
                self.add(
                    Some(Node {
                        span: start..span.end.max(start),
                        value,
                    }),
                    anchor,
                    &span,
                )
            }
            _ => Ok(()),
        }
    }

    fn check_depth(&self, more: usize, span: &Span) -> Result<(), Fault> {
        if self.open.len() + more > DEEPEST {
            return Err(too_deep(span.clone()));
        }
        Ok(())
    }

    fn count_copy(&mut self, node: Option<&Node>, span: &Span) -> Result<(), Fault> {
        self.copied += node.map_or(0, Node::size);
        if self.copied as u64 > MOST_COPIED.0 {
            let message = format!("the anchors and aliases stand for more than {MOST_COPIED}");
            return Err(Fault(span.clone(), message, "use fewer of them"));
        }
        self.check_depth(node.map_or(0, depth_of), span)
    }

    fn add(&mut self, node: Option<Node>, anchor: usize, span: &Span) -> Result<(), Fault> {
        if anchor != 0 {
            self.count_copy(node.as_ref(), span)?;
            self.anchors.insert(anchor, node.clone());
        }
        match (self.open.last_mut(), node) {
            (Some(open), node) => open.children.push(node),
            (None, Some(node)) if self.document.is_some() => {
                let message = "this is a second document".to_owned();
                return Err(Fault(node.span, message, "remove the `---` before it"));
            }
            (None, node) => self.document = self.document.take().or(node),
        }
        Ok(())
    }

    /// A repeated key takes the place of the earlier one, and a merged key yields to any other.
    fn entries(&self, children: Vec<Option<Node>>) -> Result<Vec<Entry>, Fault> {
        let (mut entries, mut children) = (Vec::<Option<Entry>>::new(), children.into_iter());
        // Each with its position, and whether it was merged in.
        let mut seen = HashMap::new();
        while let Some((key, node)) = children.next().zip(children.next()) {
            let Some(key) = key else { continue };
            let Some(name) = key.scalar() else {
                let help = "put text that starts with `{` or `[` in quotes";
                return Err(Fault(key.span, "a key is a name".to_owned(), help));
            };
            if name == MERGE_KEY {
                for entry in node.map(merged_entries).transpose()?.into_iter().flatten() {
                    seen.entry(entry.key.clone()).or_insert_with(|| {
                        entries.push(Some(entry));
                        (entries.len() - 1, true)
                    });
                }
                continue;
            }
            if let Some((earlier, was_merged)) = seen.insert(name.clone(), (entries.len(), false)) {
                entries[earlier] = None;
                if !was_merged {
                    let message = format!("`{name}` is here twice, and this one counts");
                    self.problems
                        .warning(&key.span, message, "remove one of the two");
                }
            }
            entries.push(node.map(|node| Entry {
                key: name,
                key_span: key.span,
                node,
            }));
        }
        Ok(entries.into_iter().flatten().collect())
    }
}

fn merged_entries(node: Node) -> Result<Vec<Entry>, Fault> {
    match node.value {
        Value::Table(entries) => Ok(entries),
        Value::List(nodes) => {
            let tables = nodes
                .into_iter()
                .map(merged_entries)
                .collect::<Result<Vec<_>, _>>()?;
            Ok(tables.concat())
        }
        _ => {
            let message = format!("`{MERGE_KEY}` merges tables, and this is none");
            Err(Fault(node.span, message, "name an anchor on a table"))
        }
    }
}

fn plain(text: &str) -> Option<Value> {
    let is_number =
        text.ends_with(|last: char| last.is_ascii_digit()) && text.parse::<f64>().is_ok();
    Some(match (text, text.parse::<i64>()) {
        ("" | "~" | "null" | "Null" | "NULL", _) => return None,
        ("true" | "false", _) => Value::Flag(text == "true"),
        (_, Ok(number)) if number.to_string() == text => Value::Integer(number),
        _ if is_number => Value::Literal(text.to_owned()),
        _ => Value::Text(text.to_owned()),
    })
}

fn depth_of(node: &Node) -> usize {
    let inner = match &node.value {
        Value::List(nodes) => nodes.iter().map(depth_of).max(),
        Value::Table(entries) => entries.iter().map(|entry| depth_of(&entry.node)).max(),
        _ => return 0,
    };
    1 + inner.unwrap_or(0)
}

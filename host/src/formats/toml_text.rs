//! Writes a workflow's tree as a person would write `pinfold.toml`.

use toml_writer::{ToTomlKey, ToTomlValue, TomlStringBuilder};

use super::node::{Entry, Node, Value};

/// Their entries each get a header.
const SECTIONS: [&str; 2] = ["events", "jobs"];
const WIDTH: usize = 100;

pub fn write(root: &Node) -> String {
    let is_table = |entry: &&Entry| matches!(entry.node.value, Value::Table(_));
    let (tables, plain): (Vec<_>, Vec<_>) = root.entries().iter().partition(is_table);
    let mut text: String = plain.into_iter().map(|entry| lines("", entry)).collect();
    for table in tables {
        let header = table.key.to_toml_key();
        if !SECTIONS.contains(&table.key.as_str()) {
            text += &section(&format!("[{header}]"), table.node.entries());
            continue;
        }
        for Entry { key, node, .. } in table.node.entries() {
            text += &with_steps(&format!("{header}.{}", key.to_toml_key()), node);
        }
    }
    text.trim_start().to_owned()
}

fn section<'a>(header: &str, entries: impl IntoIterator<Item = &'a Entry>) -> String {
    let body: String = entries.into_iter().map(|entry| lines("", entry)).collect();
    format!("\n{header}\n{body}")
}

/// A list of tables that is too long for a line gets a header for each.
fn with_steps(path: &str, table: &Node) -> String {
    let is_long = |entry: &&Entry| {
        let is_table = |node: &Node| matches!(node.value, Value::Table(_));
        matches!(&entry.node.value, Value::List(nodes) if nodes.iter().all(is_table))
            && !fits(&inline(&entry.node))
    };
    let (lists, others): (Vec<_>, Vec<_>) = table.entries().iter().partition(is_long);
    let mut text = section(&format!("[{path}]"), others);
    for list in lists {
        let header = format!("[[{path}.{}]]", list.key.to_toml_key());
        text.extend(
            list.node
                .each()
                .iter()
                .map(|node| section(&header, node.entries())),
        );
    }
    text
}

fn fits(text: &str) -> bool {
    text.len() < WIDTH && !text.contains('\n')
}

fn lines(prefix: &str, Entry { key, node, .. }: &Entry) -> String {
    let key = format!("{prefix}{}", key.to_toml_key());
    let line = format!("{key} = {}", inline(node));
    match &node.value {
        Value::Table(entries) if entries.len() == 1 || (!entries.is_empty() && !fits(&line)) => {
            entries
                .iter()
                .map(|entry| lines(&format!("{key}."), entry))
                .collect()
        }
        Value::List(nodes) if !fits(&line) => {
            let items: String = nodes
                .iter()
                .map(|node| format!("    {},\n", inline(node)))
                .collect();
            format!("{key} = [\n{items}]\n")
        }
        _ => line + "\n",
    }
}

fn inline(node: &Node) -> String {
    match &node.value {
        Value::Integer(number) => number.to_string(),
        Value::Flag(flag) => flag.to_string(),
        Value::Literal(text)
            if text.contains(['.', 'e']) && text.parse::<serde_json::Number>().is_ok() =>
        {
            text.clone()
        }
        Value::Text(text) | Value::Literal(text) => string(text),
        Value::List(nodes) => format!(
            "[{}]",
            nodes.iter().map(inline).collect::<Vec<_>>().join(", ")
        ),
        Value::Table(entries) if entries.is_empty() => "{}".to_owned(),
        Value::Table(entries) => {
            let pair =
                |entry: &Entry| format!("{} = {}", entry.key.to_toml_key(), inline(&entry.node));
            format!(
                "{{ {} }}",
                entries.iter().map(pair).collect::<Vec<_>>().join(", ")
            )
        }
    }
}

/// Whatever could drive a terminal is escaped, since the text may be printed.
fn string(text: &str) -> String {
    let is_unsafe = |character| crate::text::is_unsafe(character) && !"\n\t".contains(character);
    if !text.contains(is_unsafe) {
        return text.to_toml_value();
    }
    let basic = TomlStringBuilder::new(text).as_basic().to_toml_value();
    let escaped = |character: char| match is_unsafe(character) {
        true => format!("\\U{:08X}", u32::from(character)),
        false => character.to_string(),
    };
    basic.chars().map(escaped).collect()
}

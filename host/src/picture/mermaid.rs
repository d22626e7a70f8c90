//! A Mermaid flowchart.

use super::diagram::{Diagram, NodeKind};

const ZERO_WIDTH_SPACE: &str = "#8203;";

pub fn draw(diagram: &Diagram) -> String {
    let mut text = "flowchart LR\n".to_owned();
    for (position, node) in diagram.nodes.iter().enumerate() {
        let lines: Vec<_> = node.lines().map(|line| escaped(&line)).collect();
        let (open, close) = match node.kind {
            NodeKind::Job => ("(", ")"),
            NodeKind::Handler => ("{{", "}}"),
            NodeKind::Group => ("[[", "]]"),
        };
        text += &format!("  n{position}{open}\"{}\"{close}\n", lines.join("<br>"));
    }
    for edge in &diagram.edges {
        let arrow = match edge.kind.caption() {
            Some(words) => format!("-.->|{words}|"),
            None => "-->".to_owned(),
        };
        text += &format!("  n{} {arrow} n{}\n", edge.from, edge.to);
    }
    text
}

/// A quoted label is still read for Markdown, HTML, icons, formulas and directives, so all that is
/// not known to be plain becomes an entity.
fn escaped(line: &str) -> String {
    let (mut text, mut previous) = (String::new(), ' ');
    for character in line.chars() {
        // Formulas, line breaks and icons are found even after the entities are decoded.
        if matches!((previous, character), ('$', '$') | ('\\', 'n') | (':', 'f')) {
            text += ZERO_WIDTH_SPACE;
        }
        previous = character;
        let is_plain = match character {
            // The lexer finds `direction TB` anywhere on a line.
            ' ' => !text.is_empty() && !text.ends_with("direction"),
            '-' | ',' | '=' | '/' => text.ends_with(char::is_alphanumeric),
            // Mermaid's own stand-in for an entity starts with this ligature.
            'ﬂ' => false,
            _ => character.is_alphanumeric(),
        };
        match is_plain {
            true => text.push(character),
            false => text += &format!("#{};", u32::from(character)),
        }
    }
    text
}

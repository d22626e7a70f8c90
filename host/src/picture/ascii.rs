//! Levels and edges, one line for each job and each edge, so that it can be searched and compared.

use unicode_width::UnicodeWidthStr;

use super::diagram::{Diagram, Node, NodeKind};
use super::label;
use crate::text::list;
use crate::workflow::MANUAL;

const WIDEST_COLUMN: usize = 40;

pub fn draw(diagram: &Diagram) -> String {
    let names: Vec<_> = diagram.nodes.iter().map(name_of).collect();
    let widths = names.iter().map(|name| name.width());
    let column = widths.max().unwrap_or(0).min(WIDEST_COLUMN);
    let padded = |node: usize| {
        let padding = column.saturating_sub(names[node].width());
        format!("{}{}", names[node], " ".repeat(padding))
    };
    let mut text = format!("{}: {}\n", label::line(&diagram.title), diagram.size());
    for (level, members) in diagram.levels.iter().enumerate() {
        text += &format!("\nlevel {level}\n");
        for &member in members {
            let node = &diagram.nodes[member];
            text += &format!("  {}  {}", padded(member), node.role());
            if node.events.iter().any(|event| event != MANUAL) {
                let events = node.events.iter().map(|event| label::line(event));
                text += &format!("  on {}", list(events));
            }
            text.push('\n');
            text.extend(node.remarks().map(|remark| format!("      {remark}\n")));
        }
    }
    text.extend((!diagram.edges.is_empty()).then_some("\nedges\n"));
    let sources = diagram.levels.iter().flatten();
    for edge in sources.flat_map(|node| diagram.edges_from(*node)) {
        text += &format!("  {} -> {}", names[edge.from], names[edge.to]);
        text.extend(edge.kind.caption().map(|words| format!("  ({words})")));
        text.push('\n');
    }
    text
}

/// In quotes if it could be read as more than a name.
fn name_of(node: &Node) -> String {
    let mut name = label::line(&node.name);
    if name.is_empty() || name.contains(|part: char| part.is_whitespace() || "\"{".contains(part)) {
        name = format!("\"{}\"", name.replace('"', "\\\""));
    }
    match node.kind {
        NodeKind::Group => format!("{{{name}}}"),
        NodeKind::Job | NodeKind::Handler => name,
    }
}

//! Graphviz's language.

use super::diagram::{Diagram, EdgeKind, NodeKind};

const OPENING: &str = r#"digraph workflow {
  rankdir=LR;
  node [shape=box, style=rounded, fontname="Helvetica", fontsize=11, margin="0.15,0.08"];
  edge [fontname="Helvetica", fontsize=9, arrowsize=0.7];
"#;

pub fn draw(diagram: &Diagram) -> String {
    let mut text = OPENING.to_owned();
    for (position, node) in diagram.nodes.iter().enumerate() {
        // Graphviz limits the length of one string, but not of a sum of them.
        let lines: Vec<_> = node.lines().map(|line| quoted(&line)).collect();
        let style = match node.kind {
            NodeKind::Group => ", style=\"rounded,dashed\"",
            _ if !node.asks.is_empty() => ", penwidth=2, color=\"#9a6700\"",
            _ => "",
        };
        text += &format!("  n{position} [label={}{style}];\n", lines.join(" + "));
    }
    for edge in &diagram.edges {
        let style = match edge.kind {
            EdgeKind::Generates | EdgeKind::Calls => "dotted",
            _ => "dashed",
        };
        // Left to itself, Graphviz scatters the cells of a matrix over the ranks that they fit in.
        let span = diagram.nodes[edge.to].level - diagram.nodes[edge.from].level;
        text += &format!("  n{} -> n{} [minlen={span}", edge.from, edge.to);
        let caption = edge.kind.caption();
        text.extend(caption.map(|words| format!(", label=\"{words}\", style={style}")));
        text += "];\n";
    }
    text + "}\n"
}

/// In a label, Graphviz expands `\N` and its like, and HTML's entities.
fn quoted(line: &str) -> String {
    let escaped = line.replace('\\', r"\\").replace('"', "\\\"");
    format!("\"{}\\n\"", escaped.replace('&', "&amp;"))
}

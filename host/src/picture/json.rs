//! The diagram for programs. Fields are only ever added.

use serde::Serialize;

use super::diagram::{Diagram, Edge, EdgeKind, NodeKind};
use crate::text::json;

#[derive(Serialize)]
struct Document<'a> {
    name: &'a str,
    jobs: Vec<Job<'a>>,
    edges: &'a [Edge],
    levels: &'a [Vec<usize>],
}

#[derive(Serialize)]
struct Job<'a> {
    id: usize,
    name: &'a str,
    kind: NodeKind,
    level: usize,
    profile: Option<&'a str>,
    asks: &'a [String],
    needs: Vec<&'a str>,
    on: &'a [String],
    description: Option<&'a str>,
    notes: &'a [String],
    caller: Option<usize>,
}

pub fn draw(diagram: &Diagram) -> String {
    let jobs = diagram.nodes.iter().enumerate().map(|(id, node)| Job {
        id,
        name: &node.name,
        kind: node.kind,
        level: node.level,
        profile: node.profile.as_deref(),
        asks: &node.asks,
        needs: (diagram.edges_to(id).iter())
            .filter(|edge| matches!(edge.kind, EdgeKind::Needs | EdgeKind::EvenIfFailed))
            .map(|edge| diagram.nodes[edge.from].name.as_str())
            .collect(),
        on: &node.events,
        description: node.description.as_deref(),
        notes: &node.notes,
        caller: node.caller,
    });
    let document = Document {
        name: &diagram.title,
        jobs: jobs.collect(),
        edges: &diagram.edges,
        levels: &diagram.levels,
    };
    json(&document) + "\n"
}

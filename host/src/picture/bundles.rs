//! Gathers the nodes that have the very same edges, so that one line can stand for all of theirs.
//! Two matrices of 256 cells then have one line between them, and not 65,536.

use std::collections::{BTreeSet, HashMap};

use super::diagram::{Diagram, Edge};

pub struct Bundles {
    /// The nodes of each bundle, which are all of one level.
    pub members: Vec<Vec<usize>>,
    pub of_node: Vec<usize>,
    /// Between bundles.
    pub edges: Vec<Edge>,
}

impl Bundles {
    pub fn of(diagram: &Diagram) -> Self {
        let (mut known, mut members, mut of_node) = (HashMap::new(), Vec::new(), Vec::new());
        for (position, node) in diagram.nodes.iter().enumerate() {
            let (incoming, outgoing) = (diagram.edges_to(position), diagram.edges_from(position));
            let sources: Vec<_> = incoming.iter().map(|edge| (edge.from, edge.kind)).collect();
            let targets: Vec<_> = outgoing.iter().map(|edge| (edge.to, edge.kind)).collect();
            let likeness = (node.level, sources, targets);
            let bundle = *known.entry(likeness).or_insert_with(|| {
                members.push(Vec::new());
                members.len() - 1
            });
            members[bundle].push(position);
            of_node.push(bundle);
        }
        let between = |edge: &Edge| Edge {
            from: of_node[edge.from],
            to: of_node[edge.to],
            kind: edge.kind,
        };
        let edges: BTreeSet<_> = diagram.edges.iter().map(between).collect();
        Self {
            members,
            of_node,
            edges: edges.into_iter().collect(),
        }
    }
}

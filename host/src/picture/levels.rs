//! Puts each node one level past the last that it waits for, in linear time.

use super::diagram::{Edge, Node, NodeKind};

/// A caller starts before its child's jobs and ends after them, so each node counts as two points.
pub fn levels(nodes: &[Node], edges: &[Edge]) -> Vec<usize> {
    let (start, end) = (|node: usize| 2 * node, |node: usize| 2 * node + 1);
    let points = 2 * nodes.len();
    let (mut later, mut awaited) = (vec![Vec::new(); points], vec![0_usize; points]);
    let mut order = |first: usize, second: usize, distance: usize| {
        later[first].push((second, distance));
        awaited[second] += 1;
    };
    for (position, node) in nodes.iter().enumerate() {
        order(start(position), end(position), 0);
        if let Some(caller) = node.caller {
            order(start(caller), start(position), 1);
            order(end(position), end(caller), 0);
        }
    }
    let mut is_linked = vec![false; nodes.len()];
    for edge in edges {
        (is_linked[edge.from], is_linked[edge.to]) = (true, true);
        if nodes[edge.to].caller != Some(edge.from) {
            order(end(edge.from), start(edge.to), 1);
        }
    }
    let mut depths = vec![0; points];
    let mut free: Vec<_> = (0..points).filter(|point| awaited[*point] == 0).collect();
    while let Some(point) = free.pop() {
        for &(next, distance) in &later[point] {
            depths[next] = depths[next].max(depths[point] + distance);
            awaited[next] -= 1;
            free.extend((awaited[next] == 0).then_some(next));
        }
    }
    // The handler of a whole run has no edge, and comes after everything.
    let past_all = depths.iter().max().map_or(0, |deepest| deepest + 1);
    let level = |(position, node): (usize, &Node)| match node.kind {
        NodeKind::Handler if !is_linked[position] && node.caller.is_none() => past_all,
        _ => depths[start(position)],
    };
    nodes.iter().enumerate().map(level).collect()
}

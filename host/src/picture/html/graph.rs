//! The graph as SVG, with its legend. Each box leads to its job's panel.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use maud::{Markup, html};

use super::block::Block;
use super::card::Density;
use super::lines::{ARROW, paths};
use crate::picture::bundles::Bundles;
use crate::picture::diagram::{Diagram, Edge, EdgeKind};
use crate::picture::layout::Layout;

const MOST_ROOMY_NODES: usize = 40;
/// Up to this width, a graph that is shrunk to the page can still be read.
const WIDEST_SNUG: f64 = 1550.0;
const TALLEST_UNFOLDED: f64 = 900.0;

pub fn figure(diagram: &Diagram, critical_path: &[usize]) -> Markup {
    if diagram.nodes.is_empty() {
        return html! { p.faint { "There are no jobs." } };
    }
    let usual = usual_role(diagram);
    let density = match diagram.nodes.len() {
        ..=MOST_ROOMY_NODES => Density::Roomy,
        _ => Density::Compact { usual: &usual },
    };
    let bundles = Bundles::of(diagram);
    let blocks = Block::all(diagram, &bundles, density);
    let shapes: Vec<_> = blocks.iter().map(Block::shape).collect();
    let layout = Layout::new(&shapes, &bundles.edges);

    let critical: HashSet<_> = critical_path.iter().copied().collect();
    let mut lines: Vec<_> = bundles.edges.iter().zip(paths(&layout)).collect();
    let steps: HashSet<_> = (critical_path.iter().zip(critical_path.iter().skip(1)))
        .map(|(from, to)| (bundles.of_node[*from], bundles.of_node[*to]))
        .collect();
    let is_critical = |edge: &Edge| steps.contains(&(edge.from, edge.to));
    lines.sort_by_key(|(edge, _)| is_critical(edge));
    let mut traces = vec![String::new(); blocks.len()];
    for (edge, line) in &lines {
        traces[edge.from] += line;
        traces[edge.to] += line;
    }
    let mut order: Vec<_> = (0..blocks.len()).collect();
    order.sort_by_key(|bundle| (shapes[*bundle].level, layout.areas[*bundle].top as u64));
    let is_snug = layout.width <= WIDEST_SNUG;
    let is_large = !is_snug || layout.height > TALLEST_UNFOLDED;
    html! {
        div.legend {
            (legend(&bundles, !critical.is_empty()))
            @if density != Density::Roomy && !usual.is_empty() { span { code { (usual) } " unless stated" } }
            @if is_large { label { input #fit type="checkbox"; " Show the whole graph" } }
        }
        div.canvas.snug[is_snug].large[is_large] tabindex="0" role="group" aria-label={ "Graph of " (diagram.size()) } {
            svg width=(layout.width) height=(layout.height) viewBox={ "0 0 " (layout.width) " " (layout.height) } {
                @for (edge, line) in &lines {
                    @let (left, port) = (layout.areas[edge.to].left, layout.ports[edge.to]);
                    g.edge.(edge.kind).critical[is_critical(edge)] {
                        path d=(line) {}
                        path.head d={ "M" (left) " " (port) "l-" (ARROW) " -4v8z" } {}
                    }
                }
                @for bundle in order {
                    g.bundle {
                        @if !traces[bundle].is_empty() { path.trace d=(traces[bundle]) {} }
                        (blocks[bundle].draw(layout.areas[bundle], |job| critical.contains(&job)))
                    }
                }
            }
        }
    }
}

fn usual_role(diagram: &Diagram) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for node in &diagram.nodes {
        *counts.entry(node.role()).or_default() += 1;
    }
    let commonest = counts.into_iter().max_by_key(|(_, count)| *count);
    commonest.map(|(role, _)| role).unwrap_or_default()
}

fn legend(bundles: &Bundles, has_critical_path: bool) -> Markup {
    let kinds: BTreeSet<EdgeKind> = bundles.edges.iter().map(|edge| edge.kind).collect();
    let entry = |sample: Markup, words: &str| {
        html! { span { svg width="28" height="14" aria-hidden="true" { (sample) } (words) } }
    };
    let stroke = |class: &str| html! { g.edge.(class) { path d="M0 7H28" {} } };
    html! {
        @for kind in kinds {
            (entry(stroke(&kind.to_string()), kind.caption().unwrap_or("is needed by")))
        }
        @if has_critical_path { (entry(stroke("critical"), "critical path")) }
        @if !bundles.edges.is_empty() && bundles.members.iter().any(|members| members.len() > 1) {
            (entry(
                html! { rect.frame x="1" y="1" width="26" height="12" rx="4" {} },
                "jobs that share all their edges",
            ))
        }
    }
}

//! The dot format, as Graphviz lays it out.

use serde_json::Value;

use super::{HOSTILE_NAMES, draw, hostile_project, shown, varied_project};
use crate::support::{Project, Started, tools};

fn laid_out(project: &Project) -> Value {
    tools::prepare();
    project.write("graph.dot", draw(project, "dot"));
    let mut command = project.command("dot", &["-Tjson", "graph.dot"]);
    let finished = Started::new(&mut command).finish().exits(0);
    assert_eq!(finished.stderr, "");
    finished.json()
}

/// The lines that Graphviz would paint in each node or on each edge.
fn painted<'a>(graph: &'a Value, kind: &str) -> Vec<Vec<&'a str>> {
    let lines = |item: &'a Value| {
        let strokes = item["_ldraw_"].as_array().into_iter().flatten();
        strokes
            .filter_map(|stroke| stroke["text"].as_str())
            .collect()
    };
    graph[kind].as_array().unwrap().iter().map(lines).collect()
}

#[test]
fn graphviz_draws_every_job_and_edge() {
    let graph = laid_out(&varied_project());
    let (nodes, edges) = (painted(&graph, "objects"), painted(&graph, "edges"));
    assert_eq!((nodes.len(), edges.len()), (12, 10));
    let asks = [
        "asks to connect to example.org:443",
        "asks to use the secret KEY",
    ];
    assert!(
        nodes.contains(&[["deploy", "balanced"], asks].concat()),
        "{nodes:?}"
    );
    let lenient = edges.iter().position(|edge| *edge == ["even if failed"]);
    let end = |end| &nodes[graph["edges"][lenient.unwrap()][end].as_u64().unwrap() as usize];
    assert_eq!([end("tail")[0], end("head")[0]], ["shards", "deploy"]);
}

#[test]
fn graphviz_paints_hostile_names_as_they_are() {
    let graph = laid_out(&hostile_project("true"));
    let expected = HOSTILE_NAMES.map(|name| vec![shown(name), "balanced".to_owned()]);
    assert_eq!(painted(&graph, "objects"), expected);
    assert_eq!(painted(&graph, "edges").len(), HOSTILE_NAMES.len() - 1);
}

#[test]
fn a_very_long_line_keeps_both_its_ends() {
    let path = format!("/first{}last", "é".repeat(20_000));
    let project = Project::with_job(&format!("run = 'true'\nallow.read = ['{path}']"));
    let graph = laid_out(&project);
    let line = painted(&graph, "objects")[0][2];
    assert!(
        line.starts_with("asks to read \"/firsté") && line.ends_with("élast\""),
        "{line}"
    );
    assert_eq!(line.chars().count(), 200);
}

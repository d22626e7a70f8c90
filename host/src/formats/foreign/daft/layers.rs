//! Lays `extends`, the files for single hooks and the local file over daft's main file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::HOOKS;
use crate::formats::foreign::table::Table;
use crate::formats::node::{Node, Value};
use crate::formats::sources::Sources;

const ENDINGS: [&str; 2] = ["yml", "yaml"];

pub fn with_layers(mut tree: Node, sources: &mut Sources<'_>) -> Node {
    let main = sources.main.clone();
    let directory = main.parent().unwrap_or(Path::new(""));
    for mention in tree
        .get("extends")
        .map_or(Vec::new(), |extends| extends.each().to_vec())
    {
        let path = directory.join(mention.scalar().unwrap_or_default());
        let Some(layer) = sources.load(&path, &mention.span) else {
            if sources.problems.has_errors() {
                return tree;
            }
            sources.problems.warning(
                &mention.span,
                "there is no such file",
                "correct or remove it",
            );
            continue;
        };
        warn_of_extends(&layer, sources);
        overlay(&mut tree, layer);
    }
    let of_hooks = if directory.ends_with(".config") {
        directory.join("daft")
    } else {
        directory.to_owned()
    };
    for (hook, _) in HOOKS.iter().filter(|(hook, _)| !hook.ends_with("merge")) {
        let paths = ENDINGS.map(|ending| of_hooks.join(format!("{hook}.{ending}")));
        if let Some(body) = first_of(&paths, sources) {
            let span = body.span.clone();
            let layer = Table::at(&span).with("hooks", Table::at(&span).with(hook, body));
            tree.merge(layer.into(), &|_, hooks, layer| {
                hooks.merge(layer, &|_, hook, body| *hook = body)
            });
        }
    }
    let stem = main.file_stem().unwrap_or_default().to_string_lossy();
    let locals = [".local", "-local"]
        .map(|mark| ENDINGS.map(|ending| directory.join(format!("{stem}{mark}.{ending}"))));
    if let Some(local) = first_of(locals.as_flattened(), sources) {
        warn_of_extends(&local, sources);
        overlay(&mut tree, local);
    }
    tree
}

fn first_of(paths: &[PathBuf], sources: &mut Sources<'_>) -> Option<Node> {
    let path = paths
        .iter()
        .find(|path| sources.has(path) && **path != sources.main)?;
    sources.load(path, &(0..0))
}

fn warn_of_extends(layer: &Node, sources: &Sources<'_>) {
    if let Some(extends) = layer.get("extends") {
        sources.problems.warning(
            &extends.span,
            "only the main file's `extends` counts",
            "move it there",
        );
    }
}

fn overlay(under: &mut Node, over: Node) {
    under.merge(
        over,
        &|key, under, mut over| match (key, &mut under.value, &mut over.value) {
            ("commands" | "values" | "skip" | "only", ..) => *under = over,
            (_, Value::Table(_), Value::Table(_)) => overlay(under, over),
            ("jobs", Value::List(jobs), Value::List(more)) => {
                let name_of = |job: &Node| job.get("name")?.scalar();
                let named = jobs
                    .iter()
                    .enumerate()
                    .filter_map(|(position, job)| Some((name_of(job)?, position)));
                let positions: HashMap<_, _> = named.collect();
                for job in std::mem::take(more) {
                    match name_of(&job).and_then(|name| positions.get(&name)) {
                        Some(position) => jobs[*position] = job,
                        None => jobs.push(job),
                    }
                }
            }
            _ => *under = over,
        },
    );
}

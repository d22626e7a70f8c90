//! Lays `extends`, `remotes` and the local file over lefthook's main file.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use globset::Glob;

use crate::dirs;
use crate::formats::dialect::{LEFTHOOK_ENDINGS, LEFTHOOK_STEMS};
use crate::formats::foreign::script::fill_in;
use crate::formats::node::{Item, Node, Value};
use crate::formats::sources::Sources;
use crate::formats::{Origin, remotes};
use crate::packages::Fetched;
use crate::workflow::{FETCH_ADVICE, Remote};

/// How many paths one glob in `extends` may lead through.
const MOST_MATCHES: usize = 1000;

/// How many files the remotes may come to.
const MOST_REMOTE_FILES: usize = 100;

/// `fetched` gets the remotes that have been laid over it.
pub fn with_layers(
    tree: Node,
    sources: &mut Sources<'_>,
    origin: Origin<'_>,
    fetched: &mut Vec<(Remote, Fetched)>,
) -> Node {
    let mut seen = HashSet::from([sources.main.clone()]);
    let mut tree = extended(tree, sources, &mut seen);
    let names = LEFTHOOK_STEMS
        .iter()
        .flat_map(|stem| LEFTHOOK_ENDINGS.map(|ending| format!("{stem}-local.{ending}")));
    let local = names.map(PathBuf::from).find(|path| sources.has(path));
    let local = local
        .filter(|path| seen.insert(path.clone()))
        .and_then(|path| sources.load(&path, &(0..0)));
    let local = local.map(|local| extended(local, sources, &mut seen));
    let listed = |key| {
        local
            .as_ref()
            .and_then(|local| local.get(key))
            .or(tree.get(key))
    };
    let entries: Vec<_> = ["remotes", "remote"]
        .into_iter()
        .filter_map(listed)
        .flat_map(Node::each)
        .cloned()
        .collect();
    for entry in &entries {
        fetched.extend(overlay_remote(
            &mut tree,
            Item::root(entry, &sources.source.text, sources.problems),
            origin,
        ));
    }
    local
        .into_iter()
        .for_each(|local| overlay(&mut tree, local));
    tree
}

fn overlay_remote(
    tree: &mut Node,
    entry: Item<'_>,
    origin: Origin<'_>,
) -> Option<(Remote, Fetched)> {
    let (address, revision, mut names) = entry.keys(|fields| {
        fields.pass_over(
            &["refetch", "refetch_frequency"],
            "a remote stays at one commit until `pinfold fetch --update`",
        );
        (
            fields.get("git_url"),
            fields.get("ref"),
            [fields.texts("configs"), fields.texts("config")].concat(),
        )
    });
    let remote = remotes::named(address?, revision)?;
    let Some(fetched) = remotes::look_up(&remote, address?, origin.packages) else {
        let message = format!(
            "the remote {} is not fetched, so its jobs do not run",
            remote.address
        );
        entry
            .problems
            .warning(&entry.node.span, message, FETCH_ADVICE);
        return None;
    };
    if names.is_empty() {
        names.push("lefthook.yml".to_owned());
    }
    let mut unread: Vec<_> = names.into_iter().rev().map(PathBuf::from).collect();
    for _ in 0..MOST_REMOTE_FILES {
        let Some(path) = unread.pop() else {
            return Some((remote, fetched));
        };
        let report = |error| {
            entry.error(
                format!("cannot read {} of {remote}: {error:#}", path.display()),
                "check `ref` and `configs`",
            )
        };
        let mut layer = remotes::read(&fetched, &path, &address?.node.span, origin.allowance)
            .map_err(report)
            .ok()?;
        let further = layer
            .get("extends")
            .into_iter()
            .flat_map(Node::each)
            .rev()
            .filter_map(Node::scalar);
        unread.extend(further.map(|name| path.with_file_name(name)));
        if let Value::Table(entries) = &mut layer.value {
            entries.retain(|entry| !["extends", "remotes", "remote"].contains(&entry.key.as_str()));
        }
        overlay(tree, layer);
    }
    entry.error(
        format!("{remote} has more than {MOST_REMOTE_FILES} files, or extends itself"),
        "name fewer",
    );
    None
}

fn extended(mut tree: Node, sources: &mut Sources<'_>, seen: &mut HashSet<PathBuf>) -> Node {
    for mention in tree
        .get("extends")
        .map_or(Vec::new(), |extends| extends.each().to_vec())
    {
        let (written, problems) = (mention.scalar().unwrap_or_default(), sources.problems);
        let paths = matches(&written, &sources.base);
        if !paths.iter().any(|path| sources.has(path)) {
            problems.warning(
                &mention.span,
                format!("no file matches `{written}`"),
                "correct or remove it",
            );
        }
        for path in paths {
            if !seen.insert(path.clone()) {
                let message = format!("{} is extended twice, or extends itself", path.display());
                problems.error(&mention.span, message, "name each file once");
            } else if let Some(layer) = sources.load(&path, &mention.span) {
                overlay(&mut tree, extended(layer, sources, seen));
            }
            if problems.has_errors() {
                return tree;
            }
        }
    }
    tree
}

/// No directory outside `base` is listed.
fn matches(pattern: &str, base: &Path) -> Vec<PathBuf> {
    let mut paths = vec![PathBuf::new()];
    for part in Path::new(pattern).iter().filter(|part| *part != ".") {
        let glob = part
            .to_str()
            .filter(|part| part.contains(['*', '?', '[']) && part.len() < 256);
        let Some(glob) = glob
            .and_then(|part| Glob::new(part).ok())
            .map(|glob| glob.compile_matcher())
        else {
            paths.iter_mut().for_each(|path| path.push(part));
            continue;
        };
        let inside = paths
            .iter()
            .filter(|path| dirs::resolve(&base.join(path)).starts_with(base));
        let children = inside.flat_map(|path| {
            dirs::children(&base.join(path))
                .filter_map(move |child| Some(path.join(child.file_name()?)))
        });
        let is_match = |path: &PathBuf| path.file_name().is_some_and(|name| glob.is_match(name));
        paths = children.filter(is_match).take(MOST_MATCHES).collect();
    }
    paths.sort();
    paths
}

fn overlay(under: &mut Node, over: Node) {
    under.merge(
        over,
        &|key, under, mut over| match (key, &mut under.value, &mut over.value) {
            (_, Value::Table(_), Value::Table(_)) => overlay(under, over),
            ("jobs", Value::List(jobs), Value::List(more)) => {
                overlay_jobs(jobs, std::mem::take(more))
            }
            ("setup", Value::List(steps), Value::List(first)) => {
                drop(steps.splice(..0, std::mem::take(first)))
            }
            ("run", Value::Text(earlier), Value::Text(text)) => {
                *text = fill_in(text, str::to_owned, |name, _| {
                    (name == "cmd").then(|| earlier.clone())
                });
                *under = over;
            }
            _ => *under = over,
        },
    );
}

fn overlay_jobs(jobs: &mut Vec<Node>, more: Vec<Node>) {
    let name_of = |job: &Node| job.get("name")?.scalar();
    let positions: HashMap<_, _> = jobs
        .iter()
        .enumerate()
        .filter_map(|(position, job)| Some((name_of(job)?, position)))
        .collect();
    for job in more {
        match name_of(&job).and_then(|name| positions.get(&name)) {
            Some(position) => overlay(&mut jobs[*position], job),
            None => jobs.push(job),
        }
    }
}

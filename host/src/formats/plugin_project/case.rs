//! Reads `case.toml`. The keys that it shares with a job are read by the reader of jobs.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use serde_json::json;

use super::{read, texts};
use crate::authoring::{Case, Expectation, ExpectedFinding};
use crate::formats::node::{Entry, Fields, Item, Node, Value};
use crate::formats::pinfold::{File, lower_jobs};
use crate::formats::{Allowance, Manifests, Origin, Parsed};
use crate::plugin::Plugin;
use crate::text::list;
use crate::workflow::{Defaults, Job, MANUAL, Patterns, Span, link};

const JOB_KEYS: [&str; 11] = [
    "with",
    "env",
    "files",
    "exclude",
    "types",
    "writes",
    "isolation",
    "allow",
    "limits",
    "timeout",
    "matrix",
];
const STATUSES: [(&str, &str); 3] = [
    ("success", "success"),
    ("failed", "failed"),
    ("skipped", "skipped"),
];

/// `file` is below the current directory. With `has_files`, the job selects all unless it says otherwise.
pub fn read_case(file: &Path, plugin: &Arc<Plugin>, has_files: bool) -> Result<Parsed<Case>> {
    read("".as_ref(), file, |root| {
        root.fields(|fields| {
            let entries = |item: Option<_>| item.into_iter().flat_map(Item::entries);
            let secrets = entries(fields.get("secrets"));
            let needs = entries(fields.get("needs")).map(|item| (item.key, item.fields(need)));
            Some(Case {
                event: fields
                    .get("event")
                    .and_then(Item::scalar)
                    .unwrap_or_else(|| MANUAL.to_owned()),
                arguments: texts(fields.get("args")),
                needs: serde_json::Value::Object(
                    needs.map(|(name, need)| (name.to_owned(), need)).collect(),
                ),
                secrets: secrets
                    .filter_map(|item| Some((item.key.to_owned(), item.scalar()?)))
                    .collect(),
                expectation: fields
                    .get("expect")
                    .map(|item| item.fields(expectation))
                    .unwrap_or_default(),
                job: job(root, fields, plugin, has_files)?,
            })
        })
    })
}

fn need(fields: &mut Fields<'_>) -> serde_json::Value {
    let status = fields.get("status").and_then(|item| item.choice(&STATUSES));
    json!({ "status": status.unwrap_or("success"), "outputs": table(fields.get("outputs")).unwrap_or_default() })
}

fn table(item: Option<Item<'_>>) -> Option<serde_json::Map<String, serde_json::Value>> {
    Some(
        item?
            .entries()
            .map(|entry| (entry.key.to_owned(), entry.json()))
            .collect(),
    )
}

fn expectation(fields: &mut Fields<'_>) -> Expectation {
    let fails = |item: Item<'_>| item.choice(&[("success", false), ("failed", true)]);
    Expectation {
        fails: fields.get("status").and_then(fails).unwrap_or(false),
        findings: fields.each("findings").map(finding).collect(),
        outputs: table(fields.get("outputs")),
        jobs: texts(fields.get("jobs")).into_iter().collect(),
        log: texts(fields.get("log")),
        reason: texts(fields.get("reason")),
        denied: texts(fields.get("denied")),
    }
}

fn finding(item: Item<'_>) -> ExpectedFinding {
    let number = |item: Option<Item<'_>>| Some(item?.positive()?.get() as u64);
    item.fields(|fields| ExpectedFinding {
        path: fields.get("path").and_then(Item::scalar),
        line: number(fields.get("line")),
        column: number(fields.get("column")),
        level: fields.get("level").and_then(Item::scalar),
        message: fields.get("message").and_then(Item::scalar),
        written: item.json(),
    })
}

fn entry(key: &str, span: &Span, value: Value) -> Entry {
    Entry {
        key: key.to_owned(),
        key_span: span.clone(),
        node: Node {
            span: span.clone(),
            value,
        },
    }
}

/// The handler's name, and where it is written.
fn handler(root: Item<'_>, given: Option<Item<'_>>, plugin: &Plugin) -> Option<(String, Span)> {
    let known = Vec::from_iter(
        plugin
            .manifest()
            .into_iter()
            .flat_map(|manifest| manifest.handlers.keys()),
    );
    match (given, &known[..]) {
        (Some(item), _) => Some((item.text()?.to_owned(), item.node.span.clone())),
        (None, [only]) => Some(((*only).clone(), 0..0)),
        (None, _) => {
            let names = if known.is_empty() {
                String::new()
            } else {
                format!(", one of: {}", list(known))
            };
            root.problems.error(
                &(0..0),
                "the case names no handler",
                format!("add `handler = \"NAME\"`{names}"),
            );
            None
        }
    }
}

fn job(
    root: Item<'_>,
    fields: &mut Fields<'_>,
    plugin: &Arc<Plugin>,
    has_files: bool,
) -> Option<Arc<Job>> {
    let shared = JOB_KEYS.map(|key| fields.get(key)).into_iter().flatten();
    let mut entries: Vec<_> = shared
        .map(|item| Entry {
            key: item.key.to_owned(),
            key_span: item.key_span.clone(),
            node: item.node.clone(),
        })
        .collect();
    let (handler, span) = handler(root, fields.get("handler"), plugin)?;
    let text = |text: &str| Value::Text(text.to_owned());
    let secrets = fields.get("secrets").into_iter().flat_map(Item::entries);
    let secrets = secrets.map(|item| entry("", item.key_span, text(item.key)).node);
    entries.extend([
        entry(
            "uses",
            &span,
            text(&format!("plugin:{}:{handler}", plugin.name)),
        ),
        entry("secrets", &span, Value::List(secrets.collect())),
        entry("generates", &span, text("generated")),
    ]);
    let jobs = entry(
        "",
        &span,
        Value::Table(vec![entry("case", &span, Value::Table(entries))]),
    )
    .node;
    let file = File {
        defaults: Arc::new(Defaults {
            plugins: BTreeMap::from([(plugin.name.clone(), Arc::clone(plugin))]),
            ..Defaults::default()
        }),
        refused_plugins: Vec::new(),
        origin: Origin {
            root: None,
            shelf: None,
            packages: None,
            manifests: Manifests::WithoutWants,
            allowance: &Allowance::default(),
            callers: &[],
            caller: None,
        },
    };
    let mut drafts = lower_jobs(
        Item {
            node: &jobs,
            ..root
        },
        &file,
    );
    if let Some(matrix) = root.peek("matrix").filter(|_| drafts.len() > 1) {
        matrix.key_error("a case is one job", "give each key of the matrix one value");
    }
    let job = &mut drafts.first_mut()?.job;
    if has_files && !job.selection.filters() {
        let everything = Patterns::new(vec!["*".to_owned()]).ok();
        // The case has chosen no selection, so that must not narrow what the job may write.
        job.writes = job.writes.take().or(everything.clone());
        job.selection.files = everything;
    }
    link(drafts, &[], &[], root.problems).pop()
}

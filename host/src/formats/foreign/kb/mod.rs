//! The reader for KB Labs workflows, in JSON or YAML.

mod expressions;
mod plugins;
mod step;

use super::jobs::Jobs;
use super::keys::OWN_DISPLAY;
use super::table::{At, Table, text_node};
use crate::formats::node::{Fields, Item, Node};
use crate::formats::sources::Sources;
use crate::workflow::{MANUAL, SIGNING_SECRET};
use expressions::{Names, StepOwners};
use plugins::Plugins;

pub use plugins::with_plugins;

pub fn translate(root: Item<'_>, mut jobs: Jobs<'_>, sources: &Sources<'_>) -> Table {
    root.keys(|fields| {
        // It is the workflow's own, and tells pinfold nothing.
        fields.get("version");
        fields.get("$schema");
        fields.pass_over(&["phases"], OWN_DISPLAY);

        let span = &root.node.span;
        let mut top = Table::at(span)
            .with("name", fields.literal("name"))
            .with("description", fields.literal("description"));
        top.set("isolation", fields.get("isolation"));
        top.set(
            "events",
            Table::at(span).with(MANUAL, fields.get("on").map(triggers)),
        );
        let listed: Vec<_> = fields
            .get("jobs")
            .into_iter()
            .flat_map(Item::entries)
            .collect();
        let owners = StepOwners::among(&listed);
        let mut names = Names::new(&owners);
        names.variables(fields, &mut top);
        top.set("target", fields.get("target").map(target));
        let input = |inputs: Table, item: Item<'_>| {
            let keys = ["type", "description", "required", "default"];
            let table = item.keys(|fields| {
                keys.into_iter()
                    .fold(Table::at(item.key_span), |table, key| {
                        table.with(key, fields.get(key))
                    })
            });
            inputs.with(item.key, Node::from(table))
        };
        top.set(
            "inputs",
            fields
                .get("inputs")
                .into_iter()
                .flat_map(Item::entries)
                .fold(Table::at(span), input),
        );
        let mut plugins = Plugins::new(fields.get("plugins"), sources);
        for item in listed {
            if !jobs.is_full() {
                let table =
                    item.keys(|fields| job(item, fields, names.in_job(item.key), &mut plugins));
                jobs.add_as(item.key.to_owned(), table);
            }
        }
        jobs.finish(top.with("plugins", plugins.used))
    })
}

/// A workflow can always be started by hand.
fn triggers(on: Item<'_>) -> Table {
    on.keys(|fields| {
        fields.get("manual");
        let keys = [("cron", "cron"), ("timezone", "timezone")];
        let mut event = (fields.get("schedule"))
            .map_or_else(|| Table::at(on.key_span), |item| renamed(item, &keys));
        event.turn_on("push", fields.is_on("push"));
        match fields.get("webhook") {
            Some(item) if item.is_table() => event.set(
                "webhook",
                Node::from(item.keys(|fields| webhook(item, fields))),
            ),
            item => event.turn_on("webhook", item.and_then(Item::switch) == Some(true)),
        }
        event
    })
}

fn webhook(item: Item<'_>, fields: &mut Fields<'_>) -> Table {
    let secret = fields.get("secret").and_then(|secret| {
        let text = secret.scalar()?;
        let inner = text.trim().strip_prefix("${{").and_then(|rest| rest.strip_suffix("}}"));
        let name = inner.and_then(|inner| Some(inner.trim().split_once('.')?.1.to_owned()));
        if name.is_none() {
            secret.has_no_effect(&format!("whoever reads this file could sign with it; `pinfold secret set {SIGNING_SECRET}` keeps the key"));
        }
        Some(At(&secret.node.span, name?))
    });
    Table::at(item.key_span)
        .with("path", fields.get("path"))
        .with("secret", secret)
        .with("headers", fields.get("headers"))
}

/// With each key under pinfold's name for it.
fn renamed(item: Item<'_>, keys: &[(&'static str, &str)]) -> Table {
    item.keys(|fields| {
        keys.iter()
            .fold(Table::at(item.key_span), |table, (old, new)| {
                table.with(new, fields.get(old))
            })
    })
}

fn target(item: Item<'_>) -> Table {
    item.keys(|fields| {
        fields.pass_over(&["environmentId"], "pinfold has no such environments");
        let keys = [
            ("workspaceId", "workspace"),
            ("namespace", "namespace"),
            ("workdir", "workdir"),
        ];
        keys.into_iter()
            .fold(Table::at(item.key_span), |table, (old, new)| {
                table.with(new, fields.get(old))
            })
    })
}

fn milliseconds(item: Option<Item<'_>>) -> Option<At<'_, String>> {
    let text = match item?.integer()? {
        0 => "0s".to_owned(),
        whole if whole % 60_000 == 0 => format!("{}m", whole / 60_000),
        whole if whole % 1000 == 0 => format!("{}s", whole / 1000),
        other => format!("{other}ms"),
    };
    Some(At(&item?.node.span, text))
}

fn job<'a>(
    item: Item<'a>,
    fields: &mut Fields<'a>,
    mut names: Names<'_>,
    plugins: &mut Plugins<'_>,
) -> Table {
    let mut job = Table::at(item.key_span);
    let is_local = fields
        .get("runsOn")
        .and_then(|place| place.choice(&[("sandbox", false), ("local", true)]))
        == Some(true);
    match is_local {
        true => {
            job.set("runs-on", "local");
            fields.pass_over(&["isolation"], "a local job runs with all your rights");
        }
        false => job.set("isolation", fields.get("isolation")),
    }
    names.variables(fields, &mut job);
    job.set("if", fields.get("if").map(|item| names.condition(item)));
    job.set("timeout", milliseconds(fields.get("timeoutMs")));
    job.set("priority", fields.get("priority"));
    job.set("target", fields.get("target").map(target));
    job.set(
        "concurrency",
        fields.get("concurrency").map(|item| {
            renamed(
                item,
                &[
                    ("group", "group"),
                    ("cancelInProgress", "cancel-in-progress"),
                ],
            )
        }),
    );
    job.set("retries", fields.get("retries").map(retries));
    job.set("artifacts", fields.get("artifacts").map(artifacts));
    let keys = ["pre", "onSuccess", "onFailure", "post"];
    let [before, on_success, on_failure, after] = fields.get("hooks").map_or([None; 4], |hooks| {
        hooks.keys(|fields| keys.map(|key| fields.get(key)))
    });
    let lists = [
        ("before", before),
        ("steps", fields.get("steps")),
        ("on-success", on_success),
        ("on-failure", on_failure),
        ("after", after),
    ];
    for (key, list) in lists {
        let steps = list
            .into_iter()
            .flat_map(Item::each)
            .map(|item| item.keys(|fields| step::translate(item, fields, &mut names, plugins)));
        job.set(key, steps.collect::<Vec<_>>());
    }
    let (implied, of_the_user) = names.finish();
    let mut needs = fields.literals("needs");
    let is_new = |name: &&str| !fields.texts("needs").iter().any(|need| need == name);
    needs.extend(
        implied
            .into_iter()
            .filter(is_new)
            .map(|name| text_node(name, item.key_span)),
    );
    job.set(
        "allow",
        Table::at(item.key_span).with("env", (!is_local).then_some(of_the_user)),
    );
    job.with("needs", needs)
}

fn retries(item: Item<'_>) -> Table {
    item.keys(|fields| {
        Table::at(item.key_span)
            .with("max", fields.get("max"))
            .with("backoff", fields.get("backoff"))
            .with("delay", milliseconds(fields.get("initialIntervalMs")))
            .with("max-delay", milliseconds(fields.get("maxIntervalMs")))
    })
}

fn artifacts(item: Item<'_>) -> Table {
    let merge = |item: Item<'_>| {
        item.keys(|fields| {
            let runs: Vec<_> = fields
                .each("from")
                .map(|run| renamed(run, &[("runId", "run"), ("jobId", "job")]))
                .collect();
            Table::at(item.key_span)
                .with("strategy", fields.get("strategy"))
                .with("from", runs)
        })
    };
    item.keys(|fields| {
        Table::at(item.key_span)
            .with("produce", fields.literals("produce"))
            .with("consume", fields.literals("consume"))
            .with("merge", fields.get("merge").map(merge))
    })
}

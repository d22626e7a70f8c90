//! The reader for wf's TOML files.

mod variables;

use std::collections::BTreeSet;

use super::jobs::{Jobs, run_of};

use super::script::{literal, work_in};
use super::table::{At, Live, Table, escaped};
use crate::formats::node::{Fields, Item, Value};
use variables::Variables;

pub fn translate(root: Item<'_>, mut jobs: Jobs<'_>) -> Table {
    root.keys(|fields| {
        fields.pass_over(&["tags"], "pinfold does not tag runs");
        fields.pass_over(&["triggers"], "wf does not fire them either; `pinfold import` gives a file that can have `cron` and `webhook`");
        let tasks: Vec<_> = fields
            .get("tasks")
            .into_iter()
            .flat_map(Item::entries)
            .collect();
        let named = tasks
            .iter()
            .filter_map(|task| task.peek("on_failure"))
            .chain(fields.get("on_failure"));
        let handlers: BTreeSet<_> = named.filter_map(Item::scalar).collect();
        let mut variables = Variables::new(fields.text("name").unwrap_or_default());
        for task in tasks {
            let is_handler = handlers.contains(task.key);
            variables.enter(task, is_handler);
            let job = task.keys(|fields| job(task, fields, is_handler, &mut variables));
            jobs.add_as(task.key.to_owned(), job);
        }
        let span = &root.node.span;
        let input =
            |inputs: Table, name: &str| inputs.with(name, Table::at(span).with("type", "string"));
        let top = Table::at(span)
            .with("name", fields.literal("name"))
            .with("description", fields.literal("description"))
            .with("on-failure", fields.get("on_failure"))
            .with(
                "inputs",
                variables.left_to_the_user().fold(Table::at(span), input),
            );
        jobs.finish(top)
    })
}

fn job(
    task: Item<'_>,
    fields: &mut Fields<'_>,
    is_handler: bool,
    variables: &mut Variables<'_>,
) -> Table {
    let about: Vec<_> = [fields.text("name"), fields.text("description")]
        .into_iter()
        .flatten()
        .collect();
    let mut job =
        Table::at(task.key_span).with("description", (!about.is_empty()).then(|| about.join(": ")));
    let kind = fields.get("type");
    match (
        kind.and_then(|kind| kind.choice(&[("normal", false), ("forensic", true)])),
        is_handler,
    ) {
        (Some(true), false) => {
            task.warn(
                "no `on_failure` names this forensic task, so it never runs",
                "name it in one, or remove it",
            );
            job.set("on", Value::List(Vec::new()));
        }
        (Some(false) | None, true) => {
            task.key_error(
                "`on_failure` names this task, which is not forensic",
                "add `type = \"forensic\"`",
            );
        }
        _ => {}
    }
    match is_handler {
        true => fields.pass_over(
            &["depends_on", "on_failure"],
            "a forensic task starts at once, and starts no other",
        ),
        false => {
            job.set("needs", fields.each("depends_on").collect::<Vec<_>>());
            job.set("on-failure", fields.get("on_failure"));
        }
    }
    job.set("matrix", fields.get("matrix"));
    job.set(
        "if",
        fields.get("if").and_then(|item| {
            Some(At(
                &item.node.span,
                Live(variables.condition(&item.scalar()?)),
            ))
        }),
    );
    let directory = fields
        .get("working_dir")
        .and_then(|item| Some(work_in(&item.scalar()?, item, &mut job)));
    let script = fields.get("cmd").and_then(|item| {
        run_of(
            directory.unwrap_or_default() + &variables.filled(&item.scalar()?, literal),
            item,
        )
    });
    job.set("run", script);
    job.set(
        "register",
        fields.get("register").and_then(|item| {
            Some(At(
                &item.node.span,
                Live(variables.register(&item.scalar()?)),
            ))
        }),
    );
    let mut env = Table::at(task.key_span);
    for item in fields.get("env").into_iter().flat_map(Item::entries) {
        env.set(
            item.key,
            item.scalar()
                .map(|value| At(&item.node.span, Live(variables.filled(&value, escaped)))),
        );
    }
    // A sandboxed job has none of the user's variables in any case.
    fields.is_on("clean_env");
    job.turn_on("ignore-failure", fields.is_on("ignore_failure"));
    let delay = fields.literal("retry_delay");
    let retries = fields
        .get("retries")
        .filter(|count| count.integer() != Some(0))
        .map(|count| {
            let policy = Table::at(count.key_span)
                .with("max", count)
                .with("backoff", "fixed");
            if delay.is_some() {
                policy.with("delay", delay)
            } else {
                policy.with("delay", "0s")
            }
        });
    let timeout = fields
        .get("timeout")
        .filter(|item| !matches!(item.node.scalar().as_deref(), Some("" | "0" | "0s")));
    job.with("retries", retries)
        .with("timeout", timeout)
        .with("env", env)
}

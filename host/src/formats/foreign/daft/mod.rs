//! The reader for `daft.yml`.

mod conditions;
mod job;
mod layers;
mod templates;

use super::jobs::{Jobs, Order};
use super::keys::{OTHER_VERSION, OWN_DISPLAY};
use super::script::sourcing;
use super::table::{At, Table};
use crate::formats::node::{Fields, Item, suggestion};
use crate::workflow::{Hook, MANUAL, NEW_CLONE, NEW_WORKTREE};
use job::{Reader, Scope, mode_of};

pub use layers::with_layers;

/// Each with whether its failure only warns, unless the file says otherwise.
const HOOKS: [(&str, bool); 7] = [
    (NEW_CLONE, true),
    ("worktree-pre-create", false),
    (NEW_WORKTREE, false),
    ("worktree-pre-remove", true),
    ("worktree-post-remove", true),
    ("pre-merge", false),
    ("post-merge", true),
];

/// The task that runs when none is named.
const USUAL_TASK: &str = "run";
const OWN_RETENTION: &str = "logs are kept as your pinfold settings say";

struct Settings {
    script_directory: String,
    prelude: String,
}

pub fn translate(root: Item<'_>, mut jobs: Jobs<'_>) -> Table {
    root.keys(|fields| {
        fields.get("extends");
        fields.pass_over(&["colors", "no_tty", "output"], OWN_DISPLAY);
        fields.pass_over(&["min_version"], OTHER_VERSION);
        fields.pass_over(&["log"], OWN_RETENTION);
        fields.pass_over(&["source_dir_local"], "daft does not either");
        fields.pass_over(
            &["layout", "shared", "copy", "relations", "merge"],
            "pinfold runs daft's jobs, and leaves worktrees and merges to git",
        );
        let settings = Settings {
            script_directory: fields
                .text("source_dir")
                .unwrap_or_else(|| ".daft".to_owned()),
            prelude: sourcing(fields.get("rc")),
        };
        let mut env = templates::common_variables(&root.node.span);
        fields
            .get("env")
            .inspect(|item| item.keys(|fields| derived_values(fields, &mut env)));
        for (key, is_task) in [("hooks", false), ("tasks", true)] {
            for item in fields.get(key).into_iter().flat_map(Item::entries) {
                item.keys(|fields| event(item, is_task, fields, &settings, &mut jobs));
            }
        }
        jobs.finish(Table::at(&root.node.span).with("env", env))
    })
}

fn derived_values(fields: &mut Fields<'_>, env: &mut Table) {
    let why = "only daft can derive its ports";
    fields.pass_over(
        &["salt", "scheme", "range", "block_size", "ports", "write"],
        why,
    );
    for item in fields.get("values").into_iter().flat_map(Item::entries) {
        match item.scalar() {
            Some(value) if value.contains("{env:") => item.has_no_effect(why),
            _ => env.replace(item.key, templates::value(item, "")),
        }
    }
}

fn event<'a>(
    item: Item<'a>,
    is_task: bool,
    fields: &mut Fields<'a>,
    settings: &Settings,
    jobs: &mut Jobs<'_>,
) {
    let hook = HOOKS.iter().find(|(name, _)| *name == item.key && !is_task);
    if hook.is_none() && !is_task {
        let help = suggestion(item.key, HOOKS.iter().map(|(name, _)| *name), "there are");
        item.warn(
            format!("daft has no hook `{}`, so it runs only by hand", item.key),
            help,
        );
    }
    let mut events = vec![item.key];
    events.extend((is_task && item.key == USUAL_TASK).then_some(MANUAL));
    let (scope, mode) = (Scope::of_hook(fields), mode_of(fields));
    let left_out = fields.texts("exclude_tags");
    let mut reader = Reader::new(&events, is_task, left_out, settings, jobs);
    let mut members = reader.jobs_in(fields, &scope);
    let commands = fields.get("commands").into_iter().flat_map(Item::entries);
    members.extend(commands.filter_map(|item| reader.job(item, Some(item.key), &scope)));
    reader.link_needs();
    let mut table =
        Table::at(item.key_span).with("mode", jobs.arrange(Order::Group(mode, members)));
    let fail_mode = fields.text("fail_mode").map(|mode| mode.to_lowercase());
    let fail_mode = fail_mode.or(hook.filter(|(_, warns)| *warns).map(|_| "warn".to_owned()));
    table.set(
        "fail-mode",
        At(
            fields
                .get("fail_mode")
                .map_or(item.key_span, |item| &item.node.span),
            fail_mode,
        ),
    );
    // git has hooks by some of these names, which daft does not mean.
    table.set("hook", Hook::named(item.key).map(|_| false));
    for event in events {
        jobs.set_event(event, table.clone());
    }
}

//! The reader for `pinfold.toml`.

mod builtin;
mod conditions;
mod job;
mod sandbox;

use std::collections::BTreeMap;

use super::node::{Item, Node};
use crate::workflow::{EventSettings, FailMode, Hook, Isolation, Mode, Problems, Workflow};

const MODES: &[(&str, Mode)] = &[
    ("parallel", Mode::Parallel),
    ("piped", Mode::Piped),
    ("follow", Mode::Follow),
];

/// What the top level sets for every job.
struct Defaults {
    isolation: Isolation,
    env: BTreeMap<String, String>,
}

pub fn lower(tree: &Node, problems: &Problems) -> Workflow {
    Item::root(tree, problems).fields(|fields| {
        let jobs = fields.get("jobs").into_iter().flat_map(Item::entries);
        let events = fields.get("events").into_iter().flat_map(Item::entries);
        let defaults = Defaults {
            isolation: fields
                .get("isolation")
                .and_then(sandbox::isolation)
                .unwrap_or_default(),
            env: fields.get("env").map(variables).unwrap_or_default(),
        };
        Workflow {
            name: fields.get("name").and_then(Item::scalar),
            mode: fields
                .get("mode")
                .and_then(|mode| mode.choice(MODES))
                .unwrap_or_default(),
            events: events.map(event).collect(),
            jobs: jobs.map(|item| job::lower(item, &defaults)).collect(),
            env: defaults.env,
        }
    })
}

fn event(item: Item<'_>) -> (String, EventSettings) {
    warn_of_misspelt_hook(item.key, item);
    let settings = item.fields(|fields| EventSettings {
        mode: fields.get("mode").and_then(|mode| mode.choice(MODES)),
        conditions: conditions::read(fields),
        fail_mode: fields
            .get("fail-mode")
            .and_then(|mode| mode.choice(&[("abort", FailMode::Abort), ("warn", FailMode::Warn)]))
            .unwrap_or_default(),
    });
    (item.key.to_owned(), settings)
}

/// Any name is an event, so `pre_commit` would be valid and never run.
fn warn_of_misspelt_hook(event: &str, item: Item<'_>) {
    if Hook::named(event).is_none() {
        let bare = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
        if let Some(hook) = Hook::ALL
            .map(|hook| hook.name)
            .iter()
            .find(|hook| bare(hook) == bare(event))
        {
            let message = format!("git has no hook `{event}`, so this event only runs by hand");
            item.problems
                .warning(&item.node.span, message, format!("did you mean `{hook}`?"));
        }
    }
}

pub fn is_variable_name(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

const VARIABLE_NAME_HELP: &str = "use letters, digits and `_`, and start with a letter";

fn variables(table: Item<'_>) -> BTreeMap<String, String> {
    let variable = |item: Item<'_>| {
        if !is_variable_name(item.key) {
            item.key_error(
                format!("`{}` is not a variable's name", item.key),
                VARIABLE_NAME_HELP,
            );
        }
        Some((item.key.to_owned(), plain_text(item)?))
    };
    table.entries().filter_map(variable).collect()
}

/// Text that reaches a job. `${{` is reserved, so that a file never changes its meaning.
fn plain_text(item: Item<'_>) -> Option<String> {
    let text = item.scalar()?;
    if text.contains("${{") {
        item.error(
            "expressions (`${{ … }}`) are not supported",
            "use a variable from `env`",
        );
    }
    Some(text)
}

//! The reader for `pinfold.toml`.

mod artifacts;
mod builtin;
mod child;
mod conditions;
mod control;
mod expressions;
mod inputs;
mod install;
mod job;
mod matrix;
mod plugins;
mod retries;
mod sandbox;
mod selection;
mod step;
mod triggers;
mod wants;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Origin;
use super::node::{Fields, Item};
use crate::repo_path::RepoPath;
use crate::text::is_true;
use crate::workflow::{
    Defaults, Draft, EventSettings, FailMode, Hook, Isolation, JobName, Mode, OnChange, Place,
    Span, Target, Template, Workflow, link,
};
use expressions::Vocabulary;

pub(super) use child::Caller;

const MOST_JOBS: usize = 200_000;
const MODES: &[(&str, Mode)] = &[
    ("parallel", Mode::Parallel),
    ("piped", Mode::Piped),
    ("follow", Mode::Follow),
];

/// What a job's table is read against.
pub(super) struct File<'a> {
    pub defaults: Arc<Defaults>,
    /// Those whose tables have faults.
    pub refused_plugins: Vec<String>,
    pub origin: Origin<'a>,
}

type Handlers = Vec<(JobName, Span)>;

pub(super) fn lower(
    root: Item<'_>,
    origin: Origin<'_>,
    granting_command: Option<String>,
) -> Workflow {
    root.fields(|fields| {
        let (jobs, mut handlers) = (fields.get("jobs"), Handlers::new());
        let events = fields.get("events").into_iter().flat_map(Item::entries);
        let events: BTreeMap<_, _> = events.map(|item| event(item, &mut handlers)).collect();
        let defaults = Defaults {
            granting_command,
            ..defaults(fields, origin)
        };
        let plugins = fields.get("plugins").into_iter().flat_map(Item::entries);
        let file = File {
            refused_plugins: plugins
                .map(|item| item.key.to_owned())
                .filter(|name| !defaults.plugins.contains_key(name))
                .collect(),
            defaults: defaults.into(),
            origin,
        };
        let mut drafts = jobs.map(|jobs| lower_jobs(jobs, &file)).unwrap_or_default();
        for Draft { job, .. } in &mut drafts {
            let of_events = job.on.iter().filter_map(|event| events.get(event));
            job.triggers = of_events
                .flat_map(|event| event.triggers.described())
                .collect();
        }
        Workflow {
            name: fields.get("name").and_then(Item::scalar),
            description: fields.get("description").and_then(Item::scalar),
            mode: fields
                .get("mode")
                .and_then(|mode| mode.choice(MODES))
                .unwrap_or_default(),
            handler: handler(fields, &mut handlers),
            jobs: link(drafts, &[], &handlers, root.problems),
            defaults: file.defaults,
            events,
        }
    })
}

pub(super) fn lower_jobs(table: Item<'_>, file: &File<'_>) -> Vec<Draft> {
    if table.node.entries().len() > MOST_JOBS {
        table.key_error(format!("a file has at most {MOST_JOBS} jobs"), "split it");
        return Vec::new();
    }
    table
        .entries()
        .flat_map(|item| job::lower(item, file))
        .collect()
}

fn defaults(fields: &mut Fields<'_>, origin: Origin<'_>) -> Defaults {
    let caller = origin.caller;
    let within_reach = match caller.map(|caller| caller.place) {
        Some(Place::Sandbox(isolation)) => isolation.min(Isolation::default()),
        _ => Isolation::default(),
    };
    let plugins = fields.get("plugins").into_iter().flat_map(Item::entries);
    let defaults = Defaults {
        isolation: fields
            .get("isolation")
            .and_then(sandbox::isolation)
            .unwrap_or(within_reach),
        inherited: caller
            .map(|caller| caller.variables.clone())
            .unwrap_or_default(),
        regexes: selection::regexes(fields, origin.allowance),
        on_change: fields
            .get("on-change")
            .and_then(on_change)
            .unwrap_or_default(),
        secrets: secrets(fields),
        inputs: fields.get("inputs").map(inputs::read).unwrap_or_default(),
        plugins: plugins
            .filter_map(|item| plugins::declared(item, origin))
            .collect(),
        target: target(
            fields,
            &Target {
                namespace: caller.and_then(|caller| caller.namespace.clone()),
                environment: caller.and_then(|caller| caller.environment.clone()),
                ..Target::default()
            },
        ),
        ..Defaults::default()
    };
    let mut vocabulary = Vocabulary::at_the_top(&defaults);
    Defaults {
        env: vocabulary.variables(fields.get("env")),
        reads_git: vocabulary.contexts_read.contains("git"),
        inputs_in_env: vocabulary.inputs_read.into_iter().collect(),
        ..defaults
    }
}

fn handler(fields: &mut Fields<'_>, handlers: &mut Handlers) -> Option<JobName> {
    let item = fields.get("on-failure")?;
    let name = JobName::new(item.text()?);
    handlers.push((name.clone(), item.node.span.clone()));
    Some(name)
}

fn on_change(item: Item<'_>) -> Option<OnChange> {
    let fails_if = |holds| {
        if holds {
            OnChange::Fail
        } else {
            OnChange::Pass
        }
    };
    let is_in_ci = std::env::var("CI").is_ok_and(|value| is_true(&value));
    item.choice(&[
        ("stop-commit", OnChange::StopsCommit),
        ("fail", OnChange::Fail),
        ("pass", OnChange::Pass),
        ("fail-in-ci", fails_if(is_in_ci)),
        ("fail-outside-ci", fails_if(!is_in_ci)),
    ])
}

fn secrets(fields: &mut Fields<'_>) -> Vec<String> {
    fields.each("secrets").filter_map(variable_name).collect()
}

fn target(fields: &mut Fields<'_>, outer: &Target) -> Target {
    let [workdir, workspace, namespace, environment] =
        fields.get("target").map_or([None; 4], |target| {
            target.fields(|fields| {
                ["workdir", "workspace", "namespace", "environment"].map(|key| fields.get(key))
            })
        });
    let workdir = workdir.map(|item| match item.text()? {
        "." | "./" => None,
        _ => path_below_root(item, "a working directory", "packages/web"),
    });
    Target {
        workdir: workdir.unwrap_or_else(|| outer.workdir.clone()),
        environment: environment
            .and_then(step::identifier)
            .or_else(|| outer.environment.clone()),
        namespace: namespace
            .and_then(step::identifier)
            .or_else(|| outer.namespace.clone()),
        workspace: workspace
            .and_then(step::identifier)
            .or_else(|| outer.workspace.clone()),
    }
}

fn path_below_root(item: Item<'_>, what: &str, example: &str) -> Option<RepoPath> {
    let path = RepoPath::from_written(&plain_text(item)?);
    if path.is_none() {
        let help = format!("write a relative path with no `..`, such as \"{example}\"");
        item.error(
            format!("{what} must be inside the directory of the workflow file"),
            help,
        );
    }
    path
}

fn event(item: Item<'_>, handlers: &mut Handlers) -> (String, EventSettings) {
    warn_of_misspelt_hook(item.key, item);
    let settings = item.fields(|fields| EventSettings {
        mode: fields.get("mode").and_then(|mode| mode.choice(MODES)),
        conditions: conditions::read(fields),
        triggers: triggers::read(item, fields),
        is_only_by_hand: fields.get("hook").and_then(Item::flag) == Some(false),
        handler: handler(fields, handlers),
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

fn variable_name(item: Item<'_>) -> Option<String> {
    let name = item.text()?;
    if !is_variable_name(name) {
        item.error(
            format!("`{name}` is not a variable's name"),
            VARIABLE_NAME_HELP,
        );
    }
    Some(name.to_owned())
}

/// Text in which an expression would never be evaluated.
fn plain_text(item: Item<'_>) -> Option<String> {
    let text = item.scalar()?;
    if Template::is_needed_for(&text) {
        item.error(
            format!("`{}` takes no expressions here", item.key),
            "write the value itself, or use a variable from `env`",
        );
    }
    Some(text)
}

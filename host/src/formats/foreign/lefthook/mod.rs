//! The reader for lefthook's files, of 1.x and 2.x.

mod command;
mod filters;
mod job;
mod layers;

use std::collections::HashMap;

use super::globs::Flavour;
use super::jobs::{Jobs, Order};
use super::keys::{OTHER_VERSION, OWN_DISPLAY};
use super::script::sourcing;
use super::table::Table;
use crate::formats::node::{Fields, Item};
use crate::formats::sources::Sources;
use crate::packages::Fetched;
use crate::workflow::{Hook, Mode, Remote};
use job::{Reader, Scope, mode_of};

pub use layers::with_layers;

const JOB_LISTS: [&str; 3] = ["jobs", "commands", "scripts"];
const SERVER_HOOKS: [&str; 7] = [
    "pre-receive",
    "update",
    "proc-receive",
    "post-receive",
    "post-update",
    "push-to-checkout",
    "fsmonitor-watchman",
];

/// What the top level sets for every hook.
struct Settings<'a> {
    sources: &'a Sources<'a>,
    script_directories: [String; 2],
    templates: HashMap<String, String>,
    flavour: Flavour,
    prelude: String,
    /// They may supply what a job here lacks.
    lacks_remotes: bool,
    remotes: &'a [(Remote, Fetched)],
}

pub fn translate(
    root: Item<'_>,
    mut jobs: Jobs<'_>,
    sources: &Sources<'_>,
    remotes: &[(Remote, Fetched)],
) -> Table {
    let mut hooks = Vec::new();
    let settings = root.fields_or(
        |fields| settings(fields, sources, remotes),
        |item, known| match JOB_LISTS.iter().any(|key| item.peek(key).is_some())
            || Hook::named(item.key).is_some()
        {
            true => hooks.push(item),
            // It holds what aliases elsewhere stand for.
            false
                if item.source[item.key_span.end..]
                    .trim_start_matches([':', ' '])
                    .starts_with('&') => {}
            false => item.is_unknown(&[known, &Hook::ALL.map(|hook| hook.name)].concat()),
        },
    );
    for item in hooks {
        if SERVER_HOOKS.contains(&item.key) {
            item.warn(
                format!("git never starts pinfold for `{}`", item.key),
                "it runs only by hand",
            );
        }
        item.keys(|fields| hook(item, fields, &settings, &mut jobs));
    }
    jobs.finish(Table::at(&root.node.span).with("on-change", "pass"))
}

fn settings<'a>(
    fields: &mut Fields<'_>,
    sources: &'a Sources<'a>,
    remotes: &'a [(Remote, Fetched)],
) -> Settings<'a> {
    fields.get("extends");
    fields.get("$schema");
    fields.pass_over(&["output", "skip_output", "colors", "no_tty"], OWN_DISPLAY);
    fields.pass_over(&["min_version"], OTHER_VERSION);
    fields.pass_over(
        &[
            "lefthook",
            "assert_lefthook_installed",
            "no_auto_install",
            "install_non_git_hooks",
            "skip_lfs",
        ],
        "it is about lefthook's own git hooks",
    );
    fields.pass_over(&["ai"], "pinfold writes no settings for coding agents");
    let listed = fields.each("remotes").chain(fields.each("remote")).count();
    let templates = fields.get("templates").into_iter().flat_map(Item::entries);
    let matchers = [
        ("gobwas", Flavour::Flat),
        ("doublestar", Flavour::Doublestar),
    ];
    Settings {
        templates: templates
            .filter_map(|item| Some((item.key.to_owned(), item.scalar()?)))
            .collect(),
        script_directories: [
            ("source_dir", ".lefthook"),
            ("source_dir_local", ".lefthook-local"),
        ]
        .map(|(key, usual)| fields.text(key).unwrap_or_else(|| usual.to_owned())),
        flavour: fields
            .get("glob_matcher")
            .and_then(|item| item.choice(&matchers))
            .unwrap_or(Flavour::Flat),
        prelude: sourcing(fields.get("rc")),
        lacks_remotes: listed > remotes.len(),
        remotes,
        sources,
    }
}

fn hook<'a>(hook: Item<'a>, fields: &mut Fields<'a>, settings: &Settings<'_>, jobs: &mut Jobs<'_>) {
    fields.pass_over_if_on("follow", OWN_DISPLAY);
    fields.pass_over(
        &["fail_on_changes_diff"],
        "a commit hook's changes are always shown",
    );
    let scope = Scope::of_hook(fields);
    let mut reader = Reader {
        event: hook.key,
        left_out: fields.texts("exclude_tags"),
        on_change: fields.get("fail_on_changes").and_then(on_change),
        settings,
        jobs,
    };
    let setup = reader.setup(fields);
    let mut members: Vec<_> = fields
        .each("jobs")
        .filter_map(|item| reader.job(item, &scope))
        .collect();
    for key in ["commands", "scripts"] {
        let mut named: Vec<_> = fields
            .get(key)
            .into_iter()
            .flat_map(Item::entries)
            .collect();
        named.sort_by_cached_key(|item| rank(*item));
        members.extend(
            named
                .into_iter()
                .filter_map(|item| reader.named_job(item, key == "scripts", &scope)),
        );
    }
    let main = Order::Group(mode_of(fields), members);
    let order = Order::Group(Mode::Follow, setup.into_iter().chain([main]).collect());
    let mut event = Table::at(hook.key_span).with("mode", jobs.arrange(order));
    event.set("skip", filters::conditions(fields.get("skip")));
    event.set(
        "only",
        Vec::from_iter(filters::any_condition(fields.get("only"))),
    );
    jobs.set_event(hook.key, event);
}

fn on_change(item: Item<'_>) -> Option<&'static str> {
    match item.as_switch().or_else(|| {
        item.node
            .scalar()
            .and_then(|text| Some(text.parse::<u8>().ok()? > 0))
    }) {
        Some(fails) => fails.then_some("fail"),
        None => item.choice(&[
            ("never", None),
            ("always", Some("fail")),
            ("ci", Some("fail-in-ci")),
            ("non-ci", Some("fail-outside-ci")),
        ])?,
    }
}

/// By priority, then by the number that the name starts with, then by name. Whatever lacks one of
/// the first two comes last.
fn rank(item: Item<'_>) -> (i64, u64, String) {
    let priority = item
        .peek("priority")
        .and_then(Item::integer)
        .filter(|priority| *priority != 0);
    let digits = item.key.len()
        - item
            .key
            .trim_start_matches(|character: char| character.is_ascii_digit())
            .len();
    (
        priority.unwrap_or(i64::MAX),
        item.key[..digits].parse().unwrap_or(u64::MAX),
        item.key.to_owned(),
    )
}

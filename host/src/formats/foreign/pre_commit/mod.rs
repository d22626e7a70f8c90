//! The reader for `.pre-commit-config.yaml`, and for what prek adds to it.

mod action;
mod filters;
mod hook;
mod known;
mod manifests;
mod stages;

use super::jobs::Jobs;
use super::keys::OTHER_VERSION;
use super::table::Table;
use crate::formats::Origin;
use crate::formats::node::{Fields, Item, Node, Value};
use crate::formats::sources::Sources;
use crate::workflow::MANUAL;
use manifests::Manifests;

#[derive(Clone, Copy)]
enum Repository<'a> {
    Local,
    Meta,
    /// prek's own hooks.
    Builtin,
    /// Its address and `rev`.
    Remote(Item<'a>, Item<'a>),
    /// The same, for a hook that has its manifest's keys.
    Fetched(Item<'a>, Item<'a>),
}

/// What the top level sets for every hook.
struct Settings<'a> {
    default_stages: Vec<&'static str>,
    /// Those that a hook with no `stages` is on.
    stages_in_use: Vec<&'static str>,
    names: filters::Names,
    priorities: Option<Item<'a>>,
    /// For each language.
    versions: Option<Item<'a>>,
}

pub fn translate(root: Item<'_>, mut jobs: Jobs<'_>, origin: Origin<'_>) -> Table {
    let mut top = Table::at(&root.node.span);
    let read = |fields: &mut Fields<'_>| {
        fields.pass_over(
            &["minimum_pre_commit_version", "minimum_prek_version"],
            OTHER_VERSION,
        );
        fields.pass_over(
            &["ci", "update"],
            "it is for the services that update hooks",
        );

        fields.pass_over(&["orphan"], "pinfold reads only the file at the top");
        if fields.get("repos").is_none() {
            root.error("there are no `repos`", "add `repos: []`");
        }
        let mut hooks: Vec<_> = fields.each("repos").flat_map(hooks_of).collect();
        let named = hooks
            .iter()
            .filter_map(|(_, hook)| hook.peek("stages"))
            .chain(fields.get("default_stages"));
        let named = named
            .chain(fields.get("default_install_hook_types"))
            .flat_map(stages::named);
        let mut stages_in_use: Vec<_> = named.chain(["pre-commit", MANUAL]).collect();
        stages_in_use.sort_unstable();
        stages_in_use.dedup();
        let settings = Settings {
            default_stages: fields
                .get("default_stages")
                .map(stages::named)
                .unwrap_or_default(),
            names: filters::Names::read(fields),
            priorities: fields.get("priorities"),
            versions: fields.get("default_language_version"),
            stages_in_use,
        };
        top.set(
            "mode",
            if fields.is_on("fail_fast") {
                "piped"
            } else {
                "follow"
            },
        );
        top.set("on-change", "fail");
        settings.names.write_into(&mut top);
        let mut env = Table::at(&root.node.span).with("PRE_COMMIT", "1");
        let shared = fields
            .get("default_env")
            .into_iter()
            .flat_map(Item::entries);
        shared.for_each(|item| env.replace(item.key, item.literal()));
        top.set("env", env);
        let mut positions = 0..;
        hooks.sort_by_cached_key(|(_, hook)| {
            let position = positions.next();
            settings.priority_of(*hook).or(position)
        });
        let mut manifests = Manifests::new(origin);
        for (mut repository, item) in hooks {
            if jobs.is_full() {
                break;
            }
            let mut defined = None;
            if let Repository::Remote(address, revision) = repository {
                defined = manifests.define(item, (address, revision), &settings.stages_in_use);
                repository = defined
                    .as_ref()
                    .map_or(repository, |_| Repository::Fetched(address, revision));
            }
            let item = Item {
                node: defined.as_ref().unwrap_or(item.node),
                ..item
            };
            item.keys(|fields| hook::translate(item, fields, repository, &settings, &mut jobs));
        }
    };
    root.fields_or(read, |item, known| {
        if !item.key.starts_with("x-") {
            item.is_unknown(known);
        }
    });
    jobs.finish(top)
}

/// In a `pinfold.toml`, gives each job with `uses = "hook:ID"` the keys of that hook, once it is fetched.
pub fn with_hooks_defined(mut tree: Node, sources: &Sources<'_>, origin: Origin<'_>) -> Node {
    let mut manifests = Manifests::new(origin);
    let mut keys_for = |job: &Node| {
        let (uses, with) = (job.get("uses")?, job.get("with")?);
        let mut entry: Node = Table::at(&uses.span)
            .with("id", uses.scalar()?.strip_prefix("hook:")?)
            .into();
        entry.merge(with.clone(), &|_, _, _| ());
        let item = Item::root(&entry, &sources.source.text, sources.problems);
        let (address, revision) = item.peek("repo").zip(item.peek("rev"))?;
        let defined = manifests.define(item, (address, revision), &[])?;
        hook::keys_of(
            Item {
                node: &defined,
                ..item
            },
            Repository::Fetched(address, revision),
        )
    };
    for job in tree
        .entries_mut()
        .iter_mut()
        .filter(|entry| entry.key == "jobs")
        .flat_map(|jobs| jobs.node.entries_mut())
    {
        if let (Some(keys), Value::Table(own)) = (keys_for(&job.node), &mut job.node.value) {
            own.retain(|entry| !["uses", "with"].contains(&entry.key.as_str()));
            job.node.merge(keys.into(), &|_, _, _| ());
        }
    }
    tree
}

impl Settings<'_> {
    fn priority_of(&self, hook: Item<'_>) -> Option<i64> {
        let priority = hook.peek("priority")?;
        self.priorities
            .and_then(|aliases| aliases.peek(&priority.scalar()?))
            .unwrap_or(priority)
            .integer()
    }
}

fn hooks_of(item: Item<'_>) -> Vec<(Repository<'_>, Item<'_>)> {
    item.keys(|fields| {
        let (address, revision, hooks) =
            (fields.get("repo"), fields.get("rev"), fields.each("hooks"));
        let repository = match (fields.text("repo").as_deref(), address.zip(revision)) {
            (Some("local" | "meta" | "builtin"), Some((_, revision))) => {
                revision.key_error("`rev` goes with a repository's address", "remove it");
                return Vec::new();
            }
            (Some("local"), _) => Repository::Local,
            (Some("meta"), _) => Repository::Meta,
            (Some("builtin"), _) => Repository::Builtin,
            (_, Some((address, revision))) => Repository::Remote(address, revision),
            _ => {
                item.error(
                    "a repository has `repo` and `rev`",
                    "add what is missing, or write `repo: local`",
                );
                return Vec::new();
            }
        };
        hooks.map(|hook| (repository, hook)).collect()
    })
}

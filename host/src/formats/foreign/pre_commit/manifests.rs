//! Lays a config's entry for a hook over the one in its repository's manifest.

use std::collections::BTreeMap;

use super::{known, stages};
use crate::formats::node::{Item, Node, Value, suggestion};
use crate::formats::{Origin, remotes};
use crate::packages::MANIFEST;
use crate::workflow::Remote;

/// The others would only give warnings, about a file that is not the user's.
const KEYS: [&str; 17] = [
    "name",
    "alias",
    "entry",
    "language",
    "language_version",
    "additional_dependencies",
    "args",
    "files",
    "exclude",
    "types",
    "types_or",
    "exclude_types",
    "always_run",
    "pass_filenames",
    "fail_fast",
    "stages",
    "env",
];

pub struct Manifests<'a> {
    origin: Origin<'a>,
    /// Nothing for one that is not fetched, or is faulty.
    read: BTreeMap<Remote, Option<Node>>,
}

impl<'a> Manifests<'a> {
    pub fn new(origin: Origin<'a>) -> Self {
        Self {
            origin,
            read: BTreeMap::new(),
        }
    }

    /// Nothing if the hook is built in or not fetched.
    pub fn define(
        &mut self,
        hook: Item<'_>,
        (address, revision): (Item<'_>, Item<'_>),
        stages_in_use: &[&str],
    ) -> Option<Node> {
        let id = hook.peek("id")?.node.scalar()?;
        let is_altered = hook.peek("entry").or(hook.peek("language")).is_some();
        if !is_altered && known::is_built_in(&address.node.scalar()?, &id) {
            return None;
        }
        let (
            remote,
            Origin {
                packages,
                allowance,
                ..
            },
        ) = (remotes::named(address, Some(revision))?, self.origin);
        let manifest = self.read.entry(remote.clone()).or_insert_with(|| {
            let manifest = remotes::read(
                &remotes::look_up(&remote, address, packages)?,
                MANIFEST.as_ref(),
                &address.node.span,
                allowance,
            );
            let report = |error| {
                address.error(
                    format!("cannot read the {MANIFEST} of {remote}: {error:#}"),
                    "check `repo` and `rev`",
                )
            };
            manifest.map_err(report).ok()
        });
        let id_of = |entry: &Node| entry.get("id")?.scalar();
        let entries = manifest.as_ref()?.each();
        let Some(entry) = entries
            .iter()
            .rfind(|entry| id_of(entry).as_ref() == Some(&id))
        else {
            let ids: Vec<_> = entries.iter().filter_map(id_of).collect();
            hook.peek("id")?.error(
                format!("{remote} has no hook `{id}`"),
                suggestion(&id, ids.iter().map(String::as_str), "its hooks are"),
            );
            return None;
        };
        allowance
            .take(entry.size())
            .map_err(|error| hook.error(error.to_string(), "give it fewer hooks"))
            .ok()?;
        let mut keys = entry.entries().to_vec();
        keys.retain(|entry| KEYS.contains(&entry.key.as_str()));
        // Many list every stage that they could work in, and pre-commit installs only those asked for.
        if let Some(Value::List(listed)) = keys
            .iter_mut()
            .find(|entry| entry.key == "stages")
            .map(|entry| &mut entry.node.value)
        {
            let is_in_use = |stage: &Node| {
                stage
                    .scalar()
                    .is_some_and(|name| stages_in_use.contains(&stages::renamed(&name)))
            };
            if listed
                .iter()
                .any(|stage| is_in_use(stage) && stage.scalar().as_deref() != Some("manual"))
            {
                listed.retain(is_in_use);
            }
        }
        let mut defined = Node {
            span: hook.node.span.clone(),
            value: Value::Table(keys),
        };
        defined.place_at(&hook.peek("id")?.node.span);
        let mut own = hook.node.clone();
        own.merge(defined, &|_, _, _| ());
        Some(own)
    }
}

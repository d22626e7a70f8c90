//! Reads `[plugins]`, and checks `uses = "plugin:NAME:HANDLER"` against the plugin's manifest.

use std::sync::Arc;

use url::Url;

use super::expressions::Vocabulary;
use super::{File, path_below_root, plain_text};
use crate::digest::Digest;
use crate::formats::node::{Item, suggestion};
use crate::formats::{Manifests, Origin};
use crate::plugin::{Handler, Key, Plugin, Presence, Source, parse_digest};
use crate::policy::names_variable;
use crate::workflow::FETCH_ADVICE;
use crate::workflow::{Job, PluginCall, Structure};

const SOURCE_HELP: &str = "write { path = \"a/module.wasm\" }, { url = \"…\", sha256 = \"…\" } or { oci = \"REGISTRY/NAME:TAG\" }";

pub fn declared(item: Item<'_>, origin: Origin<'_>) -> Option<(String, Arc<Plugin>)> {
    let looked_up = origin.shelf?.look_up(item.key, source(item)?);
    let report = |error: anyhow::Error| {
        let message = format!("cannot look up the plugin `{}`", item.key);
        item.key_error(message, format!("{error:#}"));
    };
    Some((item.key.to_owned(), looked_up.map_err(report).ok()?.into()))
}

fn source(item: Item<'_>) -> Option<Source> {
    if !item.is_table() {
        item.error("a plugin is a table", SOURCE_HELP);
        return None;
    }
    let [path, url, oci, sha256] =
        item.fields(|fields| ["path", "url", "oci", "sha256"].map(|key| fields.get(key)));
    let pin = match sha256 {
        Some(sha256) => Some(digest(sha256)?),
        None => None,
    };
    match (path, url, oci) {
        (Some(path), None, None) => {
            sha256.inspect(|sha256| {
                sha256.key_error(
                    "`sha256` goes with `url` or `oci`",
                    "remove it; trust covers a module in the repository",
                );
            });
            path_below_root(path, "a module", "tools/check.wasm").map(Source::Path)
        }
        (None, Some(url), None) => {
            if pin.is_none() {
                url.key_error(
                    "a plugin from a URL needs `sha256`",
                    "add the digest that its author gives, or that `sha256sum` prints for the file",
                );
            }
            Some(Source::Url(address(url)?, pin?))
        }
        (None, None, Some(oci)) => Some(Source::Oci(oci.parsed()?, pin)),
        (None, None, None) => {
            item.key_error(
                format!("plugin `{}` names no module", item.key),
                SOURCE_HELP,
            );
            None
        }
        _ => {
            item.key_error(
                format!("plugin `{}` has more than one source", item.key),
                "keep one of `path`, `url` and `oci`",
            );
            None
        }
    }
}

fn digest(item: Item<'_>) -> Option<Digest> {
    let report = |help| item.error("this is not a SHA-256 digest", help);
    parse_digest(item.text()?).map_err(report).ok()
}

fn address(item: Item<'_>) -> Option<Url> {
    match Url::parse(&plain_text(item)?) {
        Ok(url) if !url.username().is_empty() || url.password().is_some() => item.error(
            "a plugin's URL cannot hold a user name or a password",
            "publish a private plugin to an OCI registry",
        ),
        Ok(url) if matches!(url.scheme(), "http" | "https") => return Some(url),
        _ => item.error(
            "this is not an HTTP or HTTPS address",
            "write one such as \"https://example.org/check.wasm\", or use `path`",
        ),
    }
    None
}

pub struct CallReader<'a, 'v> {
    pub job: &'a Job,
    pub file: &'a File<'a>,
    pub vocabulary: &'a Vocabulary<'v>,
    pub uses: Item<'a>,
    pub with: Option<Item<'a>>,
}

impl CallReader<'_, '_> {
    pub fn read(&self, name: &str, handler: &str, with: Structure) -> Option<PluginCall> {
        let plugins = &self.file.defaults.plugins;
        let Some(plugin) = plugins.get(name).cloned() else {
            let help = match plugins.is_empty() {
                true => format!("add {name} = {{ path = \"a/module.wasm\" }} under [plugins]"),
                false => suggestion(name, plugins.keys().map(String::as_str), "there are"),
            };
            // Its own table has had its error.
            if !self.file.refused_plugins.iter().any(|other| other == name) {
                self.uses
                    .error(format!("there is no plugin `{name}`"), help);
            }
            return None;
        };
        let call = PluginCall {
            plugin,
            handler: handler.to_owned(),
            with,
        };
        if self.file.origin.manifests != Manifests::Ignored {
            self.check(&call);
        }
        Some(call)
    }

    fn check(&self, call: &PluginCall) {
        let (Plugin { name, source, .. }, handler) = (&*call.plugin, &call.handler);
        if let Presence::Faulty(fault) = &call.plugin.presence {
            let help = match source.is_remote() {
                true => format!("{FETCH_ADVICE}, or name another version"),
                false => format!("build {source} again"),
            };
            let message = format!("cannot use the plugin `{name}`: {fault}");
            return self.uses.error(message, help);
        }
        match call
            .plugin
            .manifest()
            .map(|manifest| manifest.handler(handler))
        {
            Some(Ok(Some(found))) => {
                self.check_input(found, &call.with);
                if self.file.origin.manifests == Manifests::Checked {
                    self.check_wants(found, call);
                }
            }
            Some(Err(help)) => {
                let message = format!("plugin `{name}` has no handler `{handler}`");
                self.uses.error(message, help);
            }
            Some(Ok(None)) | None => {}
        }
    }

    /// A value with an expression is checked when the job runs.
    fn check_input(&self, handler: &Handler, with: &Structure) {
        let is_known = |at: &[Key]| {
            let part = at.iter().try_fold(with, |part, key| match (part, key) {
                (Structure::Table(entries), Key::Name(name)) => entries.get(name),
                (Structure::List(items), Key::Position(position)) => items.get(*position),
                _ => None,
            });
            !matches!(part, Some(text @ Structure::Text(_)) if !text.is_fixed())
        };
        let written = serde_json::to_value(with).unwrap_or_default();
        for fault in handler.input.faults(&written, &is_known) {
            let item = fault.at.iter().fold(self.with, |item, key| match key {
                Key::Name(name) => item?.peek(name),
                Key::Position(position) => item?.each().nth(*position),
            });
            match (item, fault.at.last()) {
                (Some(item), Some(Key::Name(_))) => item.key_error(fault.message, fault.help),
                (Some(item), Some(Key::Position(_))) => item.error(fault.message, fault.help),
                _ => self.uses.error(fault.message, fault.help),
            }
        }
    }

    fn check_wants(&self, handler: &Handler, call: &PluginCall) {
        let Vocabulary {
            env,
            passed,
            secrets,
            ..
        } = self.vocabulary;
        let has_variable = |name: &str| {
            env.iter().any(|table| table.contains_key(name))
                || self.file.defaults.inherited.iter().any(|set| set == name)
                || names_variable(passed, name)
        };
        for shortfall in super::wants::shortfalls(&handler.wants, self.job, secrets, has_variable) {
            self.uses.problems.warning(
                &self.uses.node.span,
                format!(
                    "`{}:{}` wants to {}",
                    call.plugin.name, call.handler, shortfall.wish
                ),
                format!("this job cannot; if it should, add: {}", shortfall.line),
            );
        }
    }
}

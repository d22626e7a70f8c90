//! The part of `pinfold fetch` that brings plugins.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::{Arguments, Status};
use crate::cli::compile::{compile_file, compile_module};
use crate::execute::Setting;
use crate::plugin::remote::{self, Client};
use crate::plugin::{Cache, Lock, Module, Pin, Source};
use crate::report::Transfer;
use crate::sandbox::Engine;
use crate::text::list;
use crate::workflow::Workflow;

/// One source, however many names it has.
pub struct Wanted<'a> {
    pub source: &'a Source,
    pub names: BTreeSet<&'a str>,
    /// What the lock file has, and then what it is to have.
    pub pin: Option<Pin>,
    is_updated: bool,
    pub status: Status,
    pub error: Option<String>,
}

pub fn wanted_by<'a>(
    workflow: &'a Workflow,
    arguments: &Arguments,
    lock: &Lock,
    cache: &Cache,
) -> Result<Vec<Wanted<'a>>> {
    let mut sources = BTreeMap::<_, BTreeSet<_>>::new();
    for plugin in workflow.plugins() {
        sources
            .entry(&plugin.source)
            .or_default()
            .insert(plugin.name.as_str());
    }

    let describe = |(source, names): (&'a Source, BTreeSet<&'a str>)| {
        let (pin, is_remote) = (lock.pin_of(source), source.is_remote());
        ensure!(
            !(arguments.locked && is_remote && pin.is_none()),
            "pinfold.lock does not pin `{}` as {source}; run `pinfold fetch` without --locked, and commit the file",
            list(&names)
        );
        let is_updated =
            matches!(source, Source::Oci(..)) && names.iter().any(|name| arguments.updates(name));
        let at_hand = remote::at_hand(source, pin, cache).filter(|_| !is_updated);
        Ok(Wanted {
            status: match at_hand {
                _ if !is_remote => Status::Local,
                Some(_) => Status::Cached,
                None => Status::Pending,
            },
            pin: at_hand.or(pin),
            error: None,
            source,
            names,
            is_updated,
        })
    };
    sources.into_iter().map(describe).collect()
}

impl Wanted<'_> {
    /// For each of its names, its entry in the JSON and its line.
    pub fn described(&self) -> impl Iterator<Item = (Value, String)> {
        let (sha256, manifest) = (
            self.pin.map(|pin| pin.sha256),
            self.pin.and_then(|pin| pin.manifest),
        );
        let digest = sha256
            .filter(|_| self.status != Status::Failed)
            .map(|digest| format!(" sha256:{digest}"))
            .unwrap_or_default();
        let (source, status) = (self.source.to_string(), self.status);
        self.names.iter().map(move |name| (
  json!({ "name": name, "source": source, "status": status, "sha256": sha256, "manifest": manifest, "error": self.error }),
  format!("{status:7}  {name}  {source}{digest}"),
 ))
    }

    pub fn bring(&mut self, setting: &Setting, cache: &Cache, engine: &Engine) -> Result<()> {
        let name = list(&self.names);
        if let Source::Path(path) = self.source {
            if !compile_file(path, setting, engine)? {
                self.status = Status::Missing;
            }
            return Ok(());
        }
        let locked = self.pin.filter(|_| !self.is_updated);
        let pin = match self.pin.filter(|_| self.status == Status::Cached) {
            Some(pin) => pin,
            None => {
                let transfer = Transfer::start(&format!("downloading {name}"));
                let host = remote::host_of(self.source).unwrap_or_default();
                let client = Client::new(&setting.config.fetch, host, &transfer);
                self.status = Status::Fetched;
                remote::download(self.source, locked, cache, &client)?
            }
        };
        let bytes = Module::bytes_of(cache.open(pin.sha256)?, setting.config.compile.size)?;
        compile_module(&name, &bytes, &setting.config, engine)?;
        // An update that cannot run leaves the earlier pin.
        self.pin = Some(pin);
        Ok(())
    }
}

//! What a plugin says of itself. It is read from the module's bytes, and nothing runs.

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::schema::Schema;
use super::sections;
use super::wants::Wants;
use crate::text::{list, nearest};

pub const VERSION: u64 = 1;
/// Of those that are searched for each value of each call.
pub const LONGEST_LIST: usize = 1000;

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Manifest {
    pub name: Option<String>,
    pub version: Option<String>,
    pub description: Option<String>,
    pub handlers: BTreeMap<String, Handler>,
    /// In bytes, as the module has it.
    #[serde(skip)]
    pub size: u64,
}

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Handler {
    pub description: Option<String>,
    /// Of `with`.
    pub input: Schema,
    pub wants: Wants,
}

impl Manifest {
    /// Nothing if the module has none.
    pub fn of(module: impl Read + Seek) -> Result<Option<Self>> {
        let sections = sections::find(module)?;
        if sections.is_empty() {
            return Ok(None);
        }
        let stream: Vec<u8> = sections
            .into_iter()
            .flat_map(|section| section.content)
            // A linker may pad between the pieces that it joins.
            .filter(|byte| *byte != 0)
            .collect();
        let mut manifest = Self {
            size: stream.len() as u64,
            ..Self::default()
        };
        for piece in serde_json::Deserializer::from_slice(&stream).into_iter() {
            manifest.merge(Self::of_piece(
                piece.context("its manifest is not valid JSON")?,
            )?)?;
        }
        Ok(Some(manifest))
    }

    fn of_piece(piece: Value) -> Result<Self> {
        match piece["manifest"].as_u64() {
            Some(VERSION) => Self::deserialize(piece).context("its manifest is malformed"),
            Some(version @ 2..) => bail!(
                "its manifest has version {version}, and this pinfold reads version {VERSION}; upgrade pinfold"
            ),
            _ => bail!("its manifest has an object without `\"manifest\": {VERSION}`"),
        }
    }

    fn merge(&mut self, piece: Self) -> Result<()> {
        for (key, own, given) in [
            ("name", &mut self.name, piece.name),
            ("version", &mut self.version, piece.version),
        ] {
            if let Some(given) = given {
                let own = own.get_or_insert_with(|| given.clone());
                ensure!(
                    *own == given,
                    "its manifest gives both `{own}` and `{given}` as its {key}"
                );
            }
        }
        self.description = self.description.take().or(piece.description);
        for (name, handler) in piece.handlers {
            ensure!(
                !self.handlers.contains_key(&name),
                "its manifest has the handler `{name}` twice"
            );
            ensure!(
                handler
                    .wants
                    .lists()
                    .iter()
                    .all(|(_, items)| items.len() <= LONGEST_LIST),
                "its handler `{name}` wants more than {LONGEST_LIST} things of a kind"
            );
            self.handlers.insert(name, handler);
        }
        Ok(())
    }

    /// Nothing if the manifest lists no handlers, and so takes any. The error says what to write.
    pub fn handler(&self, name: &str) -> Result<Option<&Handler>, String> {
        let names = || self.handlers.keys().map(String::as_str);
        match self.handlers.get(name) {
            None if !self.handlers.is_empty() => Err(match nearest(name, names()) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("it has: {}", list(names())),
            }),
            found => Ok(found),
        }
    }

    /// For a call whose input has been filled in.
    pub fn check_call(&self, handler: &str, with: &Value) -> Result<()> {
        let found = match self.handler(handler) {
            Ok(found) => found,
            Err(help) => bail!("it has no handler `{handler}`; {help}"),
        };
        let faults = found.map(|found| found.input.faults(with, &|_| true));
        let faults: Vec<_> = (faults.iter().flatten())
            .map(|fault| format!("{} ({})", fault.message, fault.help))
            .collect();
        ensure!(faults.is_empty(), list(faults));
        Ok(())
    }
}

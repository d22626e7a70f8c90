//! `pinfold.lock`: what each remote source was resolved to.
//!
//! Each kind of entry is a top-level list. Kinds that this version does not know are kept as they are.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};

use super::Source;
use crate::digest::Digest;
use crate::units::ByteSize;
use crate::{dirs, text};

pub const FILE_NAME: &str = "pinfold.lock";
const VERSION: i64 = 1;
const LARGEST: ByteSize = ByteSize(4 << 20);
const HEADING: &str =
    "# Written by `pinfold fetch`. Commit it, and change it with `pinfold fetch --update`.\n";

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Lock {
    version: i64,
    #[serde(default, rename = "plugin", skip_serializing_if = "Vec::is_empty")]
    plugins: Vec<Entry>,
    #[serde(default, rename = "repository", skip_serializing_if = "Vec::is_empty")]
    repositories: Vec<Cloned>,
    #[serde(flatten)]
    other_kinds: toml::Table,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
struct Entry {
    #[serde(flatten)]
    origin: Origin,
    #[serde(flatten)]
    pin: Pin,
    /// The workflow files that name it. Several may share a root, and so a lock file.
    #[serde(default)]
    used_by: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
struct Cloned {
    repo: String,
    rev: String,
    commit: String,
    #[serde(default)]
    used_by: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Origin {
    Oci(String),
    Url(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Pin {
    /// The digest of an OCI artifact's manifest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub manifest: Option<Digest>,
    /// The digest of the module.
    pub sha256: Digest,
}

impl Pin {
    pub fn of_module(sha256: Digest) -> Self {
        Self {
            manifest: None,
            sha256,
        }
    }
}

impl Origin {
    fn of(source: &Source) -> Option<Self> {
        match source {
            Source::Oci(reference, _) => Some(Self::Oci(reference.to_string())),
            Source::Url(url, _) => Some(Self::Url(url.to_string())),
            Source::Path(_) | Source::File(_) => None,
        }
    }
}

impl Default for Lock {
    fn default() -> Self {
        Self {
            version: VERSION,
            plugins: Vec::new(),
            repositories: Vec::new(),
            other_kinds: toml::Table::new(),
        }
    }
}

impl Lock {
    /// Empty if there is no file. Errors quote it, so no link is followed.
    pub fn load(root: &Path) -> Result<Self> {
        let read = || {
            let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
            let file = match File::options()
                .read(true)
                .custom_flags(flags)
                .open(root.join(FILE_NAME))
            {
                Ok(file) => file,
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::default()),
                Err(_) if root.join(FILE_NAME).is_symlink() => bail!("it is a link; remove it"),
                Err(error) => return Err(error.into()),
            };
            ensure!(file.metadata()?.is_file(), "it is not a regular file");
            let mut bytes = Vec::new();
            file.take(LARGEST.0 + 1).read_to_end(&mut bytes)?;
            ensure!(
                bytes.len() as u64 <= LARGEST.0,
                "it is larger than the limit of {LARGEST}"
            );
            Self::parse(&text::decode(&bytes)?.text)
        };
        read().with_context(|| format!("cannot use {FILE_NAME}"))
    }

    fn parse(text: &str) -> Result<Self> {
        let damaged = |error: toml::de::Error| {
            let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
            anyhow!(
                "it is damaged near line {} ({}); restore it from git, or remove it and run `pinfold fetch`",
                before.iter().filter(|byte| **byte == b'\n').count() + 1,
                error.message().trim()
            )
        };
        let table: toml::Table = toml::from_str(text).map_err(damaged)?;
        ensure!(
            table.get("version").and_then(toml::Value::as_integer) <= Some(VERSION),
            "it was written by a newer pinfold; upgrade to use it"
        );
        toml::from_str(text).map_err(damaged)
    }

    pub fn pin_of(&self, source: &Source) -> Option<Pin> {
        self.entry(source).map(|entry| entry.pin)
    }

    /// An entry that goes against a digest in the workflow counts for nothing.
    fn entry(&self, source: &Source) -> Option<&Entry> {
        let origin = Origin::of(source)?;
        let agrees = |entry: &&Entry| match source {
            Source::Oci(reference, pin) => {
                entry.pin.manifest.is_some()
                    && reference
                        .digest
                        .is_none_or(|digest| entry.pin.manifest == Some(digest))
                    && pin.is_none_or(|pin| pin == entry.pin.sha256)
            }
            Source::Url(_, pin) => *pin == entry.pin.sha256,
            Source::Path(_) | Source::File(_) => false,
        };
        self.plugins
            .iter()
            .filter(|entry| entry.origin == origin)
            .find(agrees)
    }

    /// Makes `resolved` all that `file` uses.
    pub fn record<'a>(
        &mut self,
        file: &str,
        resolved: impl IntoIterator<Item = (&'a Source, Pin)>,
    ) {
        let mut unused = self.plugins.clone();
        let mut entries = Vec::<Entry>::new();
        for (source, pin) in resolved {
            let Some(origin) = Origin::of(source) else {
                continue;
            };
            let earlier = self.entry(source);
            let mut used_by = earlier
                .map(|entry| entry.used_by.clone())
                .unwrap_or_default();
            used_by.insert(file.to_owned());
            unused.retain(|entry| Some(entry) != earlier);
            entries.push(Entry {
                origin,
                pin,
                used_by,
            });
        }
        for mut entry in unused {
            entry.used_by.remove(file);
            entries.extend(Some(entry).filter(|entry| !entry.used_by.is_empty()));
        }
        entries.sort();
        entries.dedup();
        self.plugins = entries;
    }

    pub fn commit_of(&self, address: &str, revision: &str) -> Option<&str> {
        let mut entries = self.repositories.iter();
        Some(
            &entries
                .find(|entry| entry.repo == address && entry.rev == revision)?
                .commit,
        )
    }

    pub fn record_commit(&mut self, file: &str, (address, revision): (&str, &str), commit: &str) {
        let earlier = self
            .repositories
            .extract_if(.., |entry| entry.repo == address && entry.rev == revision);
        let used_by = earlier
            .flat_map(|entry| entry.used_by)
            .chain([file.to_owned()])
            .collect();
        self.repositories.push(Cloned {
            repo: address.to_owned(),
            rev: revision.to_owned(),
            commit: commit.to_owned(),
            used_by,
        });
        self.repositories.sort();
    }

    /// `is_used` says of an address and a revision whether `file` still names them.
    pub fn drop_unused_commits(&mut self, file: &str, is_used: impl Fn(&str, &str) -> bool) {
        self.repositories.retain_mut(|entry| {
            is_used(&entry.repo, &entry.rev)
                || !entry.used_by.remove(file)
                || !entry.used_by.is_empty()
        });
    }

    pub fn save(&self, root: &Path) -> Result<()> {
        let text = HEADING.to_owned() + &toml::to_string(self)?;
        dirs::replace_shared_file(&root.join(FILE_NAME), text.as_bytes())
            .with_context(|| format!("cannot write {FILE_NAME}"))
    }
}

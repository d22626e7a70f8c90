//! The user's secrets: one private JSON file, changed under a lock and replaced whole.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use crate::dirs::{self, UserDirs};
use crate::git::Checkout;
use crate::repo_path;
use crate::text::{Mask, is_true};

const VERSION: u32 = 1;

pub type Values = BTreeMap<String, String>;

#[derive(Default, Serialize, Deserialize)]
pub struct Vault {
    version: u32,
    global: Values,
    /// By [`Checkout::identity`].
    repositories: BTreeMap<String, Values>,
}

fn file(dirs: &UserDirs) -> PathBuf {
    dirs.config.join("secrets.json")
}

impl Vault {
    pub fn load(dirs: &UserDirs) -> Result<Self> {
        let read = || {
            let bytes = match fs::read(file(dirs)) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::default()),
                bytes => bytes?,
            };
            // The parser's own message could quote a secret.
            let damaged = |error: serde_json::Error| {
                anyhow!(
                    "it is damaged near line {}; repair or remove it",
                    error.line()
                )
            };
            let document: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
            ensure!(
                document["version"].as_u64() <= Some(VERSION.into()),
                "it was written by a newer pinfold; upgrade to use it"
            );
            serde_json::from_slice(&bytes).map_err(damaged)
        };
        read().with_context(|| format!("cannot use {}", file(dirs).display()))
    }

    pub fn update<T>(dirs: &UserDirs, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        dirs::create_private(&dirs.config)?;
        let lock = dirs::lock_file(&file(dirs).with_extension("lock"))?;
        lock.lock()?;
        let mut vault = Self {
            version: VERSION,
            ..Self::load(dirs)?
        };
        let result = change(&mut vault)?;
        vault.repositories.retain(|_, values| !values.is_empty());
        dirs::replace_file(&file(dirs), &serde_json::to_vec_pretty(&vault)?)
            .with_context(|| format!("cannot write {}", file(dirs).display()))?;
        Ok(result)
    }

    /// One repository's secrets, or else those that all may ask for.
    pub fn of(&mut self, checkout: Option<&Checkout>) -> &mut Values {
        match checkout {
            Some(checkout) => self
                .repositories
                .entry(repo_path::spelled(&checkout.identity()))
                .or_default(),
            None => &mut self.global,
        }
    }
}

/// The secrets that a run's jobs have been granted.
#[derive(Default)]
pub struct Secrets {
    /// Those that were looked for.
    pub names: BTreeSet<String>,
    values: Values,
    /// Fails only the jobs that ask for a secret.
    fault: Option<String>,
    pub mask: Mask,
}

impl Secrets {
    pub fn of(values: Values) -> Result<Self> {
        Ok(Self {
            mask: Mask::of(values.values().map(String::as_str))?,
            values,
            ..Self::default()
        })
    }

    /// `names` are those that they are stored under, with any namespace.
    pub fn load(names: BTreeSet<String>, checkout: &Checkout, dirs: &UserDirs) -> Self {
        let load = || {
            let mut vault = Vault::load(dirs)?;
            let is_in_ci = env::var("CI").is_ok_and(|value| is_true(&value));
            let find = |name: &String| {
                let stored = vault
                    .of(Some(checkout))
                    .remove(name)
                    .or_else(|| vault.of(None).remove(name));
                let value = stored.or_else(|| {
                    env::var(name.rsplit('/').next()?)
                        .ok()
                        .filter(|value| is_in_ci && !value.is_empty())
                })?;
                Some((name.clone(), value))
            };
            Self::of(names.iter().filter_map(find).collect())
        };
        let found = match names.is_empty() {
            true => Self::default(),
            false => load().unwrap_or_else(|error| Self {
                fault: Some(format!("{error:#}")),
                ..Self::default()
            }),
        };
        Self { names, ..found }
    }

    pub fn get(&self, name: &str) -> Result<&str> {
        let missing = || {
            let words = name
                .split_once('/')
                .map_or(name.to_owned(), |(namespace, name)| {
                    format!("{name} --namespace {namespace}")
                });
            format!(
                "the secret {name} is not set; run `pinfold secret set {words}`, or with CI=true set it as a variable"
            )
        };
        self.values
            .get(name)
            .map(String::as_str)
            .with_context(|| self.fault.clone().unwrap_or_else(missing))
    }

    pub fn values(&self) -> impl Iterator<Item = &str> {
        self.values.values().map(String::as_str)
    }
}

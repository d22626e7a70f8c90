//! The user's own settings, `config.toml`. Nothing in a repository can change them.

use std::fs;
use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::dirs::UserDirs;
use crate::packages::InstallSettings;
use crate::plugin::remote::FetchSettings;
use crate::policy::{BudgetLimits, Ceiling};
use crate::sandbox::CompileLimits;

use crate::store::Retention;
use crate::text;
use crate::trust::Stance;
use crate::units::{ByteSize, TimeSpan};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Config {
    pub compile: CompileLimits,
    pub fetch: FetchSettings,
    pub install: InstallSettings,
    pub cache: CacheLimits,
    pub budget: BudgetLimits,
    pub trust: TrustSettings,
    pub history: Retention,
    pub database: DatabaseSettings,
    pub worker: WorkerSettings,
    pub serve: ServeSettings,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServeSettings {
    /// Of one request.
    pub body: ByteSize,
    /// For a request's head, and again for its body.
    pub timeout: TimeSpan,
    /// Takes the place of the budget's `time`.
    pub time: TimeSpan,
}

impl Default for ServeSettings {
    fn default() -> Self {
        Self {
            body: ByteSize(1 << 20),
            timeout: TimeSpan(Duration::from_secs(10)),
            time: TimeSpan(Duration::from_hours(24)),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DatabaseSettings {
    /// What a run's source may come to, and the files that one attempt takes or leaves.
    pub transfer: ByteSize,
}

impl Default for DatabaseSettings {
    fn default() -> Self {
        Self {
            transfer: ByteSize(1 << 30),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WorkerSettings {
    pub labels: Vec<String>,
    pub lease: TimeSpan,
    pub allow: Ceiling,
}

impl Default for WorkerSettings {
    fn default() -> Self {
        Self {
            labels: Vec::new(),
            lease: TimeSpan(Duration::from_secs(15)),
            allow: Ceiling::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TrustSettings {
    default: DefaultStance,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum DefaultStance {
    #[default]
    Unknown,
    Denied,
}

impl TrustSettings {
    /// The stance that holds, given the one that is stored.
    pub fn stance(self, stored: Stance) -> Stance {
        match (stored, self.default) {
            (Stance::Unknown, DefaultStance::Denied) => Stance::Denied,
            _ => stored,
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CacheLimits {
    /// What one repository's views and job caches may hold between runs.
    pub size: ByteSize,
}

impl Default for CacheLimits {
    fn default() -> Self {
        Self {
            size: ByteSize(16 << 30),
        }
    }
}

impl Config {
    pub fn load(dirs: &UserDirs) -> Result<Self> {
        let path = dirs.config.join("config.toml");
        let read = || match fs::read(&path) {
            Ok(bytes) => anyhow::Ok(toml::from_str(&text::decode(&bytes)?.text)?),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(Self::default())
            }
            Err(error) => Err(error.into()),
        };
        read().with_context(|| format!("cannot use {}", path.display()))
    }
}

//! The user's own settings, `config.toml`. Nothing in a repository can change them.

use std::fs;
use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::dirs::UserDirs;
use crate::policy::{Ceiling, HostPattern};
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

/// What all the untrusted jobs of one hook may use together.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BudgetLimits {
    pub time: TimeSpan,
    pub memory: ByteSize,
    pub disk: ByteSize,
}

impl Default for BudgetLimits {
    fn default() -> Self {
        Self {
            time: TimeSpan(Duration::from_mins(30)),
            memory: ByteSize(4 << 30),
            disk: ByteSize(8 << 30),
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

/// Caps on compiling a repository's module.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CompileLimits {
    pub size: ByteSize,
    pub memory: ByteSize,
    pub timeout: TimeSpan,
}

impl Default for CompileLimits {
    fn default() -> Self {
        Self {
            size: ByteSize(128 << 20),
            memory: ByteSize(4 << 30),
            timeout: TimeSpan(Duration::from_mins(5)),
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

/// For each plugin that is downloaded or published.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct FetchSettings {
    pub size: ByteSize,
    /// Over all its requests and their retries.
    pub timeout: TimeSpan,
    pub retries: u32,
    /// The registries, beside those on this machine, that are reached without TLS.
    pub plain_http: Vec<String>,
}

impl Default for FetchSettings {
    fn default() -> Self {
        Self {
            size: ByteSize(128 << 20),
            timeout: TimeSpan(Duration::from_mins(5)),
            retries: 3,
            plain_http: Vec::new(),
        }
    }
}

/// The package indexes, where the user's other settings are not to count.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct InstallSettings {
 pub python: Option<String>,
 pub node: Option<String>,
 pub rust: Option<String>,
 /// Those that an index sends its clients on to.
 pub hosts: Vec<HostPattern>,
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

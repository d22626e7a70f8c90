//! Reads `policies/toolchains.toml`, and finds which of its toolchains the user has.
//! Only the user's own variables count here, never a job's.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs};

use serde::Deserialize;

use super::paths;
use super::plan::Furnishing;
use crate::network::Network;
use crate::sandbox::native::Confinement;

pub static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let text = include_str!("../../../../../policies/toolchains.toml");
    toml::from_str(text).expect("the built-in toolchain policy is valid")
});

type Table = BTreeMap<String, String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    pub system: Vec<String>,
    pub devices: Vec<String>,
    pub closed: Vec<String>,
    pub blank: Vec<String>,
    pub unreported: Vec<String>,
    variables: Table,
    toolchains: BTreeMap<String, Toolchain>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Toolchain {
    roots: Vec<String>,
    read: Vec<String>,
    closed: Vec<String>,
    variable: Option<String>,
    pass: Vec<String>,
    set: Table,
    links: Table,
    downloads: Table,
    offline: Table,
    excerpt: Option<Excerpt>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Excerpt {
    file: String,
    table: String,
    to: String,
}

/// What the user's toolchains need. The paths are not resolved yet, and may not exist.
#[derive(Default)]
pub struct Toolchains {
    pub readable: Vec<PathBuf>,
    pub closed: Vec<PathBuf>,
    pub variables: Vec<(OsString, OsString)>,
    pub furnishings: Vec<Furnishing>,
}

impl Toolchains {
    pub fn discover(confinement: &Confinement, untrusted: &[PathBuf]) -> Self {
        let mut found = Self::default();
        found.set(&POLICY.variables);
        for toolchain in POLICY.toolchains.values() {
            let roots: Vec<_> = (toolchain.roots.iter())
                .flat_map(|root| locate(root, confinement.user.home.as_deref()))
                .filter_map(|root| paths::resolve(&root, untrusted))
                .filter(|root| !paths::is_within(root, untrusted))
                .collect();
            // A root that is not in use keeps its credentials all the same.
            for root in &roots {
                found.closed.extend(below(root, &toolchain.closed));
            }
            if let Some(root) = roots.first() {
                found.add(toolchain, root, confinement);
            }
        }
        found
    }

    fn add(&mut self, toolchain: &Toolchain, root: &Path, confinement: &Confinement) {
        let is_offline = confinement.network == Network::Closed;
        self.readable.extend(below(root, &toolchain.read));
        self.set(&toolchain.set);
        if is_offline {
            self.set(&toolchain.offline);
        }
        if let Some(name) = &toolchain.variable {
            self.variables.push((name.into(), root.into()));
        }
        for name in &toolchain.pass {
            let value = env::var_os(name).map(|value| (name.into(), value));
            self.variables.extend(value);
        }
        let in_home = |path: &str| confinement.home.join(path).into_os_string();
        let links = toolchain.links.iter().map(|link| (link, true));
        let downloads = toolchain.downloads.iter().map(|link| (link, is_offline));
        for ((at, to), is_wanted) in links.chain(downloads) {
            let (at, to): (_, PathBuf) = (in_home(at), root.join(to).components().collect());
            self.furnishings.push(if is_wanted && to.exists() {
                Furnishing::Link { at, to: to.into() }
            } else {
                Furnishing::Unlink { at }
            });
        }
        if let Some(excerpt) = &toolchain.excerpt
            && let Some(text) = excerpt.read(root)
        {
            let at = in_home(&excerpt.to);
            self.furnishings.push(Furnishing::Write { at, text });
        }
    }

    fn set(&mut self, variables: &Table) {
        let pairs = variables.iter();
        self.variables
            .extend(pairs.map(|(name, value)| (name.into(), value.into())));
    }
}

impl Excerpt {
    fn read(&self, root: &Path) -> Option<String> {
        let text = fs::read_to_string(root.join(&self.file)).ok()?;
        let entry = text
            .parse::<toml::Table>()
            .ok()?
            .remove_entry(&self.table)?;
        Some(toml::Table::from_iter([entry]).to_string())
    }
}

fn below(root: &Path, patterns: &[String]) -> impl Iterator<Item = PathBuf> {
    patterns
        .iter()
        .flat_map(move |pattern| paths::expand(root, pattern))
}

/// The paths that a pattern starting with `/`, `~` or `$NAME` may stand for.
pub fn locate(pattern: &str, home: Option<&Path>) -> Vec<PathBuf> {
    let (start, rest) = pattern.split_once('/').unwrap_or((pattern, ""));
    let base = match start.strip_prefix('$') {
        Some(name) => env::var_os(name).map(PathBuf::from),
        None if start == "~" => home.map(Path::to_owned),
        None => Some(PathBuf::from("/")),
    };
    base.map_or_else(Vec::new, |base| paths::expand(&base, rest))
}

/// Whether tools look for this file by themselves, and find it empty if it is closed.
pub fn reads_as_empty(path: &Path) -> bool {
    POLICY.blank.iter().any(|name| path.ends_with(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_root_is_anchored_and_every_link_is_readable() {
        for (name, toolchain) in &POLICY.toolchains {
            let is_anchored = |root: &String| root.starts_with(['/', '~', '$']);
            assert!(toolchain.roots.iter().all(is_anchored), "{name}");
            for target in toolchain.links.values().chain(toolchain.downloads.values()) {
                assert!(toolchain.read.contains(target), "{name}: {target}");
            }
        }
    }
}

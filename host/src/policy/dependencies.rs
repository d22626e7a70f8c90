//! The directories of installed packages that `policies/dependencies.toml` describes.

use std::sync::LazyLock;

use globset::{GlobBuilder, GlobSet};
use serde::{Deserialize, Deserializer};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DependencyKind {
    pub name: String,
    pub beside: Vec<String>,
    #[serde(default)]
    always: bool,
    #[serde(default)]
    pub opened: Globs,
    #[serde(default)]
    pub rewritten: Globs,
    #[serde(default)]
    pub unlinked: Globs,
}

/// Compiled on first use, since most runs meet no such directory.
#[derive(Default)]
pub struct Globs {
    written: Vec<String>,
    compiled: std::sync::OnceLock<GlobSet>,
}

impl<'de> Deserialize<'de> for Globs {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self {
            written: Vec::deserialize(deserializer)?,
            ..Self::default()
        })
    }
}

impl Globs {
    pub fn cover(&self, path: &str) -> bool {
        let compile = || {
            let globs: Result<Vec<_>, _> = self
                .written
                .iter()
                .map(|glob| GlobBuilder::new(glob).literal_separator(true).build())
                .collect();
            globs
                .and_then(GlobSet::new)
                .expect("the embedded globs are valid")
        };
        self.compiled.get_or_init(compile).is_match(path)
    }
}

pub fn dependency_kinds() -> &'static [DependencyKind] {
    #[derive(Deserialize)]
    struct File {
        directories: Vec<DependencyKind>,
    }
    static FILE: LazyLock<File> = LazyLock::new(|| {
        toml::from_str(include_str!("../../../policies/dependencies.toml"))
            .expect("the embedded list is valid")
    });
    &FILE.directories
}

/// The kind of dependency directory that `path` is in, or is.
fn kinds_along(path: &str) -> impl Iterator<Item = &'static DependencyKind> {
    path.split('/').filter_map(|name| {
        dependency_kinds()
            .iter()
            .find(|kind| kind.name.eq_ignore_ascii_case(name))
    })
}

pub fn may_be_installed(path: &str) -> bool {
    kinds_along(path).next().is_some()
}

/// Such a path counts as ignored unless it is tracked.
pub fn is_surely_installed(path: &str) -> bool {
    kinds_along(path).any(|kind| kind.always)
}

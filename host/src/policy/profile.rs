//! The three profiles, as `policies/` defines them.

use std::sync::LazyLock;

use serde::Deserialize;

use super::Limits;
use crate::workflow::Isolation;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Profile {
    pub files: Files,
    pub native_tools: bool,
    pub network: NetworkRule,
    pub needs_trust: bool,
    pub environment: Vec<String>,
    pub environment_by_grant: bool,
    pub limits: Limits,
}

/// What the job's working directory is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Files {
    ReadOnlyView,
    View,
    WorkTree,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NetworkRule {
    Never,
    ByGrant,
    Open,
}

impl Profile {
    pub fn of(isolation: Isolation) -> &'static Self {
        fn parse(text: &str) -> Profile {
            toml::from_str(text).expect("the embedded profiles are valid")
        }
        static STRICT: LazyLock<Profile> =
            LazyLock::new(|| parse(include_str!("../../../policies/strict.toml")));
        static BALANCED: LazyLock<Profile> =
            LazyLock::new(|| parse(include_str!("../../../policies/balanced.toml")));
        static RELAXED: LazyLock<Profile> =
            LazyLock::new(|| parse(include_str!("../../../policies/relaxed.toml")));
        match isolation {
            Isolation::Strict => &STRICT,
            Isolation::Balanced => &BALANCED,
            Isolation::Relaxed => &RELAXED,
        }
    }
}

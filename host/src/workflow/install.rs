//! What a job needs installed: another repository's files, packages, or a program on `PATH`.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::repo_path::spelled;
use crate::text::list;

/// Ends the reason of each job that is blocked for want of a download.
pub const FETCH_ADVICE: &str = "run `pinfold fetch`";

/// Another git repository, as a workflow names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Remote {
    #[serde(rename = "repo")]
    pub address: String,
    #[serde(rename = "rev")]
    pub revision: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Language {
    Python,
    Node,
    Rust,
}

crate::text::display_as_serialized!(Language);

/// What is serialized is what an approval covers.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Install {
    #[serde(flatten)]
    pub remote: Option<Remote>,
    pub commit: Option<String>,
    pub language: Option<Language>,
    pub version: Option<String>,
    pub packages: Vec<String>,
    /// A program that the user has to install.
    pub tool: Option<String>,
    /// Present once the remote is fetched.
    #[serde(skip)]
    pub source: Option<PathBuf>,
    /// Present once it is built.
    #[serde(skip)]
    pub environment: Option<PathBuf>,
    #[serde(skip)]
    pub lacks_tool: bool,
}

impl Remote {
    /// Neither part may pass for an option, a remote helper or a refspec.
    pub fn new(address: String, revision: String) -> Result<Self, &'static str> {
        let is_plain = |text: &str| {
            (1..=1024).contains(&text.len())
                && !text.starts_with(['-', '+'])
                && !text.contains(char::is_control)
        };
        if !is_plain(&address)
            || address
                .split('[')
                .next()
                .is_some_and(|start| start.contains("::"))
        {
            return Err("write a URL, `HOST:PATH` or a directory");
        }
        if !is_plain(&revision) || revision.contains([' ', ':', '*', '?', '[', '\\', '^', '~', '{'])
        {
            return Err("its revision must be a tag, a branch or a commit");
        }
        Ok(Self { address, revision })
    }

    /// The last part of its address.
    pub fn name(&self) -> &str {
        let address = self.address.trim_end_matches('/').trim_end_matches(".git");
        address.rsplit(['/', ':']).next().unwrap_or(address)
    }

    /// Nothing for a directory. This is how git tells them apart.
    pub fn host(&self) -> Option<&str> {
        let authority = match self.address.split_once("://") {
            Some(("file", _)) => return None,
            Some((_, rest)) => rest.split('/').next()?,
            None => {
                self.address
                    .split_once(':')
                    .filter(|(start, _)| !start.contains('/'))?
                    .0
            }
        };
        authority.rsplit('@').next()
    }

    /// Its address, with a directory found from `root`.
    pub fn located(&self, root: &Path) -> String {
        match self.host().is_none() && !self.address.contains("://") {
            true => spelled(&crate::dirs::resolve(&root.join(&self.address))),
            false => self.address.clone(),
        }
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} at {}", self.address, self.revision)
    }
}

impl Language {
    pub const ALL: [(&str, Self); 3] = [
        ("python", Self::Python),
        ("node", Self::Node),
        ("rust", Self::Rust),
    ];
}

impl Install {
    pub fn is_unfetched(&self) -> bool {
        (self.remote.is_some() && self.source.is_none())
            || (self.language.is_some() && self.environment.is_none())
    }

    /// Why a job with it cannot run.
    pub fn lack(&self) -> Option<String> {
        if self.is_unfetched() {
            return Some(format!("{self} is not fetched; {FETCH_ADVICE}"));
        }
        let tool = self.tool.as_ref().filter(|_| self.lacks_tool)?;
        Some(format!(
            "it needs `{tool}` on your PATH; pinfold installs only for Python, Node and Rust"
        ))
    }

    pub fn directories(&self) -> impl Iterator<Item = PathBuf> {
        self.source.iter().chain(&self.environment).cloned()
    }

    /// `search_path` is the `PATH` that the job would have without it.
    pub fn variables(&self, search_path: &str) -> Vec<(String, String)> {
        let mut variables = Vec::from_iter(
            self.source
                .as_deref()
                .map(|source| ("PINFOLD_SOURCE", spelled(source))),
        );
        if let Some(environment) = self.environment.as_deref().map(spelled) {
            variables.push(("PATH", format!("{environment}/bin:{search_path}")));
            match self.language {
                Some(Language::Python) => variables.push(("VIRTUAL_ENV", environment)),
                Some(Language::Node) => {
                    variables.push(("NODE_PATH", format!("{environment}/lib/node_modules")))
                }
                Some(Language::Rust) | None => {}
            }
        }
        variables
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value))
            .collect()
    }
}

impl fmt::Display for Install {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.language, &self.remote) {
            (Some(language), Some(remote)) => {
                write!(formatter, "the {language} environment of {remote}")
            }
            (Some(language), None) => write!(
                formatter,
                "the {language} environment with {}",
                list(&self.packages)
            ),
            (None, Some(remote)) => remote.fmt(formatter),
            (None, None) => formatter.write_str(self.tool.as_deref().unwrap_or_default()),
        }
    }
}

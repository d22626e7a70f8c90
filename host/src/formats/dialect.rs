//! The kinds of workflow file: where each is found, and how it is told from the others.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::FILE_NAME;
use super::node::Node;
use crate::dirs;
use crate::git::nearest_work_tree;
use crate::text::list;
use crate::workflow::Hook;

pub const HUSKY_DIRECTORY: &str = ".husky";
pub const KB_DIRECTORY: &str = ".kb/workflows";
pub const LEFTHOOK_STEMS: [&str; 3] = ["lefthook", ".lefthook", ".config/lefthook"];
pub const LEFTHOOK_ENDINGS: [&str; 5] = ["yml", "yaml", "toml", "json", "jsonc"];
const PRE_COMMIT_NAMES: [&str; 3] = [
    "prek.toml",
    ".pre-commit-config.yaml",
    ".pre-commit-config.yml",
];
const DAFT_STEMS: [&str; 3] = ["daft", ".daft", ".config/daft"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Dialect {
    Pinfold,
    Lefthook,
    PreCommit,
    Husky,
    Daft,
    KbLabs,
    Wf,
}

crate::text::display_as_serialized!(Dialect);

/// A workflow file that nobody has named.
pub struct Found {
    pub root: PathBuf,
    /// From the root.
    pub name: String,
    pub dialect: Dialect,
}

impl Found {
    pub fn path(&self) -> PathBuf {
        self.root.join(&self.name)
    }

    /// Errors quote the file, so a link must not make pinfold print a private one.
    pub fn checked(self) -> Result<Self> {
        let path = self.path();
        let target =
            fs::canonicalize(&path).with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            target.starts_with(&self.root)
                || std::env::var_os("LEFTHOOK_CONFIG").is_some_and(|chosen| chosen == *self.name),
            "{} is a link that leads out of its directory; name the file with -f if you mean it",
            path.display()
        );
        Ok(self)
    }
}

impl Dialect {
    /// In the order in which they are looked for.
    const WITH_HOOKS: [Self; 5] = [
        Self::Pinfold,
        Self::Lefthook,
        Self::PreCommit,
        Self::Husky,
        Self::Daft,
    ];

    fn names(self) -> Vec<String> {
        let combined = |stems: [&str; 3], endings: &[&str], suffix: &str| {
            let of_stem = |stem| {
                endings
                    .iter()
                    .map(move |ending| format!("{stem}{suffix}.{ending}"))
            };
            stems.into_iter().flat_map(of_stem).collect::<Vec<_>>()
        };
        match self {
            Self::Pinfold => vec![FILE_NAME.to_owned()],
            Self::Lefthook => ["", "-local"]
                .map(|suffix| combined(LEFTHOOK_STEMS, &LEFTHOOK_ENDINGS, suffix))
                .concat(),
            Self::PreCommit => PRE_COMMIT_NAMES.map(str::to_owned).to_vec(),
            Self::Husky => vec![HUSKY_DIRECTORY.to_owned()],
            Self::Daft => combined(DAFT_STEMS, &["yml", "yaml"], ""),
            Self::KbLabs | Self::Wf => Vec::new(),
        }
    }

    fn file_in(self, root: &Path) -> Option<Found> {
        let exists = |name: &str| root.join(name).symlink_metadata().is_ok();
        let is_there = |name: &String| {
            // husky leaves its directory behind when its scripts are removed.
            exists(name)
                && (self != Self::Husky
                    || Hook::ALL
                        .iter()
                        .any(|hook| exists(&format!("{name}/{}", hook.name))))
        };
        let name = self.names().into_iter().find(is_there)?;
        Some(Found {
            root: root.to_owned(),
            name,
            dialect: self,
        })
    }

    /// `tree` is absent if the file has a syntax error.
    pub(super) fn of(path: &Path, tree: Option<&Node>) -> Result<Self> {
        let is_toml = !path.extension().is_some_and(|ending| {
            ["yml", "yaml", "json", "jsonc"]
                .iter()
                .any(|known| ending.eq_ignore_ascii_case(known))
        });
        let in_kb_directory = path
            .parent()
            .is_some_and(|directory| directory.ends_with(KB_DIRECTORY));
        (Self::by_name(path).or(in_kb_directory.then_some(Self::KbLabs)))
            .or_else(|| tree.and_then(Self::by_shape))
            .or((is_toml || tree.is_none()).then_some(Self::Pinfold))
            .context("cannot tell whose file this is: it has none of the keys `jobs`, `repos`, `hooks` and `tasks`, and no git hook's name")
    }

    fn by_name(path: &Path) -> Option<Self> {
        Self::WITH_HOOKS
            .into_iter()
            .find(|dialect| dialect.names().iter().any(|name| path.ends_with(name)))
    }

    fn by_shape(tree: &Node) -> Option<Self> {
        let has = |keys: &[&str]| keys.iter().any(|key| tree.get(key).is_some());
        let any_under = |table: &str, keys: &[&str]| {
            let mut members = tree.get(table).into_iter().flat_map(Node::entries);
            members.any(|member| keys.iter().any(|key| member.node.get(key).is_some()))
        };
        let holds_jobs = |node: &Node| {
            ["jobs", "commands", "scripts"]
                .iter()
                .any(|key| node.get(key).is_some())
        };
        Some(match () {
            () if any_under("jobs", &["runsOn"])
                || (has(&["jobs"]) && has(&["on"]) && has(&["version"])) =>
            {
                Self::KbLabs
            }
            () if has(&["jobs", "events"]) => Self::Pinfold,
            () if has(&["repos"]) => Self::PreCommit,
            () if any_under("tasks", &["cmd"]) => Self::Wf,
            () if has(&["hooks", "tasks", "layout", "copy", "shared"]) => Self::Daft,
            () if has(&["remotes", "remote", "extends"])
                || has(&Hook::ALL.map(|hook| hook.name))
                || tree.entries().iter().any(|entry| holds_jobs(&entry.node)) =>
            {
                Self::Lefthook
            }
            () => return None,
        })
    }

    /// The variable that turns its hooks off, as `PINFOLD` does.
    pub fn off_switch(self) -> Option<&'static str> {
        match self {
            Self::Lefthook => Some("LEFTHOOK"),
            Self::Husky => Some("HUSKY"),
            _ => None,
        }
    }

    /// The variable that lists jobs to leave out, as `SKIP` does.
    pub fn skip_switch(self) -> Option<&'static str> {
        match self {
            Self::Lefthook => Some("LEFTHOOK_EXCLUDE"),
            Self::PreCommit => Some("PREK_SKIP"),
            _ => None,
        }
    }

    /// The variable that keeps all jobs in the foreground.
    pub fn foreground_switch(self) -> Option<&'static str> {
        (self == Self::Daft).then_some("DAFT_NO_BACKGROUND_JOBS")
    }

    /// Text that only the git hooks hold which its own tools install.
    pub fn marks_of_its_shims(self) -> &'static [&'static str] {
        match self {
            Self::Lefthook => &["call_lefthook"],
            Self::PreCommit => &["File generated by pre-commit", "File generated by prek"],
            Self::Husky => &["husky.sh"],
            _ => &[],
        }
    }
}

/// The files in `root` that may have git hooks. The first is the one in use.
pub fn hook_files_in(root: &Path) -> impl Iterator<Item = Found> {
    Dialect::WITH_HOOKS.into_iter().filter_map(|dialect| {
        let chosen = std::env::var("LEFTHOOK_CONFIG")
            .ok()
            .filter(|name| dialect == Dialect::Lefthook && !name.is_empty());
        chosen
            .map(|name| Found {
                root: root.to_owned(),
                name,
                dialect,
            })
            .or_else(|| dialect.file_in(root))
    })
}

pub fn find_for_hooks(root: &Path) -> Result<Option<Found>> {
    hook_files_in(root).next().map(Found::checked).transpose()
}

/// The nearest `pinfold.toml` at or above `directory`. Other tools' files count at the top of the
/// work tree, where those tools look, or outside git in any directory.
pub fn find(directory: &Path) -> Result<Option<Found>> {
    let top = nearest_work_tree(directory);
    for root in directory.ancestors() {
        let found = match top.is_none_or(|top| top == root) {
            true => hook_files_in(root)
                .next()
                .map(Ok)
                .or_else(|| only_kb_workflow(root).transpose()),
            false => Dialect::Pinfold.file_in(root).map(Ok),
        };
        if let Some(found) = found {
            return found?.checked().map(Some);
        }
    }
    Ok(None)
}

fn only_kb_workflow(root: &Path) -> Result<Option<Found>> {
    let is_workflow = |name: &String| {
        [".yml", ".yaml", ".json"]
            .iter()
            .any(|ending| name.ends_with(ending))
    };
    let mut names: Vec<_> = dirs::children(&root.join(KB_DIRECTORY))
        .filter_map(|path| Some(format!("{KB_DIRECTORY}/{}", path.file_name()?.to_str()?)))
        .filter(is_workflow)
        .collect();
    names.sort();
    if names.len() > 1 {
        bail!(
            "there are several workflows; choose one with -f: {}",
            list(names)
        );
    }
    Ok(names.pop().map(|name| Found {
        root: root.to_owned(),
        name,
        dialect: Dialect::KbLabs,
    }))
}

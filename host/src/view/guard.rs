//! Decides which changes must not reach the work tree.
//!
//! Changes are judged together, by the work tree that they would give: a repository's layout or a
//! chain of links can be spread over several.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use anyhow::Result;

use super::content::{Content, PrivateParts};
use super::tree::{Spelling, Tree};
use super::version::{Change, Version};
use crate::dirs::UserDirs;
use crate::git::Checkout;
use crate::policy::{Protection, Standing, fold, may_be_installed, protection_of};
use crate::repo_path::RepoPath;

const MOST_LINKS: usize = 40;

pub struct Guard<'a> {
    work_tree: Tree,
    standing: Standing,
    content: &'a Content,
    home: PrivateParts,
    /// Folded paths that are protected for what points at them.
    by_location: Vec<(String, Protection)>,
    /// By folded path.
    changes: HashMap<String, &'a Change>,
    /// Folded paths that the changes would create, with their parents.
    created: HashSet<String>,
    judged_directories: HashMap<String, Option<Protection>>,
}

impl<'a> Guard<'a> {
    /// `links` are the symlinks among the content.
    pub fn new<'l>(
        changes: &'a [Change],
        links: impl Iterator<Item = &'l RepoPath>,
        content: &'a Content,
        (checkout, dirs, standing): (&Checkout, &UserDirs, Standing),
    ) -> Result<Self> {
        let arrivals = changes.iter().filter(|change| change.after.is_some());
        let created =
            arrivals.flat_map(|change| change.path.ancestors().chain([change.path.as_str()]));
        let mut guard = Self {
            work_tree: Tree::open(&checkout.root, Spelling::Real)?,
            standing,
            content,
            home: PrivateParts::among(dirs.home.as_deref(), &checkout.root),
            by_location: Vec::new(),
            changes: HashMap::new(),
            created: created.map(fold).collect(),
            judged_directories: HashMap::new(),
        };
        let of_git = checkout
            .repository
            .iter()
            .map(|repository| repository.sensitive_paths());
        for path in of_git.collect::<Result<Vec<_>>>()?.concat() {
            guard.protect(
                &path,
                &checkout.root,
                Protection::always("git runs or obeys it"),
            );
        }
        for path in dirs
            .own()
            .into_iter()
            .filter(|_| !dirs.is_a_copy(&checkout.root))
        {
            guard.protect(
                path,
                &checkout.root,
                Protection::always("it is pinfold's own"),
            );
        }
        // A tracked link `.envrc` makes its target as good as `.envrc`.
        for link in links {
            if let Some(protection) = protection_of(link.as_str())
                && let Some(visited) = guard.follow(link)
            {
                guard.by_location.extend(
                    visited
                        .last()
                        .map(|target| (fold(target.as_str()), protection)),
                );
            }
        }
        guard.changes = changes
            .iter()
            .map(|change| (fold(change.path.as_str()), change))
            .collect();
        Ok(guard)
    }

    /// Holds even for a built-in: sorting a script's lines changes what it does.
    pub fn pin(&mut self, paths: &[RepoPath]) {
        let rule = Protection::always("a trusted job of this run names it");
        self.by_location
            .extend(paths.iter().map(|path| (fold(path.as_str()), rule)));
    }

    pub fn refusals(&mut self, changes: &[Change]) -> Vec<(RepoPath, Protection)> {
        changes
            .iter()
            .filter_map(|change| Some((change.path.clone(), self.judge(change)?)))
            .collect()
    }

    fn protect(&mut self, path: &Path, root: &Path, protection: Protection) {
        if let Ok(rest) = path.strip_prefix(root) {
            let path = RepoPath::from_bytes(rest.as_os_str().as_encoded_bytes());
            self.by_location.push((
                path.map(|path| fold(path.as_str())).unwrap_or_default(),
                protection,
            ));
        } else if root.starts_with(path) {
            self.by_location.push((String::new(), protection));
        }
    }

    /// Judges by name alone. That holds also for a change that would not be applied, since the
    /// attempt is worth failing the job for.
    pub fn judge_path(&self, path: &RepoPath) -> Option<Protection> {
        let folded = fold(path.as_str());
        let is_below = |location: &str| {
            location.is_empty()
                || folded
                    .strip_prefix(location)
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        let by_location = self
            .by_location
            .iter()
            .filter(|(location, _)| is_below(location));
        let mut rules = protection_of(path.as_str())
            .into_iter()
            .chain(by_location.map(|(_, rule)| *rule));
        rules.find(|rule| rule.holds_for(self.standing))
    }

    fn judge(&mut self, change: &Change) -> Option<Protection> {
        let rules = [
            self.judge_path(&change.path),
            self.judge_surroundings(&change.path),
            self.judge_kind(change),
            self.judge_installed(&change.path),
            // Replacing a directory with a link would move the protected paths below it.
            self.judge_passage(change),
        ];
        rules
            .into_iter()
            .flatten()
            .find(|rule| rule.holds_for(self.standing))
    }

    fn judge_installed(&self, path: &RepoPath) -> Option<Protection> {
        let rule = Protection::until_trusted(
            "it is an installed package, which tools load and git does not show",
        );
        (may_be_installed(&fold(path.as_str())) && !self.content.is_tracked(path)).then_some(rule)
    }

    fn judge_surroundings(&mut self, path: &RepoPath) -> Option<Protection> {
        if self.home.hold(path) && !self.content.is_tracked(path) {
            return Some(Protection::always("the home directory is closed"));
        }
        [""].into_iter()
            .chain(path.ancestors())
            .find_map(|directory| self.judge_directory(directory))
    }

    fn judge_directory(&mut self, directory: &str) -> Option<Protection> {
        if let Some(judgement) = self.judged_directories.get(directory) {
            return *judgement;
        }
        let mut has = |name: &str| {
            let path = RepoPath::below(directory, name);
            path.is_some_and(|path| {
                self.created.contains(&fold(path.as_str()))
                    || !matches!(self.work_tree.metadata(&path), Ok(None))
            })
        };
        let judgement = if has("HEAD") && (has("commondir") || (has("objects") && has("refs"))) {
            Some(Protection::always(
                "git would take its directory for a bare repository",
            ))
        } else if !directory.is_empty() && has(".git") {
            Some(Protection::always("it belongs to another repository"))
        } else {
            None
        };
        self.judged_directories
            .insert(directory.to_owned(), judgement);
        judgement
    }

    fn judge_passage(&self, change: &Change) -> Option<Protection> {
        let Some(Version::Symlink { .. }) = change.after else {
            return None;
        };
        let prefix = fold(change.path.as_str()) + "/";
        let mut below = self
            .by_location
            .iter()
            .filter(|(location, _)| location.starts_with(&prefix));
        below
            .find(|(_, rule)| rule.holds_for(self.standing))
            .map(|(_, rule)| *rule)
    }

    fn judge_kind(&mut self, change: &Change) -> Option<Protection> {
        match change.after.as_ref()? {
            Version::Special => Some(Protection::always("it is a special file")),
            Version::Symlink { .. } => Some(match self.follow(&change.path) {
                None => Protection::always("it is a link that leads outside the repository"),
                Some(visited) if visited.iter().any(|path| self.is_always_protected(path)) => {
                    Protection::always("it is a link to a protected path")
                }
                Some(_) => Protection::until_trusted("it is a new symlink"),
            }),
            file if file.is_executable()
                && !change.before.as_ref().is_some_and(Version::is_executable) =>
            {
                Some(Protection::until_trusted("it is newly executable"))
            }
            Version::File { .. } | Version::Directory => None,
        }
    }

    fn is_always_protected(&mut self, path: &RepoPath) -> bool {
        let rules = [self.judge_path(path), self.judge_directory(path.as_str())];
        rules
            .into_iter()
            .flatten()
            .any(|rule| rule.holds_for(Standing::Trusted))
    }

    /// The paths that resolving `link` passes through, or nothing if it leaves the root or loops.
    fn follow(&mut self, link: &RepoPath) -> Option<Vec<RepoPath>> {
        let reversed = |path: &str| path.rsplit('/').map(str::to_owned).collect::<Vec<_>>();
        let (mut ahead, mut reached, mut visited) =
            (reversed(link.as_str()), Vec::new(), Vec::new());
        let mut links = 0;
        while let Some(name) = ahead.pop() {
            match name.as_str() {
                "" | "." => continue,
                ".." => drop(reached.pop()?),
                _ => reached.push(name),
            }
            let Some(path) = RepoPath::from_encoded(&reached.join("/")) else {
                reached.is_empty().then_some(())?;
                continue;
            };
            let target = match self.changes.get(&fold(path.as_str())) {
                Some(Change {
                    after: Some(Version::Symlink { target }),
                    path: changed,
                    ..
                }) => {
                    // Two spellings of one name are one link on some systems and two on others.
                    (*changed == path).then(|| Some(target.clone()))?
                }
                // A link that is being removed may stay, if the user has changed it meanwhile.
                _ => self.work_tree.link_target(&path).ok(),
            };
            visited.push(path);
            if let Some(target) = target {
                links += 1;
                (links <= MOST_LINKS && !target.starts_with('/')).then_some(())?;
                reached.pop();
                ahead.extend(reversed(&target));
            }
        }
        Some(visited)
    }
}

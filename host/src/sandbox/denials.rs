//! Explains to the user what the sandbox stopped, and what would allow it.
//!
//! Nothing here enforces anything, and nothing that it learns goes back to the job.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::mounts::{Access, Mount, resolve};
use crate::dirs::UserDirs;
use crate::policy::{Files, is_named_like_a_secret};
use crate::record::Denial;
use crate::sync::Unpoisoned;
use crate::text::inert;

const MOST: usize = 20;
const USE_BALANCED: &str = "isolation = \"balanced\"";

/// What lies behind a job's mounts.
#[derive(Clone)]
pub struct Surroundings {
    pub files: Files,
    /// The real root, and the directory that stands for it.
    pub root: PathBuf,
    pub working_directory: PathBuf,
    pub private_home: PathBuf,
    pub dirs: UserDirs,
}

pub struct Denials {
    surroundings: Surroundings,
    recorded: Mutex<Vec<Denial>>,
}

impl Denials {
    pub fn new(surroundings: Surroundings) -> Self {
        Self {
            surroundings,
            recorded: Mutex::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.recorded.unpoisoned().is_empty()
    }

    pub fn take(&self) -> Vec<Denial> {
        std::mem::take(&mut self.recorded.unpoisoned())
    }

    fn record(&self, tried: &str, rule: &str, allow: Option<String>) {
        let tried = inert(&tried[..tried.floor_char_boundary(300)]).into_owned();
        let denial = Denial {
            tried,
            rule: rule.to_owned(),
            allow: allow.filter(|line| line.len() < 400),
        };
        let mut recorded = self.recorded.unpoisoned();
        if recorded.len() < MOST && !recorded.contains(&denial) {
            recorded.push(denial);
        }
    }

    fn is_strict(&self) -> bool {
        self.surroundings.files == Files::ReadOnlyView
    }

    pub(super) fn extend(&self, denials: Vec<Denial>) {
        for Denial { tried, rule, allow } in denials {
            self.record(&tried, &rule, allow);
        }
    }

    /// Returns the rule, which is the same for every job under it.
    pub(super) fn native_tool(&self, name: &str) -> String {
        let rule = "a strict job may not start native tools";
        self.record(&format!("run {name}"), rule, Some(USE_BALANCED.to_owned()));
        rule.to_owned()
    }

    pub(super) fn unconfinable_tool(&self, name: &str, reason: &str) -> String {
        let rule =
            format!("this system cannot confine native tools ({reason}), so they need trust");
        self.record(
            &format!("run {name}"),
            &rule,
            Some("pinfold trust".to_owned()),
        );
        rule
    }

    pub(super) fn network_rule(&self) -> &'static str {
        match self.is_strict() {
            true => "a strict job has no network",
            false => "only granted hosts can be reached",
        }
    }

    pub(super) fn network(&self, verb: &str, host: &str) {
        let allow = match self.is_strict() {
            true => USE_BALANCED.to_owned(),
            false => grant_line("net", host),
        };
        self.record(&format!("{verb} {host}"), self.network_rule(), Some(allow));
    }

    /// An operation on `path` has failed. Returns whether the job may know that the sandbox is why.
    pub(super) fn file(&self, access: Access, path: &Path, mounts: &[Mount]) -> bool {
        let Surroundings {
            root,
            working_directory,
            private_home,
            dirs,
            ..
        } = &self.surroundings;
        let Some((mount, rest)) = resolve(mounts, path) else {
            self.outside(access, path);
            return true;
        };
        let is_in_view = mount.host == *working_directory && working_directory != root;
        if access == Access::Write && mount.access == Access::Read {
            if is_in_view {
                let tried = format!("write {}", rest.display());
                self.record(
                    &tried,
                    "a strict job's files are read-only",
                    Some(USE_BALANCED.to_owned()),
                );
            } else if let Ok(inside) = path.strip_prefix(root) {
                let name = mount
                    .host
                    .strip_prefix(root)
                    .unwrap_or(inside)
                    .to_string_lossy();
                let allow = format!("writes = [{}]", crate::text::json(&format!("{name}/")));
                self.record(
                    &format!("write {}", inside.display()),
                    "installed packages are read-only",
                    Some(allow),
                );
            } else {
                self.outside(access, path);
            }
            return true;
        }
        let is_withheld = |real: &Path| {
            mount.host.join(rest).symlink_metadata().is_err()
                && (is_named_like_a_secret(&rest.to_string_lossy())
                    || real.symlink_metadata().is_ok())
        };
        match (access, &dirs.home) {
            (Access::Read, _) if is_in_view && is_withheld(&root.join(rest)) => self.withheld(rest),
            (Access::Read, Some(home))
                if mount.host == *private_home && is_withheld(&home.join(rest)) =>
            {
                self.outside(access, &home.join(rest));
            }
            _ => {}
        }
        false
    }

    fn withheld(&self, path: &Path) {
        let rule = if path.components().any(|part| part.as_os_str() == ".git") {
            "git's own files are not shown to jobs"
        } else {
            "ignored files, and untracked ones named like secrets, are not shown to jobs"
        };
        let path = path.to_string_lossy();
        self.record(
            &format!("read {path}"),
            rule,
            Some(grant_line("read", &path)),
        );
    }

    fn outside(&self, access: Access, path: &Path) {
        let Surroundings { root, dirs, .. } = &self.surroundings;
        let in_home = dirs
            .home
            .as_ref()
            .and_then(|home| path.strip_prefix(home).ok());
        let is_own = dirs.own().iter().any(|own| path.starts_with(own));
        let rule = match in_home {
            _ if is_own => "it is outside the job's own directories",
            _ if path.starts_with(root) => {
                "the job works in a copy of the repository; use a relative path"
            }
            Some(_) => "the home directory is closed",
            None if path.parent() == Some(Path::new("/tmp")) => {
                "it is outside the sandbox; the job's own scratch is $TMPDIR"
            }
            None => "it is outside the sandbox",
        };
        let spelled = |path: &Path| match dirs
            .home
            .as_ref()
            .and_then(|home| path.strip_prefix(home).ok())
        {
            Some(rest) => Path::new("~").join(rest).display().to_string(),
            None => path.display().to_string(),
        };
        let (verb, granted) = match access {
            Access::Read => ("read", path),
            Access::Write => ("write", path.parent().unwrap_or(path)),
        };
        let is_grantable = !(is_own
            || path.starts_with(root)
            || ["/dev", "/proc", "/sys"]
                .iter()
                .any(|system| path.starts_with(system))
            || dirs.private().any(|private| private.starts_with(granted)));
        let allow = match access {
            Access::Write if self.is_strict() => USE_BALANCED.to_owned(),
            _ => grant_line(verb, &spelled(granted)),
        };
        self.record(
            &format!("{verb} {}", spelled(path)),
            rule,
            is_grantable.then_some(allow),
        );
    }
}

/// A line of TOML, whatever the job put in `value`.
fn grant_line(key: &str, value: &str) -> String {
    format!("allow.{key} = [{}]", crate::text::json(&value))
}

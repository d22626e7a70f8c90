//! Everything that one job may use, from its profile and from what it asked for and was granted.

use std::collections::BTreeSet;
use std::env;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use super::Files;
use super::profile::{NetworkRule, Profile};
use crate::dirs::{self, UserDirs};
use crate::network::Network;
use crate::repo_path::RepoPath;
use crate::units::{ByteSize, TimeSpan};
use crate::workflow::{Install, Isolation, Job, Place};

#[derive(Clone, Debug)]
pub struct Capabilities {
    pub files: Files,
    /// Its `HOME` lasts between runs.
    pub keeps_home: bool,
    pub native_tools: bool,
    pub network: Network,
    /// The user's variables that the job is given.
    pub environment: Vec<(String, String)>,
    /// Paths below the root that the view shows although git does not.
    pub shown: Vec<RepoPath>,
    /// Paths outside the root.
    pub readable: Vec<PathBuf>,
    pub writable: Vec<PathBuf>,
    pub limits: Limits,
}

/// An absent limit does not apply.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Limits {
    pub memory: Option<ByteSize>,
    pub time: Option<TimeSpan>,
    pub disk: Option<ByteSize>,
    pub output: Option<ByteSize>,
    pub handles: Option<usize>,
    pub processes: Option<u32>,
}

impl Limits {
    pub fn of_profile(isolation: Isolation) -> Self {
        Profile::of(isolation).limits
    }

    pub fn of(job: &Job) -> Self {
        let default = match job.place {
            Place::Sandbox(isolation) => Self::of_profile(isolation),
            Place::Local => Self {
                time: Profile::of(Isolation::Relaxed).limits.time,
                ..Self::default()
            },
        };
        Self {
            memory: job.limits.memory.or(default.memory),
            time: job.limits.time.or(default.time),
            disk: job.limits.disk.or(default.disk),
            output: job.limits.output.or(default.output),
            handles: default.handles,
            processes: job.limits.processes.or(default.processes),
        }
    }
}

impl Capabilities {
    /// Only for a job that has passed the trust gate: all that it asks for is taken as granted.
    pub fn granted_to(
        job: &Job,
        works_in_place: bool,
        withheld: &BTreeSet<String>,
        root: &Path,
        dirs: &UserDirs,
    ) -> Result<Self> {
        let mut capabilities = Self::by_place(job, root, dirs)?;
        capabilities.environment = variables_of_the_user(job, withheld);
        if job.builtin().is_some() || job.has_no_files() {
            capabilities.keeps_home = false;
            capabilities.files = if job.may_write() && !job.has_no_files() {
                Files::View
            } else {
                Files::ReadOnlyView
            };
        } else if capabilities.files == Files::WorkTree && !works_in_place {
            capabilities.files = Files::View;
        }
        Ok(capabilities)
    }

    fn by_place(job: &Job, root: &Path, dirs: &UserDirs) -> Result<Self> {
        let Place::Sandbox(isolation) = job.place else {
            return Ok(Self::of_the_user(job, dirs));
        };
        let profile = Profile::of(isolation);
        let mut capabilities = Self {
            files: profile.files,
            keeps_home: profile.files != Files::ReadOnlyView,
            native_tools: profile.native_tools,
            network: match (profile.network, job.allow.net.as_slice()) {
                (NetworkRule::Open, _) => Network::Open,
                (NetworkRule::Never, _) | (_, []) => Network::Closed,
                (NetworkRule::ByGrant, hosts) => Network::Hosts(hosts.to_vec()),
            },
            environment: Vec::new(),
            shown: Vec::new(),
            readable: job.install.iter().flat_map(Install::directories).collect(),
            writable: Vec::new(),
            limits: Limits::of(job),
        };
        // It opens no path, and a worker that leads it has not admitted what it asks for.
        if job.has_no_files() {
            return Ok(capabilities);
        }
        if profile.files == Files::WorkTree {
            keeps_private_directories_closed(root, root, dirs)?;
        }
        for written in &job.allow.read {
            match locate(written, root, dirs)? {
                Location::Inside(path) => capabilities.shown.push(path),
                Location::Outside(path) => capabilities.readable.push(path),
            }
        }
        for written in &job.allow.write {
            match locate(written, root, dirs)? {
                Location::Inside(_) if profile.files == Files::WorkTree => {}
                Location::Inside(path) => {
                    bail!("{path} is in the repository; name it in `writes` instead")
                }
                Location::Outside(path) => {
                    if !path.exists() {
                        std::fs::create_dir_all(&path)
                            .with_context(|| format!("cannot create {}", path.display()))?;
                    }
                    capabilities.writable.push(path);
                }
            }
        }
        Ok(capabilities)
    }

    /// What a module in a local job gets.
    fn of_the_user(job: &Job, dirs: &UserDirs) -> Self {
        Self {
            files: Files::WorkTree,
            keeps_home: false,
            native_tools: true,
            network: Network::Open,
            environment: Vec::new(),
            shown: Vec::new(),
            readable: Vec::new(),
            writable: dirs
                .home
                .iter()
                .filter(|home| home.is_dir())
                .cloned()
                .collect(),
            limits: Limits::of(job),
        }
    }
}

/// Patterns for the user's variables that a job's expressions may name, or with no job the file's.
pub fn variables_passed_to(job: Option<&Job>) -> Vec<String> {
    let usual = |isolation| Profile::of(isolation).environment.as_slice();
    match job.map(|job| (job.place, &job.allow.env)) {
        Some((Place::Sandbox(isolation), granted)) => [usual(isolation), granted].concat(),
        // It has them all, but a typo must not pass for one.
        Some((Place::Local, _)) => [
            usual(Isolation::Relaxed),
            &["HOME", "PATH", "USER"].map(str::to_owned),
        ]
        .concat(),
        None => usual(Isolation::default()).to_vec(),
    }
}

pub fn names_variable(patterns: &[String], name: &str) -> bool {
    patterns
        .iter()
        .any(|pattern| match pattern.strip_suffix('*') {
            Some(start) => name.starts_with(start),
            None => name == pattern,
        })
}

/// `withheld` are the names of secrets, which a job gets only by naming them as such.
pub fn variables_of_the_user(job: &Job, withheld: &BTreeSet<String>) -> Vec<(String, String)> {
    let patterns = variables_passed_to(Some(job));
    let is_given = |name: &str| {
        (job.place == Place::Local || names_variable(&patterns, name)) && !withheld.contains(name)
    };
    let as_text = env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    as_text.filter(|(name, _)| is_given(name)).collect()
}

enum Location {
    Inside(RepoPath),
    Outside(PathBuf),
}

/// A path below the root is never resolved here, since the repository controls the links in it.
fn locate(written: &str, root: &Path, dirs: &UserDirs) -> Result<Location> {
    let absolute = match Path::new(written).strip_prefix("~") {
        Ok(rest) => dirs
            .home
            .as_ref()
            .context("no home directory is known; set HOME")?
            .join(rest),
        Err(_) => root.join(written),
    };
    let mut path = PathBuf::new();
    for component in absolute.components() {
        match component {
            Component::ParentDir => drop(path.pop()),
            other => path.push(other),
        }
        if !path.starts_with(root) {
            path = dirs::resolve(&path);
        }
    }
    keeps_private_directories_closed(&path, root, dirs)?;
    match path.strip_prefix(root) {
        Ok(rest) => RepoPath::from_bytes(rest.as_os_str().as_encoded_bytes())
            .map(Location::Inside)
            .context("the whole repository cannot be granted; name a path in it, or choose the relaxed profile"),
        Err(_) => Ok(Location::Outside(path)),
    }
}

fn keeps_private_directories_closed(path: &Path, root: &Path, dirs: &UserDirs) -> Result<()> {
    if path.starts_with(root) && dirs.is_a_copy(root) {
        return Ok(());
    }
    let is_open = dirs.private().any(|private| private.starts_with(path))
        || dirs.own().iter().any(|own| path.starts_with(own));
    ensure!(
        !is_open,
        "{} would open the home directory or pinfold's own files, which no sandbox gets; \
         use a narrower directory, or runs-on = \"local\"",
        path.display()
    );
    Ok(())
}

//! The most that a worker grants, whatever the submitter of a run has granted.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::profile::Profile;
use super::{Ask, asks_of, names_variable};
use crate::network::HostPattern;
use crate::text::{json, list};
use crate::units::{ByteSize, TimeSpan};
use crate::workflow::{Isolation, Job, Place};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ceiling {
    local: bool,
    relaxed: bool,
    /// Only as they are spelled here: below one of them, a job could have planted a link.
    read: Vec<String>,
    write: Vec<String>,
    net: Vec<HostPattern>,
    env: Vec<String>,
    pub secrets: Vec<String>,
    limits: HighestLimits,
}

/// An absent one is the profile's default.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct HighestLimits {
    memory: Option<ByteSize>,
    disk: Option<ByteSize>,
    output: Option<ByteSize>,
    processes: Option<u32>,
    time: Option<TimeSpan>,
}

impl Ceiling {
    /// Why `worker` does not run the job, with the lines that would let it.
    pub fn refusal(&self, job: &Job, worker: &str) -> Option<String> {
        let mut asks = asks_of(job);
        asks.retain(|ask| !self.admits(ask, job));
        (!asks.is_empty()).then(|| {
            format!(
                "worker {worker} does not let it {}; under [worker.allow] in that worker's config.toml, add {}",
                list(&asks),
                list(asks.iter().map(line_for))
            )
        })
    }

    fn admits(&self, ask: &Ask, job: &Job) -> bool {
        let (asked, highest) = (job.limits, &self.limits);
        match ask {
            Ask::Local => self.local,
            Ask::Profile(_) => self.relaxed,
            Ask::Read(path) => self.read.contains(path) || self.write.contains(path),
            Ask::Write(path) => self.write.contains(path),
            Ask::Net(host) => self.net.iter().any(|allowed| allowed.covers(host)),
            Ask::Variable(name) => names_variable(&self.env, name),
            Ask::Secret(name) => self.secrets.contains(name),
            Ask::Limit { name, .. } => match *name {
                "memory" => asked.memory <= highest.memory,
                "disk" => asked.disk <= highest.disk,
                "output" => asked.output <= highest.output,
                "processes" => asked.processes <= highest.processes,
                "time" => asked.time <= highest.time,
                _ => false,
            },
        }
    }

    /// The worker's variables that no expression may read. A leader fills in those of jobs that it
    /// would not itself run.
    pub fn withheld(&self) -> BTreeSet<String> {
        let usual = &Profile::of(Isolation::Relaxed).environment;
        let is_open = |name: &String| {
            self.local || names_variable(usual, name) || names_variable(&self.env, name)
        };
        let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        names.filter(|name| !is_open(name)).collect()
    }
}

fn line_for(ask: &Ask) -> String {
    match ask {
        Ask::Local => "local = true".to_owned(),
        Ask::Profile(isolation) => format!("{isolation} = true"),
        Ask::Read(path) => format!("read = [{}]", json(path)),
        Ask::Write(path) => format!("write = [{}]", json(path)),
        Ask::Net(host) => format!("net = [{}]", json(host)),
        Ask::Variable(name) => format!("env = [{}]", json(name)),
        Ask::Secret(name) => format!("secrets = [{}]", json(name)),
        Ask::Limit { name, amount } if *name == "processes" => format!("limits.{name} = {amount}"),
        Ask::Limit { name, amount } => format!("limits.{name} = {}", json(amount)),
    }
}

/// Whether an attempt that was cut off may have left more behind than its view.
pub fn has_outside_effects(job: &Job) -> bool {
    job.place > Place::Sandbox(Isolation::Balanced)
        || !job.allow.net.is_empty()
        || !job.allow.write.is_empty()
}

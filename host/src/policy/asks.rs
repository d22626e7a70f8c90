//! What in a job needs the user's consent, and which keys mean anything where it runs.

use std::collections::BTreeSet;
use std::fmt;

use super::profile::{NetworkRule, Profile};
use super::{Files, Limits, names_variable};
use crate::network::HostPattern;
use crate::text::inert;
use crate::workflow::{Isolation, Job, Place};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ask {
    Local,
    Profile(Isolation),
    Read(String),
    Write(String),
    Net(HostPattern),
    Variable(String),
    Secret(String),
    Limit { name: &'static str, amount: String },
}

/// Empty for a job that anyone's repository may run.
pub fn asks_of(job: &Job) -> Vec<Ask> {
    let secrets = job
        .all_secrets()
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(|name| Ask::Secret(job.key_of_secret(name)));
    let Place::Sandbox(isolation) = job.place else {
        return [Ask::Local].into_iter().chain(secrets).collect();
    };
    fn above<T: PartialOrd + ToString>(
        name: &'static str,
        asked: Option<T>,
        default: Option<T>,
    ) -> Option<Ask> {
        let (asked, default) = asked.zip(default)?;
        (asked > default).then(|| Ask::Limit {
            name,
            amount: asked.to_string(),
        })
    }
    let profile = Profile::of(isolation);
    let (allow, asked, default) = (&job.allow, job.limits, profile.limits);
    let mut asks = Vec::from_iter(profile.needs_trust.then_some(Ask::Profile(isolation)));
    asks.extend(allow.read.iter().cloned().map(Ask::Read));
    asks.extend(allow.write.iter().cloned().map(Ask::Write));
    asks.extend(allow.net.iter().cloned().map(Ask::Net));
    asks.extend(allow.env.iter().cloned().map(Ask::Variable));
    asks.extend(secrets);
    asks.extend(above("memory", asked.memory, default.memory));
    asks.extend(above("disk", asked.disk, default.disk));
    asks.extend(above("output", asked.output, default.output));
    asks.extend(above("processes", asked.processes, default.processes));
    asks.extend(above("time", asked.time, default.time));
    asks
}

/// What `job` asks for that `holder`, which generates or calls it, does not have. Each completes
/// "it asks to …".
pub fn excess(job: &Job, holder: &Job) -> Vec<String> {
    let (held, wanted, limits) = (asks_of(holder), Limits::of(job), Limits::of(holder));
    fn fits<T: PartialOrd>(wanted: Option<T>, limit: Option<T>) -> bool {
        limit.is_none() || wanted <= limit
    }
    let is_held = |ask: &Ask| match ask {
        _ if held.contains(ask) => true,
        Ask::Secret(_) => false,
        _ if holder.place == Place::Local => true,
        Ask::Read(path) => held.contains(&Ask::Write(path.clone())),
        Ask::Net(_) => holder.place == Place::Sandbox(Isolation::Relaxed),
        Ask::Variable(name) => names_variable(&holder.allow.env, name),
        Ask::Limit { name: "memory", .. } => fits(wanted.memory, limits.memory),
        Ask::Limit { name: "disk", .. } => fits(wanted.disk, limits.disk),
        Ask::Limit { name: "output", .. } => fits(wanted.output, limits.output),
        Ask::Limit {
            name: "processes", ..
        } => fits(wanted.processes, limits.processes),
        Ask::Limit { name: "time", .. } => fits(wanted.time, limits.time),
        Ask::Limit { .. } | Ask::Local | Ask::Profile(_) | Ask::Write(_) => false,
    };
    let mut excess: Vec<_> = asks_of(job)
        .iter()
        .filter(|ask| !is_held(ask))
        .map(Ask::to_string)
        .collect();
    if excess.is_empty() && job.place > holder.place {
        excess.push(format!("run as a {} job", job.place));
    }
    if holder.place < Place::Sandbox(Isolation::Balanced)
        && (job.conditions.commands().next().is_some() || job.selection.command().is_some())
    {
        excess.push("run a condition's command, which is a balanced job".to_owned());
    }
    if job.stage_fixed && job.builtin().is_none() && !holder.stage_fixed {
        excess.push("add its changes to your commits".to_owned());
    }
    excess
}

/// Completes "it asks to …". Safe for a terminal.
impl fmt::Display for Ask {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local => formatter.write_str("run outside the sandbox, with all your rights"),
            Self::Profile(isolation) => {
                write!(
                    formatter,
                    "work in place, with ignored files and the network ({isolation})"
                )
            }
            Self::Read(path) => write!(formatter, "read \"{}\"", inert(path)),
            Self::Write(path) => write!(formatter, "write \"{}\"", inert(path)),
            Self::Net(host) => write!(formatter, "connect to {host}"),
            Self::Variable(name) => write!(formatter, "read the variable {name}"),
            Self::Secret(name) => write!(formatter, "use the secret {name}"),
            Self::Limit { name, amount } => write!(
                formatter,
                "use {amount} {}{name}",
                if *name == "processes" { "" } else { "of " }
            ),
        }
    }
}

/// The keys whose meaning depends on where a job runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Key {
    Isolation,
    Writes,
    StageFixed,
    AllowRead,
    AllowWrite,
    AllowNet,
    AllowEnv,
    Limit,
    /// Any key about native tools.
    Tools,
}

/// What to do instead, if `key` would be a promise that nothing keeps.
pub fn why_not_enforced(key: Key, place: Place) -> Option<&'static str> {
    const USE_BALANCED: &str = "remove it, or choose the balanced profile";
    let Place::Sandbox(isolation) = place else {
        return (key != Key::StageFixed).then_some(
            "a local job runs with all your rights; remove it, or run the job in the sandbox",
        );
    };
    let profile = Profile::of(isolation);
    let is_enforced = match key {
        Key::Isolation | Key::AllowRead | Key::Limit => true,
        Key::Writes => profile.files == Files::View,
        Key::AllowWrite | Key::StageFixed => profile.files != Files::ReadOnlyView,
        Key::AllowNet => profile.network == NetworkRule::ByGrant,
        Key::AllowEnv => profile.environment_by_grant,
        Key::Tools => profile.native_tools,
    };
    (!is_enforced).then_some(USE_BALANCED)
}

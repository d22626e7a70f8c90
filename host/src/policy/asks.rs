//! What in a job needs the user's consent, and which keys mean anything where it runs.

use std::fmt;

use super::profile::{NetworkRule, Profile};
use super::{Files, HostPattern};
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
    Limit { name: &'static str, amount: String },
}

/// Empty for a job that anyone's repository may run.
pub fn asks_of(job: &Job) -> Vec<Ask> {
    let Place::Sandbox(isolation) = job.place else {
        return vec![Ask::Local];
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
    asks.extend(above("memory", asked.memory, default.memory));
    asks.extend(above("disk", asked.disk, default.disk));
    asks.extend(above("output", asked.output, default.output));
    asks.extend(above("processes", asked.processes, default.processes));
    asks.extend(above("time", asked.time, default.time));
    asks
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

//! The capabilities that a handler says it needs. They grant nothing, and only give advice.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::policy::{HostPattern, Key, Network, why_not_enforced};
use crate::text::json;
use crate::workflow::{Isolation, Job, Place};

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Wants {
    pub isolation: Option<String>,
    pub tools: Vec<String>,
    pub net: Vec<String>,
    pub secrets: Vec<String>,
    pub env: Vec<String>,
    pub read: Vec<String>,
    pub write: Vec<String>,
}

/// Something wanted that a job lacks.
pub struct Shortfall {
    /// Completes "it wants to …".
    pub wish: String,
    /// The line of the job's table that would ask for it.
    pub line: String,
}

impl Wants {
    /// Each with its verb.
    pub fn lists(&self) -> [(&'static str, &[String]); 6] {
        [
            ("run", &self.tools),
            ("connect to", &self.net),
            ("use the secret", &self.secrets),
            ("read the variable", &self.env),
            ("read", &self.read),
            ("write", &self.write),
        ]
    }

    /// Each completes "it wants to …".
    pub fn wishes(&self) -> Vec<String> {
        let profile = self.isolation.iter();
        let profile = profile.map(|name| format!("run as a {name} job"));
        let lists = self
            .lists()
            .into_iter()
            .filter(|(_, items)| !items.is_empty());
        profile
            .chain(lists.map(|(verb, items)| format!("{verb} {}", items.join(", "))))
            .collect()
    }

    /// `secrets` are the step's, and `has_variable` tells its other variables.
    pub fn beyond(
        &self,
        job: &Job,
        secrets: &[String],
        has_variable: impl Fn(&str) -> bool,
    ) -> Vec<Shortfall> {
        let mut shortfalls = Vec::from_iter(self.lacks_profile(job));
        let mut compare =
            |verb, key, wanted: &[String], held: &[String], has: &dyn Fn(&str) -> bool| {
                let missing: Vec<_> = wanted.iter().filter(|item| !has(item)).cloned().collect();
                if !missing.is_empty() {
                    shortfalls.push(Shortfall {
                        wish: format!("{verb} {}", missing.join(", ")),
                        line: format!("{key} = {}", json(&[held, &missing].concat())),
                    });
                }
            };
        let is_secret = |name: &str| secrets.iter().any(|secret| secret == name);
        compare(
            "use the secret",
            "secrets",
            &self.secrets,
            &job.secrets,
            &is_secret,
        );
        if let Place::Sandbox(isolation) = job.place {
            let allow = &job.allow;
            let hosts: Vec<_> = allow.net.iter().map(ToString::to_string).collect();
            let may_write = |path: &str| holds(&allow.write, path);
            compare("connect to", "allow.net", &self.net, &hosts, &|host| {
                isolation == Isolation::Relaxed || reaches(&allow.net, host)
            });
            compare(
                "read the variable",
                "allow.env",
                &self.env,
                &allow.env,
                &|name| is_secret(name) || has_variable(name),
            );
            compare("read", "allow.read", &self.read, &allow.read, &|path| {
                holds(&allow.read, path) || may_write(path)
            });
            compare(
                "write",
                "allow.write",
                &self.write,
                &allow.write,
                &may_write,
            );
        }
        shortfalls
    }

    fn lacks_profile(&self, job: &Job) -> Option<Shortfall> {
        let named = self.isolation.as_deref();
        let named =
            named.and_then(|name| <Isolation as clap::ValueEnum>::from_str(name, true).ok());
        if let Some(wanted) = named.filter(|wanted| Place::Sandbox(*wanted) > job.place) {
            return Some(Shortfall {
                wish: format!("run as a {wanted} job"),
                line: format!("isolation = \"{wanted}\""),
            });
        }
        let uses = [
            (Key::Tools, &self.tools, "run"),
            (Key::AllowNet, &self.net, "connect to"),
            (Key::AllowWrite, &self.write, "write"),
            (Key::AllowEnv, &self.env, "read the variable"),
        ];
        let (_, items, verb) = uses.into_iter().find(|(key, items, _)| {
            !items.is_empty()
                && job.place == Place::Sandbox(Isolation::Strict)
                && why_not_enforced(*key, job.place).is_some()
        })?;
        Some(Shortfall {
            wish: format!("{verb} {}, as no strict job may", items.join(", ")),
            line: format!("isolation = \"{}\"", Isolation::Balanced),
        })
    }
}

fn holds(granted: &[String], path: &str) -> bool {
    granted
        .iter()
        .any(|above| Path::new(path).starts_with(above))
}

/// A host with no port is wanted on whichever port the job has.
fn reaches(granted: &[HostPattern], wanted: &str) -> bool {
    let network = Network::Hosts(granted.to_vec());
    let sample = wanted.replacen('*', "any", 1);
    let with_port = sample.rsplit_once(':');
    match with_port.and_then(|(host, port)| Some((host, port.parse().ok()?))) {
        Some((host, port)) => network.admits_name(host, port),
        None => network.admits_look_up(&sample),
    }
}

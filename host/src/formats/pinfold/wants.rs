//! Holds what a plugin's handler wants against what its job asks for.

use std::path::Path;

use crate::network::{HostPattern, Network};
use crate::plugin::Wants;
use crate::policy::{Key, why_not_enforced};
use crate::text::json;
use crate::workflow::{Isolation, Job, Place};

/// Something wanted that a job lacks.
pub struct Shortfall {
    /// Completes "it wants to …".
    pub wish: String,
    /// The line of the job's table that would ask for it.
    pub line: String,
}

/// `secrets` are the step's, and `has_variable` tells its other variables.
pub fn shortfalls(
    wants: &Wants,
    job: &Job,
    secrets: &[String],
    has_variable: impl Fn(&str) -> bool,
) -> Vec<Shortfall> {
    let mut shortfalls = Vec::from_iter(lacks_profile(wants, job));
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
        &wants.secrets,
        &job.secrets,
        &is_secret,
    );
    if let Place::Sandbox(isolation) = job.place {
        let allow = &job.allow;
        let hosts: Vec<_> = allow.net.iter().map(ToString::to_string).collect();
        let may_write = |path: &str| holds(&allow.write, path);
        compare("connect to", "allow.net", &wants.net, &hosts, &|host| {
            isolation == Isolation::Relaxed || reaches(&allow.net, host)
        });
        compare(
            "read the variable",
            "allow.env",
            &wants.env,
            &allow.env,
            &|name| is_secret(name) || has_variable(name),
        );
        compare("read", "allow.read", &wants.read, &allow.read, &|path| {
            holds(&allow.read, path) || may_write(path)
        });
        compare(
            "write",
            "allow.write",
            &wants.write,
            &allow.write,
            &may_write,
        );
    }
    shortfalls
}

fn lacks_profile(wants: &Wants, job: &Job) -> Option<Shortfall> {
    let named = wants.isolation.as_deref();
    let named = named.and_then(|name| <Isolation as clap::ValueEnum>::from_str(name, true).ok());
    if let Some(wanted) = named.filter(|wanted| Place::Sandbox(*wanted) > job.place) {
        return Some(Shortfall {
            wish: format!("run as a {wanted} job"),
            line: format!("isolation = \"{wanted}\""),
        });
    }
    let uses = [
        (Key::Tools, &wants.tools, "run"),
        (Key::AllowNet, &wants.net, "connect to"),
        (Key::AllowWrite, &wants.write, "write"),
        (Key::AllowEnv, &wants.env, "read the variable"),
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

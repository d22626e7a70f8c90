//! What the user has given a job from outside, since its file may have no way to ask.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::network::HostPattern;
use crate::policy::{Key, why_not_enforced};
use crate::record::Denial;
use crate::text::shell_word;
use crate::workflow::{Isolation, Job, Place};

#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default)]
#[group(skip)]
pub struct Grant {
    /// With --job: let it connect to this host
    #[arg(long, value_name = "HOST[:PORT]", requires = "job")]
    net: Vec<HostPattern>,
    /// With --job: let it read this path, named from the jobs' root
    #[arg(long, value_name = "PATH", requires = "job")]
    read: Vec<String>,
    /// With --job: let it write this path, which is outside the repository
    #[arg(long, value_name = "PATH", requires = "job")]
    write: Vec<String>,
    /// With --job: give it this variable of yours
    #[arg(long, value_name = "NAME", requires = "job")]
    env: Vec<String>,
    /// With --job: let it work in place, with the network
    #[arg(long, requires = "job", conflicts_with = "local")]
    relaxed: bool,
    /// With --job: let it run outside the sandbox, with all your rights
    #[arg(long, requires = "job")]
    local: bool,
}

fn add_new<T: Clone + PartialEq>(list: &mut Vec<T>, more: &[T]) {
    for item in more {
        if !list.contains(item) {
            list.push(item.clone());
        }
    }
}

impl Grant {
    pub fn is_empty(&self) -> bool {
        self.net.is_empty()
            && [&self.read, &self.write, &self.env]
                .iter()
                .all(|list| list.is_empty())
            && !self.relaxed
            && !self.local
    }

    pub fn add(&mut self, more: &Self) {
        add_new(&mut self.net, &more.net);
        add_new(&mut self.read, &more.read);
        add_new(&mut self.write, &more.write);
        add_new(&mut self.env, &more.env);
        if more.relaxed || more.local {
            (self.relaxed, self.local) = (more.relaxed, more.local);
        }
    }

    /// The job as if its file had asked for all this. It must then be approved like any such job.
    pub fn extend(&self, job: &mut Arc<Job>) {
        let job = Arc::make_mut(job);
        let wants_more_than_strict =
            !(self.net.is_empty() && self.write.is_empty() && self.env.is_empty());
        job.place = job.place.max(match () {
            () if self.local => Place::Local,
            () if self.relaxed => Place::Sandbox(Isolation::Relaxed),
            () if wants_more_than_strict => Place::Sandbox(Isolation::Balanced),
            () => Place::Sandbox(Isolation::Strict),
        });
        let (allow, applies) = (&mut job.allow, |key| {
            why_not_enforced(key, job.place).is_none()
        });
        add_new(&mut allow.net, &self.net);
        allow.net.retain(|_| applies(Key::AllowNet));
        for (list, more, key) in [
            (&mut allow.read, &self.read, Key::AllowRead),
            (&mut allow.write, &self.write, Key::AllowWrite),
            (&mut allow.env, &self.env, Key::AllowEnv),
        ] {
            add_new(list, more);
            list.retain(|_| applies(key));
        }
        job.writes.take_if(|_| !applies(Key::Writes));
    }
}

/// In the place of a line for a `pinfold.toml`, names the command that grants the same.
pub fn advise_granting(denial: &mut Denial, job: &Job) {
    let Some(command) = &job.defaults.granting_command else {
        return;
    };
    let value_of = |list: &str| {
        Some(shell_word(
            serde_json::from_str::<Vec<String>>(list).ok()?.first()?,
        ))
    };
    let flag = match denial
        .allow
        .as_deref()
        .and_then(|line| line.split_once(" = "))
    {
        Some(("writes" | "isolation", _)) => Some("--relaxed".to_owned()),
        Some((key, list)) => key
            .strip_prefix("allow.")
            .zip(value_of(list))
            .map(|(flag, value)| {
                format!(
                    "--{flag}{}{value}",
                    if value.trim_start_matches('\'').starts_with('-') {
                        '='
                    } else {
                        ' '
                    }
                )
            }),
        None if denial.allow.is_some() => None,
        None if denial.tried.starts_with("connect to the socket") => Some("--local".to_owned()),
        None if denial.rule.contains("network") => Some("--relaxed".to_owned()),
        None => None,
    };
    let name = job.declared().written_name().as_str();
    if let Some(flag) = flag {
        denial.allow = Some(format!(
            "{command} --job{}{} {flag}",
            if name.starts_with('-') { '=' } else { ' ' },
            shell_word(name)
        ));
    }
}

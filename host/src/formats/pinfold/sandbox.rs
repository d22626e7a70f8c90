//! Reads where a job runs and what it asks for. A key that would not be enforced there is an error.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::checks::Basis;

use super::selection::patterns;
use super::{VARIABLE_NAME_HELP, is_variable_name};
use crate::formats::node::{Fields, Item, Value};
use crate::policy::{Key, why_not_enforced};
use crate::units::TimeSpan;
use crate::workflow::{Action, Allow, Isolation, Job, Place, Shell};

const LONGEST_TIMEOUT: TimeSpan = TimeSpan(Duration::from_hours(24));

pub fn isolation(item: Item<'_>) -> Option<Isolation> {
    item.choice(&[
        ("strict", Isolation::Strict),
        ("balanced", Isolation::Balanced),
        ("relaxed", Isolation::Relaxed),
    ])
}

pub fn read_into(job: &mut Job, fields: &mut Fields<'_>, default: Isolation) {
    let runs_on = fields.get("runs-on");
    let is_local = runs_on.and_then(|place| place.choice(&[("sandbox", false), ("local", true)]));
    let own_isolation = fields.get("isolation");
    let place = match is_local {
        Some(true) => Place::Local,
        _ => Place::Sandbox(own_isolation.and_then(isolation).unwrap_or(default)),
    };
    job.place = place;
    enforced(own_isolation, Key::Isolation, place);
    job.limits.time = fields.get("timeout").and_then(timeout);
    match enforced(fields.get("writes"), Key::Writes, place) {
        Some(writes) if matches!(writes.node.value, Value::Flag(true)) => {
            job.writes_anywhere = true
        }
        writes => job.writes = writes.and_then(patterns),
    }
    let staging = |item: Item<'_>| match item.node.value {
        Value::Text(_) => item.choice(&[("selected", (true, true))]),
        _ => Some((item.flag()?, false)),
    };
    (job.stage_fixed, job.stages_only_selected) =
        enforced(fields.get("stage-fixed"), Key::StageFixed, place)
            .and_then(staging)
            .unwrap_or_default();
    if let Some(allow) = fields.get("allow") {
        job.allow = allow.fields(|fields| {
            let mut list = |name, key| {
                enforced(fields.get(name), key, place)
                    .into_iter()
                    .flat_map(Item::each)
            };
            Allow {
                read: list("read", Key::AllowRead).filter_map(path).collect(),
                write: list("write", Key::AllowWrite).filter_map(path).collect(),
                net: list("net", Key::AllowNet)
                    .filter_map(Item::parsed)
                    .collect(),
                env: list("env", Key::AllowEnv)
                    .filter_map(variable_pattern)
                    .collect(),
            }
        });
    }
    if let Some(limits) = fields.get("limits") {
        limits.fields(|fields| {
            job.limits.memory =
                enforced(fields.get("memory"), Key::Limit, place).and_then(Item::parsed);
            job.limits.disk =
                enforced(fields.get("disk"), Key::Limit, place).and_then(Item::parsed);
            job.limits.processes = enforced(fields.get("processes"), Key::Tools, place)
                .and_then(Item::parsed::<NonZeroU32>)
                .map(NonZeroU32::get);
            job.limits.output = fields.get("output").and_then(Item::parsed);
        });
    }
}

fn enforced(item: Option<Item<'_>>, key: Key, place: Place) -> Option<Item<'_>> {
    let item = item?;
    if let Some(help) = why_not_enforced(key, place) {
        item.key_error(
            format!("`{}` has no effect on a {place} job", item.key),
            help,
        );
    }
    Some(item)
}

pub fn shell(item: Item<'_>, job: &Job) -> Option<Shell> {
    let shell = item.choice(&[("builtin", Shell::Builtin), ("bash", Shell::Bash)])?;
    match (shell, job.place) {
        _ if !job.actions().any(Action::is_script) => {
            item.key_error("`shell` goes with `run`", "remove it")
        }
        (Shell::Bash, Place::Local) | (Shell::Builtin, Place::Sandbox(_)) => {}
        _ => drop(enforced(Some(item), Key::Tools, job.place)),
    }
    Some(shell)
}

/// A result is kept under a digest of all that the job can see, so it must see nothing else.
pub fn cache(item: Item<'_>, job: &Job) -> Option<bool> {
    let is_wanted = item.flag()?;
    let obstacle = match () {
        () if !is_wanted
            || job
                .builtin()
                .is_some_and(|builtin| builtin.check.basis() == Basis::EachFile) =>
        {
            None
        }
        () if job.actions().any(|action| action.builtin().is_some()) => {
            Some("has a built-in that depends on git, or among other steps")
        }
        () if job.place != Place::Sandbox(Isolation::Strict) => Some("is not strict"),
        () if job.all_secrets().next().is_some() || !job.allow.read.is_empty() => {
            Some("has secrets or `allow.read`")
        }
        () if job
            .actions()
            .any(|action| action.needs_no_view() && !matches!(action, Action::Gate(_))) =>
        {
            Some("calls a workflow or waits for approval")
        }
        () => None,
    };
    if let Some(obstacle) = obstacle {
        item.key_error(
            format!("`cache` has no effect on a job that {obstacle}"),
            "remove it; it is for jobs with isolation = \"strict\" that see only their files",
        );
    }
    Some(is_wanted)
}

pub fn timeout(item: Item<'_>) -> Option<TimeSpan> {
    let timeout = item.parsed()?;
    if timeout > LONGEST_TIMEOUT {
        item.error(
            format!("a {} is at most {LONGEST_TIMEOUT}", item.key),
            "shorten it, or split the job",
        );
    }
    Some(timeout)
}

fn path(item: Item<'_>) -> Option<String> {
    let text = item.text()?;
    if text.is_empty() {
        item.error(
            "this path is empty",
            "name a file or directory, such as \"~/.cache/tool\"",
        );
    }
    Some(text.to_owned())
}

fn variable_pattern(item: Item<'_>) -> Option<String> {
    let text = item.text()?;
    if !is_variable_name(text.strip_suffix('*').unwrap_or(text)) {
        item.error(
            format!("`{text}` is not a variable's name"),
            VARIABLE_NAME_HELP,
        );
    }
    Some(text.to_owned())
}

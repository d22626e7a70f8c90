//! A job as text, with every key that bears on what it may do and when.
//!
//! Stored approvals are compared with this text. So a key at its default is left out, and the
//! spelling of the others must never change, or an upgrade would block every trusted job.

use std::fmt::Write;
use std::path::Path;

use crate::text::json;
use crate::workflow::{Action, Condition, IfFailed, Isolation, Job, Patterns, Place, Shell, Test};

pub fn of(job: &Job, directory: &Path) -> String {
    let mut text = String::new();
    let mut key = |name: &str, value: String| {
        if !matches!(value.as_str(), "null" | "[]" | "{}" | "false" | "\"\"") {
            let _ = writeln!(text, "{name} = {value}");
        }
    };
    let globs = |patterns: &Option<Patterns>| json(&patterns.as_ref().map(Patterns::written));
    key("directory", json(&directory.to_string_lossy()));
    key("on", json(&job.on));
    match job.place {
        Place::Local => key("runs-on", json(&"local")),
        Place::Sandbox(Isolation::Balanced) => {}
        Place::Sandbox(isolation) => key("isolation", json(&isolation)),
    }
    key("allow.read", json(&job.allow.read));
    key("allow.write", json(&job.allow.write));
    key(
        "allow.net",
        json(
            &job.allow
                .net
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>(),
        ),
    );
    key("allow.env", json(&job.allow.env));
    key("limits.memory", json(&job.limits.memory));
    key("limits.disk", json(&job.limits.disk));
    key("limits.output", json(&job.limits.output));
    key("limits.processes", json(&job.limits.processes));
    key("shell", json(&(job.shell == Shell::Bash).then_some("bash")));
    key("timeout", json(&job.limits.time));
    for need in &job.needs {
        key(
            if need.if_failed == IfFailed::Run {
                "needs, even if it fails"
            } else {
                "needs"
            },
            json(&need.job),
        );
    }
    key(
        "skip",
        json(
            &job.conditions
                .skip
                .iter()
                .map(condition)
                .collect::<Vec<_>>(),
        ),
    );
    key(
        "only",
        json(
            &job.conditions
                .only
                .iter()
                .map(condition)
                .collect::<Vec<_>>(),
        ),
    );
    key("os", json(&job.platforms.os));
    key("arch", json(&job.platforms.arch));
    key("files", globs(&job.selection.files));
    key("exclude", globs(&job.selection.exclude));
    key("types", json(&job.selection.types));
    key(
        "writes",
        job.writes
            .as_ref()
            .filter(|writes| writes.is_empty())
            .map_or_else(|| globs(&job.writes), |_| "nothing".to_owned()),
    );
    key("stage-fixed", json(&job.stage_fixed));
    key("env", json(&job.env));
    match &job.action {
        Action::Wasm { path, args } => {
            key("wasm", json(path));
            key("args", json(args));
        }
        Action::UserModule(path) => key("wasm", json(&path.to_string_lossy())),
        Action::Builtin(builtin) => {
            key("uses", json(&format!("builtin:{}", builtin.id)));
            key(
                "with",
                json(
                    &builtin
                        .with
                        .iter()
                        .collect::<std::collections::BTreeMap<_, _>>(),
                ),
            );
        }
        // Last, and line by line, so that a change to it reads well as a diff.
        Action::Shell(script) => text += &format!("run:\n{}\n", script.source()),
    }
    text
}

fn condition(condition: &Condition) -> String {
    match &condition.test {
        Test::Fixed(holds) => holds.to_string(),
        Test::Merge => "merge".to_owned(),
        Test::Rebase => "rebase".to_owned(),
        Test::Branch(glob) => format!("ref {}", glob.glob().glob()),
        Test::Variable(name) => format!("env {name}"),
        Test::Command(script) => format!("run {script}"),
    }
}

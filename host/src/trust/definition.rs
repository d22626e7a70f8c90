//! A job as text, with every key that bears on what it may do and when.
//!
//! Stored approvals are compared with this text. So a key at its default is left out, and the
//! spelling of the others must never change, or an upgrade would block every trusted job.

use std::fmt::Write;
use std::path::Path;

use crate::digest::Digest;
use crate::plugin::Plugin;
use crate::text::json;
use crate::workflow::{
    Action, Condition, Expression, FileSource, IfFailed, Isolation, Job, MANUAL, Patterns, Place,
    Shell, Step, Test, WhenEmpty,
};

#[derive(Default)]
struct Lines(String);

impl Lines {
    fn key(&mut self, name: &str, value: String) {
        if !matches!(value.as_str(), "null" | "[]" | "{}" | "false" | "\"\"") {
            let _ = writeln!(self.0, "{name} = {value}");
        }
    }

    /// Indented, so that no script's text can pass for a key or for another part.
    fn part(&mut self, title: &str, body: &str) {
        let _ = writeln!(self.0, "{title}:");
        self.0.extend(
            body.split_terminator('\n')
                .flat_map(|line| ["  ", line, "\n"]),
        );
    }
}

pub fn of(job: &Job, directory: &Path) -> String {
    let mut lines = Lines::default();
    let mut key = |name: &str, value: String| lines.key(name, value);
    let globs = |patterns: &Option<Patterns>| json(&patterns.as_ref().map(Patterns::written));
    key("directory", json(&directory.to_string_lossy()));
    key("on", json(&job.on));
    key("triggers", json(&job.triggers));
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
    key("secrets", json(&job.secrets));
    key("limits.memory", json(&job.limits.memory));
    key("limits.disk", json(&job.limits.disk));
    key("limits.output", json(&job.limits.output));
    key("limits.processes", json(&job.limits.processes));
    key("shell", json(&(job.shell == Shell::Bash).then_some("bash")));
    key("install", json(&job.install));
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
    key("types-and", json(&job.selection.types_and));
    key("types-or", json(&job.selection.types_or));
    key("exclude-types", json(&job.selection.excluded_types));
    for regexes in [&job.defaults.regexes, &job.selection.regexes] {
        key("files-regex", json(&regexes.included));
        key("exclude-regex", json(&regexes.excluded));
    }
    key(
        "files-from",
        match &job.selection.source {
            FileSource::Event => "null".to_owned(),
            FileSource::All => json(&"all"),
            FileSource::Staged => json(&"staged"),
            FileSource::Pushed => json(&"pushed"),
            FileSource::Command(script) => json(&format!("run {script}")),
        },
    );
    key(
        "when-empty",
        json(&job.selection.when_empty.map(|empty| {
            if empty == WhenEmpty::Run {
                "run"
            } else {
                "skip"
            }
        })),
    );
    key(
        "drops its own filter",
        json(&job.selection.drops_own_filter),
    );
    key("writes anywhere", json(&job.writes_anywhere));
    key(
        "stages only selected files",
        json(&job.stages_only_selected),
    );
    key(
        "writes",
        job.writes
            .as_ref()
            .filter(|writes| writes.is_empty())
            .map_or_else(|| globs(&job.writes), |_| "nothing".to_owned()),
    );
    key("stage-fixed", json(&job.stage_fixed));
    key("if", json(&job.condition.as_ref().map(Expression::source)));
    key(
        "retries",
        json(&Some(job.retries.max).filter(|max| *max > 0)),
    );
    key("ignore-failure", json(&job.ignore_failure));
    key("on-failure", json(&job.handler));
    key("runs on failure", json(&job.is_handler));
    key("register", json(&job.register));
    key("generates", json(&job.generates));
    key("artifacts.produce", json(&job.artifacts.produce));
    key("artifacts.consume", json(&job.artifacts.consume));
    key("artifacts.merge", json(&job.artifacts.merge));
    key("target.workdir", json(&job.target.workdir));
    key("target.workspace", json(&job.target.workspace));
    key("target.namespace", json(&job.target.namespace));
    key("target.environment", json(&job.target.environment));
    key("concurrency", json(&job.concurrency));
    key("background", json(&job.background));
    key("matrix", json(&job.cell.as_ref().map(|cell| &cell.values)));
    key("inputs", json(&job.inputs));
    job.env.iter().for_each(|table| key("env", json(table)));
    // The jobs that it generates have its grant, and may call any of these.
    for plugin in job.defaults.plugins.values() {
        if job.generates.is_some() && plugin.source.is_remote() {
            lines.part(
                &format!("plugin {}", json(&plugin.name)),
                &of_plugin(plugin),
            );
        }
    }
    for step in &job.steps {
        match job.steps.len() {
            1 => lines.0 += &of_step(step),
            _ => lines.part(&step.phase.to_string(), &of_step(step)),
        }
    }
    lines.0
}

pub fn digest_of_definition(job: &Job) -> Digest {
    Digest::of(of(job, Path::new("")))
}

fn of_step(step: &Step) -> String {
    let mut lines = Lines::default();
    lines.key("step.id", json(&step.id));
    lines.key(
        "step.if",
        json(&step.condition.as_ref().map(Expression::source)),
    );
    lines.key("step.env", json(&step.env));
    lines.key("step.secrets", json(&step.secrets));
    lines.key("step.timeout", json(&step.timeout));
    lines.key("step.ignore-failure", json(&step.ignore_failure));
    lines.key("step.register", json(&step.register));
    lines.key("step.capture", json(&step.captures));
    lines.key("step.keep-as", json(&step.kept_as));
    lines.key("with", json(&step.action.with()));
    match &step.action {
        Action::Wasm { path, args } => {
            lines.key("wasm", json(path));
            lines.key("args", json(args));
        }
        Action::Plugin(call) => {
            lines.0 += &of_plugin(&call.plugin);
            lines.key("args", json(&[&call.handler]));
        }
        Action::UserModule(path) => lines.key("wasm", json(&path.to_string_lossy())),
        Action::Builtin(builtin) => lines.key("uses", json(&format!("builtin:{}", builtin.id))),
        Action::Approval(_) => lines.key("uses", json(&"builtin:approval")),
        Action::Audit(audit) => lines.key("uses", json(&format!("builtin:{}", audit.id()))),
        Action::Hook(hook) => lines.key("uses", json(&format!("hook:{}", hook.id))),
        Action::Gate(gate) => lines.key("gate", json(gate)),
        Action::Child(child) => {
            lines.key("uses", json(&format!("workflow:{}", child.path.as_str())));
            let event = child
                .workflow
                .events
                .get(MANUAL)
                .cloned()
                .unwrap_or_default();
            for (name, conditions) in [
                ("its skip", &event.conditions.skip),
                ("its only", &event.conditions.only),
            ] {
                lines.key(
                    name,
                    json(&conditions.iter().map(condition).collect::<Vec<_>>()),
                );
            }
            lines.key("its mode", json(&event.mode.unwrap_or(child.workflow.mode)));
            lines.key(
                "its on-failure",
                json(&event.handler.as_ref().or(child.workflow.handler.as_ref())),
            );
            for job in &child.workflow.jobs {
                lines.part(&format!("job {}", json(&job.name)), &of(job, Path::new("")));
            }
        }
        // Line by line, so that a change to it reads well as a diff.
        Action::Shell(script) => lines.part("run", script.source()),
    }
    lines.0
}

/// A module in the repository is among the job's files instead.
fn of_plugin(plugin: &Plugin) -> String {
    let mut lines = Lines::default();
    match plugin.path() {
        Some(path) => lines.key("wasm", json(path)),
        None => lines.key("plugin", json(&plugin.source.to_string())),
    }
    lines.key("sha256", json(&plugin.pin));
    lines.0
}

fn condition(condition: &Condition) -> String {
    of_test(&condition.test)
}

fn of_test(test: &Test) -> String {
    match test {
        Test::Fixed(holds) => holds.to_string(),
        Test::Merge => "merge".to_owned(),
        Test::Rebase => "rebase".to_owned(),
        Test::MergeCommit => "merge-commit".to_owned(),
        Test::Empty => "empty".to_owned(),
        Test::Changed(globs) => format!("changed {}", json(&globs.written())),
        Test::Any(tests) => format!(
            "any {}",
            json(&tests.iter().map(of_test).collect::<Vec<_>>())
        ),
        Test::Branch(glob) => format!("ref {}", glob.glob().glob()),
        Test::Variable(name) => format!("env {name}"),
        Test::Command(script) => format!("run {script}"),
    }
}

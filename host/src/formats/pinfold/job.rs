//! Reads one `[jobs.NAME]` table.

use pinfold_checks::{Scope, known_tags};

use super::{Defaults, builtin, conditions, plain_text, sandbox, variables, warn_of_misspelt_hook};
use crate::formats::node::{Fields, Item, Value};
use crate::repo_path::RepoPath;
use crate::workflow::{
    Action, IfFailed, Job, JobName, Need, Patterns, Platforms, Script, Selection,
};

const LONGEST_NAME: usize = 200;

/// Returns a job even if it has faults, so that the graph can be checked in the same pass.
pub fn lower(item: Item<'_>, defaults: &Defaults) -> Job {
    if !(1..=LONGEST_NAME).contains(&item.key.chars().count()) || item.key.contains('\0') {
        let help = format!("give it a name of 1 to {LONGEST_NAME} characters");
        item.key_error("this is not a usable name for a job", help);
    }
    item.fields(|fields| {
        let action = action(item, fields).unwrap_or_else(|| Action::Shell(Script::new("")));
        let mut job = Job::new(JobName::new(item.key), action);
        if let Some(on) = fields.get("on") {
            job.on = on.each().filter_map(event_name).collect();
        }
        job.needs = fields.each("needs").filter_map(need).collect();
        job.selection = Selection {
            files: fields.get("files").and_then(patterns),
            exclude: fields.get("exclude").and_then(patterns),
            types: fields.each("types").filter_map(file_type).collect(),
        };
        if job
            .action
            .builtin()
            .is_some_and(|builtin| builtin.check.scope() == Scope::NamedFiles)
            && !job.selection.names_files()
        {
            item.key_error(
                format!("`{}` would scramble most files", job.action),
                "name the files that it is for with `files`",
            );
        }
        job.conditions = conditions::read(fields);
        job.env = defaults.env.clone();
        job.env
            .extend(fields.get("env").map(variables).unwrap_or_default());
        sandbox::read_into(&mut job, fields, defaults.isolation);
        job.platforms = Platforms {
            os: fields
                .each("os")
                .filter_map(|os| os.choice(Platforms::SYSTEMS))
                .collect(),
            arch: fields
                .each("arch")
                .filter_map(|arch| arch.choice(Platforms::PROCESSORS))
                .collect(),
        };
        job.priority = fields.get("priority").and_then(priority).unwrap_or(0);
        job.ignore_failure = fields
            .get("ignore-failure")
            .and_then(Item::flag)
            .unwrap_or(false);
        job.description = fields.get("description").and_then(Item::scalar);
        job
    })
}

fn action(job: Item<'_>, fields: &mut Fields<'_>) -> Option<Action> {
    let [run, wasm, uses, args, with] =
        ["run", "wasm", "uses", "args", "with"].map(|key| fields.get(key));
    if let (None, Some(args)) = (wasm, args) {
        let help = if uses.is_some() {
            "write `with.args`"
        } else {
            "put the arguments in the command itself"
        };
        args.key_error("`args` goes with `wasm`", help);
    }
    if let (None, Some(with)) = (uses, with) {
        with.key_error("`with` goes with `uses`", "pass values in `env`");
    }
    match (run, wasm, uses) {
        (Some(run), None, None) => Some(Action::Shell(Script::new(&plain_text(run)?))),
        (None, Some(wasm), None) => Some(Action::Wasm {
            args: args
                .into_iter()
                .flat_map(Item::each)
                .filter_map(plain_text)
                .collect(),
            path: module_path(wasm)?,
        }),
        (None, None, Some(uses)) => builtin::read(uses, with),
        (None, None, None) => {
            if job.is_table() {
                let help = "add `run = \"a shell command\"`, `uses = \"builtin:NAME\"` or `wasm = \"a/module.wasm\"`";
                job.key_error(format!("job `{}` has nothing to run", job.key), help);
            }
            None
        }
        _ => {
            let (first, second) = (run.or(wasm)?, uses.or(wasm)?);
            second.key_error(
                format!("a job has `{}` or `{}`, not both", first.key, second.key),
                "make two jobs of it",
            );
            None
        }
    }
}

fn file_type(item: Item<'_>) -> Option<&'static str> {
    item.choice(
        &known_tags()
            .into_iter()
            .map(|tag| (tag, tag))
            .collect::<Vec<_>>(),
    )
}

fn module_path(item: Item<'_>) -> Option<RepoPath> {
    let path = RepoPath::from_written(item.text()?);
    if path.is_none() {
        let help = "write a relative path with no `..`, such as \"tools/check.wasm\"";
        item.error(
            "a module must be inside the directory of the workflow file",
            help,
        );
    }
    path
}

fn event_name(item: Item<'_>) -> Option<String> {
    let name = item.text()?;
    warn_of_misspelt_hook(name, item);
    Some(name.to_owned())
}

fn need(item: Item<'_>) -> Option<Need> {
    let (name, if_failed) = if item.is_table() {
        let choices = [("skip", IfFailed::Skip), ("run", IfFailed::Run)];
        item.fields(|fields| {
            (
                fields.get("job"),
                fields
                    .get("if-failed")
                    .and_then(|edge| edge.choice(&choices)),
            )
        })
    } else {
        (Some(item), None)
    };
    let Some(name) = name else {
        item.error(
            "this need names no job",
            "write { job = \"NAME\", if-failed = \"run\" }",
        );
        return None;
    };
    Some(Need {
        job: JobName::new(&name.scalar()?),
        if_failed: if_failed.unwrap_or_default(),
        span: name.node.span.clone(),
    })
}

pub fn patterns(list: Item<'_>) -> Option<Patterns> {
    let written: Vec<_> = list
        .each()
        .map(|item| item.text().map(str::to_owned))
        .collect();
    let written = written.into_iter().collect::<Option<_>>()?;
    Patterns::new(written)
        .map_err(|bad| {
            let help = "globs are written as in .gitignore; escape a special character with `\\`";
            list.each()
                .nth(bad.0)
                .unwrap_or(list)
                .error(format!("invalid glob: {}", bad.1), help);
        })
        .ok()
}

fn priority(item: Item<'_>) -> Option<i32> {
    match item.node.value {
        Value::Integer(number) => Some(number.clamp(i32::MIN.into(), i32::MAX.into()) as i32),
        _ => item.choice(&[("high", 1), ("normal", 0), ("low", -1)]),
    }
}

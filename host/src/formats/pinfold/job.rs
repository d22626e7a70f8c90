//! Reads one `[jobs.NAME]` table.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::expressions::Vocabulary;
use super::step::{StepReader, identifier};
use super::{
    File, artifacts, child, conditions, control, install, matrix, on_change, retries, sandbox,
    secrets, selection, target, warn_of_misspelt_hook,
};
use crate::formats::node::{Fields, Item, Value};
use crate::policy::variables_passed_to;
use crate::workflow::{Cell, Contexts, Draft, IfFailed, Job, JobName, Mention, Platforms, Span};

const LONGEST_NAME: usize = 200;

/// One job, or one for each cell. They come even if they have faults, so that the graph can be
/// checked in the same pass.
pub fn lower(item: Item<'_>, file: &File<'_>) -> Vec<Draft> {
    if !(1..=LONGEST_NAME).contains(&item.key.chars().count()) || item.key.contains('\0') {
        let help = format!("give it a name of 1 to {LONGEST_NAME} characters");
        item.key_error("this is not a usable name for a job", help);
    }
    let (name, max_parallel) = (JobName::new(item.key), item.peek("max-parallel"));
    let Some(matrix) = item.peek("matrix") else {
        max_parallel
            .inspect(|item| item.key_error("`max-parallel` goes with `matrix`", "remove it"));
        return vec![lower_one(item, name, None, &[], file)];
    };
    let cells = matrix::cells(matrix, max_parallel, &name);
    let keys: BTreeSet<_> = cells
        .iter()
        .flat_map(|(_, cell)| cell.values.keys().cloned())
        .collect();
    let (keys, size) = (Vec::from_iter(keys), item.node.size());
    let lower_cell = |(name, cell)| {
        let room = file.origin.allowance.take(size);
        room.map_err(|error| matrix.key_error(error.to_string(), "make the matrices smaller"))
            .ok()?;
        Some(lower_one(item, name, Some(cell), &keys, file))
    };
    cells.into_iter().map_while(lower_cell).collect()
}

fn lower_one(
    item: Item<'_>,
    name: JobName,
    cell: Option<Cell>,
    keys: &[String],
    file: &File<'_>,
) -> Draft {
    let filled = matrix::is_to_be_filled(item.node)
        .then(|| matrix::filled(item, keys, &mut Contexts::default().for_cell(cell.as_ref())));
    let item = Item {
        node: filled.as_ref().unwrap_or(item.node),
        ..item
    };
    let mut vocabulary = Vocabulary::in_a_job(&file.defaults, keys);
    let mut job = Job {
        cell,
        defaults: Arc::clone(&file.defaults),
        ..Job::new(name, Vec::new())
    };
    item.fields(|fields| {
        sandbox::read_into(&mut job, fields, file.defaults.isolation);
        job.target = target(fields, &file.defaults.target);
        vocabulary.passed = variables_passed_to(Some(&job));
        vocabulary.secrets.extend(secrets(fields));
        job.secrets = vocabulary.secrets.clone();
        let own_variables = vocabulary.variables(fields.get("env"));
        vocabulary.env.push(own_variables);
        job.env = vocabulary.env.clone();
        job.condition = fields.get("if").and_then(|item| vocabulary.condition(item));
        job.concurrency = fields
            .get("concurrency")
            .and_then(|item| control::concurrency(item, &mut vocabulary));
        job.artifacts = fields
            .get("artifacts")
            .map(|item| artifacts::read(item, &mut vocabulary))
            .unwrap_or_default();
        let spans = StepReader {
            job: &mut job,
            file,
            vocabulary: &mut vocabulary,
        }
        .read(item, fields);
        job.shell = fields
            .get("shell")
            .and_then(|item| sandbox::shell(item, &job))
            .unwrap_or_default();
        job.install = fields
            .get("install")
            .and_then(|item| install::read(item, job.place, file));
        job.register = fields.get("register").and_then(identifier);
        read_scheduling(&mut job, fields, &mut vocabulary.mentions);
        selection::read_into(&mut job, item, fields, file.origin.allowance);
        job.label = fields.get("label").and_then(label);
        job.on_change = fields
            .get("on-change")
            .and_then(on_change)
            .unwrap_or(file.defaults.on_change);
        job.failure_text = fields.get("fail-text").and_then(Item::scalar);
        job.cache = fields
            .get("cache")
            .and_then(|item| sandbox::cache(item, &job));
        job.description = fields.get("description").and_then(Item::scalar);
        job.tags = fields.each("tags").filter_map(Item::scalar).collect();
        for key in ["matrix", "max-parallel"] {
            fields.get(key);
        }
        control::check_routes(&job, &spans, item.problems);
        child::check_rights(&job, &spans, item.problems);
    });
    if job.has_no_files() && !job.steps.is_empty() {
        for unused in ["writes", "artifacts", "register", "generates"]
            .into_iter()
            .filter_map(|key| item.peek(key))
            .chain(
                ["workdir", "workspace"]
                    .into_iter()
                    .filter_map(|key| item.peek("target")?.peek(key)),
            )
        {
            unused.key_error(
                format!(
                    "`{}` has no effect on a job that only calls, waits or chooses",
                    unused.key
                ),
                "put it on a job that runs something",
            );
        }
    }
    let default_of = |name: String| {
        Some((
            name.clone(),
            file.defaults.inputs.0.get(&name)?.default.clone(),
        ))
    };
    job.inputs = vocabulary
        .inputs_read
        .into_iter()
        .filter_map(default_of)
        .collect();
    job.contexts = vocabulary.contexts_read;
    Draft {
        job,
        span: item.key_span.clone(),
        mentions: vocabulary.mentions,
    }
}

fn read_scheduling(job: &mut Job, fields: &mut Fields<'_>, mentions: &mut Vec<(Mention, Span)>) {
    if let Some(on) = fields.get("on") {
        job.on = on.each().filter_map(event_name).collect();
        mentions.push((Mention::Event, on.key_span.clone()));
    }
    // First, since an artifact adds only the needs that are not written out.
    mentions.splice(..0, fields.each("needs").filter_map(need));
    for item in fields.each("follows") {
        let name = item.scalar().map(|name| JobName::new(&name));
        mentions.extend(
            name.clone()
                .map(|name| (Mention::Follows(name), item.node.span.clone())),
        );
        job.follows.extend(name);
    }
    job.fails_fast = fields
        .get("fail-fast")
        .and_then(Item::flag)
        .unwrap_or(false);
    job.conditions = conditions::read(fields);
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
    job.retries = fields.get("retries").map(retries::read).unwrap_or_default();
    job.background = fields
        .get("background")
        .and_then(Item::flag)
        .unwrap_or(false);
    job.generates = fields.get("generates").and_then(identifier);
}

fn label(item: Item<'_>) -> Option<JobName> {
    let text = item.scalar()?;
    if !(1..=LONGEST_NAME).contains(&text.chars().count()) {
        item.error(
            "this is not a usable name for a job",
            format!("give it 1 to {LONGEST_NAME} characters"),
        );
    }
    Some(JobName::new(&text))
}

fn event_name(item: Item<'_>) -> Option<String> {
    let name = item.text()?;
    warn_of_misspelt_hook(name, item);
    Some(name.to_owned())
}

fn need(item: Item<'_>) -> Option<(Mention, Span)> {
    let [job, group, if_failed] = match item.is_table() {
        true => item.fields(|fields| ["job", "group", "if-failed"].map(|key| fields.get(key))),
        false => [Some(item), None, None],
    };
    let if_failed = if_failed
        .and_then(|edge| edge.choice(&[("skip", IfFailed::Skip), ("run", IfFailed::Run)]))
        .unwrap_or_default();
    match (job, group) {
        (Some(job), None) => Some((
            Mention::Need(job.scalar()?, if_failed),
            job.node.span.clone(),
        )),
        (None, Some(group)) => Some((
            Mention::Group(group.scalar()?, if_failed),
            group.node.span.clone(),
        )),
        _ => {
            item.error(
                "a need names one job or one group",
                "write { job = \"NAME\", if-failed = \"run\" } or { group = \"NAME\" }",
            );
            None
        }
    }
}

fn priority(item: Item<'_>) -> Option<i32> {
    match item.node.value {
        Value::Integer(number) => Some(number.clamp(i32::MIN.into(), i32::MAX.into()) as i32),
        _ => item.choice(&[("high", 1), ("normal", 0), ("low", -1)]),
    }
}

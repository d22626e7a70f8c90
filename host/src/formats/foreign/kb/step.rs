//! Reads one step of a KB Labs job.

use std::path::Path;

use super::expressions::Names;
use super::milliseconds;
use super::plugins::Plugins;
use crate::formats::dialect::KB_DIRECTORY;
use crate::formats::foreign::keys::OWN_DISPLAY;
use crate::formats::foreign::table::{At, Table};
use crate::formats::node::{Fields, Item};

pub fn translate<'a>(
    item: Item<'a>,
    fields: &mut Fields<'a>,
    names: &mut Names<'_>,
    plugins: &mut Plugins<'_>,
) -> Table {
    fields.pass_over(&["summary", "phase", "progress", "artifacts"], OWN_DISPLAY);
    let mut step = Table::at(&item.node.span)
        .with("name", fields.literal("name"))
        .with("id", fields.literal("id"));
    let (uses, with, id) = (fields.get("uses"), fields.get("with"), fields.text("id"));
    let outer = names.mark();
    let shell_variables = with
        .filter(|_| {
            fields
                .text("uses")
                .is_none_or(|uses| uses == "builtin:shell")
        })
        .and_then(|with| with.peek("env"));
    names.variables_with(fields, shell_variables, &mut step);
    step.set("if", fields.get("if").map(|item| names.condition(item)));
    step.set("timeout", milliseconds(fields.get("timeoutMs")));
    step.turn_on("ignore-failure", fields.is_on("continueOnError"));
    let run = fields.get("run");
    match uses.and_then(|uses| Some((uses, uses.scalar()?))) {
        None => shell(run, with, names, &mut step),
        Some((_, written)) if written == "builtin:shell" => shell(run, with, names, &mut step),
        Some((uses, written)) => {
            fields.pass_over(&["run"], "`uses` says what this step runs");
            step.set("uses", At(&uses.node.span, action(&written, uses, plugins)));
            match written.as_str() {
                "builtin:approval" => with.map_or((), |with| {
                    with.keys(|fields| approval(fields, names, &mut step))
                }),
                "builtin:gate" => step.set(
                    "with",
                    with.map(|with| with.keys(|fields| gate(with, fields, names))),
                ),
                _ => step.set("with", with.map(|with| names.value(with))),
            }
        }
    }
    step.turn_on("capture", id.is_some() && step.has("run"));
    step.set("keep-as", id.filter(|id| names.is_read_elsewhere(id)));
    names.reset_to(outer);
    step
}

fn action(written: &str, uses: Item<'_>, plugins: &mut Plugins<'_>) -> String {
    match written.split_once(':') {
        Some(("plugin", rest)) => {
            let (name, handler) = rest
                .split_once('#')
                .or_else(|| rest.split_once(':'))
                .unwrap_or((rest, ""));
            plugins.take_note(name, uses);
            format!("plugin:{name}:{}", handler.replace(':', "."))
        }
        Some(("workflow", id)) => {
            let id = id.strip_prefix("workspace:").unwrap_or(id);
            let paths =
                ["yml", "yaml", "json"].map(|ending| format!("{KB_DIRECTORY}/{id}.{ending}"));
            let found = paths
                .iter()
                .find(|path| plugins.sources.has(Path::new(path)));
            format!("workflow:{}", found.unwrap_or(&paths[0]))
        }
        _ => written.to_owned(),
    }
}

fn shell<'a>(
    run: Option<Item<'a>>,
    with: Option<Item<'a>>,
    names: &mut Names<'_>,
    step: &mut Table,
) {
    let command = with.and_then(|with| {
        with.keys(|fields| {
            fields.get("env");
            let timeout = milliseconds(fields.get("timeout"));
            step.set("timeout", timeout.filter(|_| !step.has("timeout")));
            // Where it is left out, a command that fails does fail its step.
            let goes_on = fields.switch("throwOnError") == Some(false);
            step.turn_on("ignore-failure", goes_on && !step.has("ignore-failure"));
            fields.get("command")
        })
    });
    step.set("run", command.or(run).map(|item| names.script(item)));
}

fn approval(fields: &mut Fields<'_>, names: &mut Names<'_>, step: &mut Table) {
    fields.pass_over(
        &["approvers"],
        "whoever can run `pinfold approve` for the run can approve",
    );
    let timeout = milliseconds(fields.get("timeout"));
    step.set("timeout", timeout.filter(|_| !step.has("timeout")));
    let title = fields.get("title").or(fields.get("message"));
    let parts = [
        ("title", title),
        ("instructions", fields.get("instructions")),
        ("context", fields.get("context")),
    ];
    let add = |with: Table, (key, item): (&str, Option<Item<'_>>)| {
        with.with(key, item.map(|item| names.value(item)))
    };
    step.set("with", parts.into_iter().fold(Table::at(&step.span), add));
}

fn gate(with: Item<'_>, fields: &mut Fields<'_>, names: &mut Names<'_>) -> Table {
    let mut routes = Table::at(with.key_span);
    for item in fields.get("routes").into_iter().flat_map(Item::entries) {
        if !item.is_table() {
            routes.set(item.key, item);
            continue;
        }
        let route = item.keys(|fields| {
            Table::at(item.key_span)
                .with("restart-from", fields.get("restartFrom"))
                .with("skip-to", fields.get("skipTo"))
                .with(
                    "context",
                    fields.get("context").map(|item| names.value(item)),
                )
        });
        routes.set(item.key, route);
    }
    Table::at(with.key_span)
        .with(
            "decision",
            fields.get("decision").map(|item| names.condition(item)),
        )
        .with("routes", routes)
        .with("default", fields.get("default"))
        .with("max-iterations", fields.get("maxIterations"))
}

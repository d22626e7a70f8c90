//! What `plugin inspect` shows of a module, and `plugin test` of a case.

use indicatif::HumanBytes;

use super::console::{BAD, FAINT, GOOD, NOTABLE, STRONG, styled};
use crate::authoring::{Trial, Verdict};
use crate::plugin::{Handler, Module, Schema};
use crate::text::{inert, inert_lines};

/// Of a failed case's output, from its end.
const MOST_LINES: usize = 50;

/// Its name and version, or else `otherwise`. Not safe for a terminal.
pub fn title(module: &Module, otherwise: &str) -> String {
    let manifest = module.manifest.as_ref();
    let name = manifest.and_then(|manifest| manifest.name.as_deref());
    let version = manifest.and_then(|manifest| manifest.version.as_deref());
    let parts = [name.unwrap_or(otherwise)].into_iter().chain(version);
    Vec::from_iter(parts).join(" ")
}

pub fn of_module(module: &Module, file: &str) -> String {
    let manifest = module.manifest.as_ref();
    let mut text = format!("{}\n", styled(STRONG, inert(&title(module, file))));
    text += &indented(
        manifest.and_then(|manifest| manifest.description.as_deref()),
        "  ",
    );
    text += &format!(
        "  {} of {}, sha256:{}\n",
        if module.is_component() {
            "a component"
        } else {
            "a module"
        },
        HumanBytes(module.bytes.len() as u64),
        module.digest
    );
    let Some(manifest) = manifest.filter(|manifest| !manifest.handlers.is_empty()) else {
        let lack = if manifest.is_some() {
            "its manifest lists no handlers"
        } else {
            "it has no manifest"
        };
        return text + &format!("  {lack}, so no call to it is checked\n");
    };
    for (name, handler) in &manifest.handlers {
        text += &format!(
            "\nhandler {}\n{}",
            styled(STRONG, inert(name)),
            of_handler(handler)
        );
    }
    text
}

fn of_handler(handler: &Handler) -> String {
    let mut text = indented(handler.description.as_deref(), "  ");
    for (name, schema) in handler.input.properties() {
        let usage = match schema.get("default") {
            _ if handler.input.requires(name) => "required".to_owned(),
            Some(default) if !default.is_null() => format!("{default} by default"),
            _ => "optional".to_owned(),
        };
        let line = format!("with.{name}: {}; {usage}", Schema::describe(schema));
        text += &format!("  {}\n", inert(&line));
        text += &styled(FAINT, indented(schema["description"].as_str(), "    "));
    }
    for wish in handler.wants.wishes() {
        text += &format!("  {} {}\n", styled(NOTABLE, "wants to"), inert(&wish));
    }
    text
}

fn indented(text: Option<&str>, indent: &str) -> String {
    let lines = text.unwrap_or_default().lines();
    lines
        .map(|line| format!("{indent}{}\n", inert_lines(line)))
        .collect()
}

pub fn of_trial(trial: &Trial) -> String {
    let (mark, style) = match trial.status {
        Verdict::Passed => return format!("{} {}\n", styled(GOOD, "✓"), inert(&trial.name)),
        Verdict::Blocked => ("-", NOTABLE),
        Verdict::Failed | Verdict::Invalid => ("✗", BAD),
    };
    let mut text = format!("{} {}\n", styled(style, mark), inert(&trial.name));
    text.extend(
        trial
            .faults
            .iter()
            .map(|fault| indented(Some(fault), "    ")),
    );
    let notes = trial.job.iter().flat_map(super::summary::notes);
    text.extend(notes.map(|note| format!("    {note}\n")));
    let earlier = trial.log.lines().count().saturating_sub(MOST_LINES);
    let lines = trial.log.lines().skip(earlier);
    text.extend(lines.map(|line| format!("    {} {line}\n", styled(FAINT, "│"))));
    text
}

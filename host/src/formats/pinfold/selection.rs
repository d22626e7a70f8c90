//! Reads the keys that choose a job's files.

use crate::checks::{Scope, known_tags};

use super::plain_text;
use crate::formats::Allowance;
use crate::formats::node::{Fields, Item};
use crate::workflow::{Action, FileSource, Job, Patterns, Regex, Regexes, Selection, WhenEmpty};

/// Compiling a regular expression takes time and memory, however short it is.
const COST_OF_A_REGEX: usize = 128 << 10;

pub fn read_into(job: &mut Job, table: Item<'_>, fields: &mut Fields<'_>, allowance: &Allowance) {
    let [types, types_and, types_or, excluded_types] =
        ["types", "types-and", "types-or", "exclude-types"]
            .map(|key| fields.each(key).filter_map(file_type).collect());
    let endings = [("skip", WhenEmpty::Skip), ("run", WhenEmpty::Run)];
    job.selection = Selection {
        files: fields.get("files").and_then(patterns),
        exclude: fields.get("exclude").and_then(patterns),
        regexes: regexes(fields, allowance),
        source: fields
            .get("files-from")
            .and_then(source)
            .unwrap_or_default(),
        when_empty: fields
            .get("when-empty")
            .and_then(|item| item.choice(&endings)),
        drops_own_filter: fields.get("own-filter").and_then(Item::flag) == Some(false),
        types,
        types_and,
        types_or,
        excluded_types,
    };
    let scrambles = |action: &&Action| {
        action
            .builtin()
            .is_some_and(|builtin| builtin.check.scope() == Scope::NamedFiles)
    };
    if let Some(action) = job
        .actions()
        .find(scrambles)
        .filter(|_| !job.selection.names_files())
    {
        table.key_error(
            format!("`{action}` would scramble most files"),
            "name the files that it is for with `files`",
        );
    }
}

pub fn regexes(fields: &mut Fields<'_>, allowance: &Allowance) -> Regexes {
    let regex = |item: Item<'_>| {
        let room = allowance.take(COST_OF_A_REGEX);
        room.map_err(|_| {
            item.error(
                "the file has too many regular expressions",
                "use globs for some",
            )
        })
        .ok()?;
        let report = |fault| item.error(format!("this {fault}"), "write it as for Python's `re`");
        Regex::new(&item.scalar()?).map_err(report).ok()
    };
    let [included, excluded] =
        ["files-regex", "exclude-regex"].map(|key| fields.each(key).map_while(regex).collect());
    Regexes { included, excluded }
}

fn source(item: Item<'_>) -> Option<FileSource> {
    if !item.is_table() {
        let sources = [FileSource::All, FileSource::Staged, FileSource::Pushed];
        return item
            .choice(&[("all", 0), ("staged", 1), ("pushed", 2)])
            .map(|position| sources[position].clone());
    }
    let run = item.fields(|fields| fields.get("run"));
    if run.is_none() {
        item.error(
            "this names no command",
            "write { run = \"git ls-files docs\" }",
        );
    }
    plain_text(run?).map(FileSource::Command)
}

fn file_type(item: Item<'_>) -> Option<&'static str> {
    item.choice(
        &known_tags()
            .into_iter()
            .map(|tag| (tag, tag))
            .collect::<Vec<_>>(),
    )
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

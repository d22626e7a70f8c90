//! What decides whether a lefthook job runs, and on which files.

use crate::checks::known_tags;

use super::job::Scope;
use crate::formats::foreign::globs::{Flavour, regex_for};
use crate::formats::foreign::script::literal;
use crate::formats::foreign::table::{Content, Table};
use crate::formats::node::{Item, Node, Value};

const STATES: [&str; 3] = ["merge", "rebase", "merge-commit"];

/// The subtypes whose tag has another name.
const MIME_TAGS: [(&str, &str); 5] = [
    ("shellscript", "shell"),
    ("sh", "shell"),
    ("plain", "text"),
    ("svg+xml", "svg"),
    ("ndjson", "jsonlines"),
];

pub fn conditions(list: Option<Item<'_>>) -> Vec<Node> {
    let of_rule = |rule: Item<'_>| -> Vec<Node> {
        let span = &rule.node.span;
        if rule.is_table() {
            let tests = rule.keys(|fields| {
                ["ref", "run"].map(|key| Table::at(span).with(key, fields.literal(key)))
            });
            return tests
                .into_iter()
                .filter_map(|test| test.node(span))
                .collect();
        }
        let holds = rule.as_switch().or_else(|| {
            let word = rule
                .scalar()
                .filter(|word| !STATES.contains(&word.as_str()))?;
            let help = format!("write one of {}, or `ref` or `run`", STATES.join(", "));
            rule.problems.warning(
                span,
                format!("`{word}` is no state of git's, so it never holds"),
                help,
            );
            Some(false)
        });
        Vec::from_iter(holds.map_or(rule.node(span), |holds| holds.node(span)))
    };
    list.into_iter()
        .flat_map(Item::each)
        .flat_map(of_rule)
        .collect()
}

/// For `only`, where any one is enough.
pub fn any_condition(list: Option<Item<'_>>) -> Option<Node> {
    let (mut tests, span) = (conditions(list), &list?.node.span);
    if tests.len() == 1 {
        tests.pop()
    } else {
        Table::at(span).with("any", tests).node(span)
    }
}

pub fn selection(scope: &Scope<'_>, flavour: Flavour, job: &mut Table) {
    job.set("files-regex", regex_for(&scope.globs, flavour, true));
    let (regexes, globs): (Vec<_>, Vec<_>) =
        scope.excluded.iter().partition(|item| is_regex(**item));
    let globs = regex_for(
        &globs
            .iter()
            .flat_map(|list: &Item<'_>| list.each())
            .collect::<Vec<_>>(),
        flavour,
        false,
    );
    let mut excluded: Vec<_> = regexes
        .into_iter()
        .filter_map(Item::literal)
        .chain(globs)
        .collect();
    match excluded.len() {
        1 => job.set("exclude-regex", excluded.pop()),
        _ => job.set("exclude-regex", excluded),
    }
    let (mut all, mut any) = (Vec::new(), Vec::new());
    for item in &scope.types {
        let Some(name) = item.scalar() else { continue };
        match name.as_str() {
            "text" | "binary" | "executable" | "symlink" => all.push(name),
            "not executable" => all.push("non-executable".to_owned()),
            "not symlink" => all.push("file".to_owned()),
            _ => match tag_for(&name) {
                Some(tag) if any.contains(&tag) => {}
                Some(tag) => any.push(tag),
                None => item.problems.warning(
                    &item.node.span,
                    format!("pinfold does not know the file type `{name}`, which has no effect"),
                    "select these files with `glob`",
                ),
            },
        }
    }
    job.set("types", all);
    job.set("types-or", any);
}

/// Before 2.0 one text was a regular expression, and since then it is a glob.
fn is_regex(exclude: Item<'_>) -> bool {
    let Value::Text(text) = &exclude.node.value else {
        return false;
    };
    !text.starts_with('*')
        && (text.starts_with('^')
            || text.ends_with('$')
            || ["|", "\\.", ".+"].iter().any(|mark| text.contains(mark)))
}

fn tag_for(mime_type: &str) -> Option<&'static str> {
    let subtype = mime_type.split_once('/')?.1.trim_start_matches("x-");
    let renamed = MIME_TAGS.iter().find(|(name, _)| *name == subtype);
    known_tags()
        .get(renamed.map_or(subtype, |(_, tag)| tag))
        .copied()
}

/// lefthook fills in `$NAME` in a variable's value, which here only the shell can do.
pub fn exporting(name: &str, value: &str) -> String {
    let value = value
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('`', "\\`")
        .replace("$(", "\\$(");
    format!("export {name}=\"{}\"; ", literal(&value))
}

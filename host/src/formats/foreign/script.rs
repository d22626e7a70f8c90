//! Turns other tools' command lines into scripts.

use super::table::{Table, escaped};
use crate::formats::node::{Item, Value};
use crate::repo_path::RepoPath;
use crate::units::ByteSize;

pub use crate::text::shell_word as quoted;

/// Templates that are filled with templates could grow without end.
pub const LONGEST: ByteSize = ByteSize(1 << 20);
pub const FILES: &str = "{files}";
pub const ARGS: &str = "{args}";

/// A script in which what pinfold would take for a placeholder is only text.
pub fn literal(text: &str) -> String {
    let mut script = String::new();
    for piece in escaped(text).split_inclusive('{') {
        let is_placeholder = ["files}", "args}", "args."]
            .iter()
            .any(|name| piece.starts_with(name));
        if is_placeholder && script.ends_with('{') && !script.ends_with("${") {
            script.pop();
            script += "${{ '{' }}";
        }
        script += piece;
    }
    script
}

/// Replaces each `{name}` that `fill` knows, which is told the text before it. `plain` gets the
/// rest. `${name}` is the shell's own.
pub fn fill_in(
    text: &str,
    plain: impl Fn(&str) -> String,
    mut fill: impl FnMut(&str, &str) -> Option<String>,
) -> String {
    let (mut filled, mut copied) = (String::new(), 0);
    for (start, _) in text.match_indices('{') {
        let rest = &text[start + 1..];
        let name = &rest[..rest.find(['{', '}']).unwrap_or(rest.len())];
        let is_template = rest[name.len()..].starts_with('}') && !text[..start].ends_with('$');
        // Past the limit the result is refused, so the rest is cut short.
        if is_template
            && filled.len() as u64 <= LONGEST.0
            && let Some(value) = fill(name, &text[..start])
        {
            filled += &(plain(&text[copied..start]) + &value);
            copied = start + name.len() + 2;
        }
    }
    filled + &plain(&text[copied..])
}

/// `{files}`, unless it stands in the text of `sh -c "…"`, where the names must be quoted for
/// that second shell.
pub fn files_after(before: &str) -> String {
    let near = &before[before.ceil_char_boundary(before.len().saturating_sub(1000))..];
    let inner = near.rsplit_once("sh -c ").map_or("", |(_, inner)| inner);
    let is_open = |quote| {
        inner
            .strip_prefix(quote)
            .is_some_and(|text: &str| !text.contains(quote))
    };
    let names = format!("$(printf '%q ' {FILES})");
    match () {
        () if is_open('"') => names,
        () if is_open('\'') => format!("'\"{names}\"'"),
        () => FILES.to_owned(),
    }
}

/// What reads the file that `rc` names before each command.
pub fn sourcing(rc: Option<Item<'_>>) -> String {
    let Some((item, written)) = rc.and_then(|item| Some((item, item.scalar()?))) else {
        return String::new();
    };
    match RepoPath::from_written(&written).filter(|_| !written.contains(['~', '$'])) {
        Some(path) => {
            let path = literal(&quoted(&format!("./{}", path.as_str())));
            format!("if [ -f {path} ]; then . {path}; fi; ")
        }
        None => {
            item.has_no_effect("that file is outside the repository, where jobs cannot read");
            String::new()
        }
    }
}

/// Gives `job` its working directory, or returns what must stand before its script.
pub fn work_in(written: &str, item: Item<'_>, job: &mut Table) -> String {
    if written.split('/').all(|part| matches!(part, "" | ".")) && !written.starts_with('/') {
        return String::new();
    }
    if let Some(path) = RepoPath::from_written(written) {
        job.set(
            "target",
            Table::at(&item.node.span).with("workdir", path.as_str()),
        );
        return String::new();
    }
    let help = "the job can go there only after `pinfold trust --job NAME --write PATH`";
    item.warn(format!("`{}` is outside the repository", item.key), help);
    entering(written)
}

pub fn entering(directory: &str) -> String {
    format!("cd {} || exit; ", literal(&quoted(directory)))
}

/// Which of its changes a script means to have in the commit. Its own `git add` reaches only the
/// copy of the index in its view.
pub fn staging_in(script: &str) -> Option<Value> {
    let has = |text| {
        script
            .lines()
            .any(|line| !line.trim_start().starts_with('#') && line.contains(text))
    };
    match () {
        () if has("git add") => Some(Value::Flag(true)),
        () if ["lint-staged", "nano-staged", "git update-index"]
            .into_iter()
            .any(has) =>
        {
            Some(Value::Text("selected".to_owned()))
        }
        () => None,
    }
}

//! Checks that judge paths and open no file.

use std::collections::{BTreeSet, HashMap};

use crate::checks::facts::Fact;
use crate::checks::options::{OptionError, Options};
use crate::checks::rule::{Basis, Rule};
use crate::checks::text;

/// A rule that gives each path one objection at most.
fn each_path(objection: impl Fn(&str) -> Option<String> + Send + Sync + 'static) -> Rule {
    Rule::new(Basis::Names, &[], move |run| {
        for path in run.request.files {
            if let Some(message) = objection(path) {
                run.reject(path, message);
            }
        }
    })
}

pub fn fail(options: &Options) -> Result<Rule, OptionError> {
    let words: Vec<_> = options.required("message")?.split_whitespace().collect();
    let message = words.join(" ");
    Ok(each_path(move |_| Some(message.clone())))
}

pub fn windows_names() -> Rule {
    each_path(|path| {
        path.split('/').find_map(|part| {
            Some(format!(
                "Windows cannot create `{part}`: {}",
                windows_objection(part)?
            ))
        })
    })
}

fn windows_objection(name: &str) -> Option<&'static str> {
    let stem = name.split('.').next().unwrap_or(name).to_ascii_uppercase();
    let port = stem
        .strip_prefix("COM")
        .or_else(|| stem.strip_prefix("LPT"));
    let is_port =
        port.is_some_and(|digit| digit.chars().count() == 1 && "0123456789¹²³".contains(digit));
    if is_port || ["CON", "PRN", "AUX", "NUL"].contains(&stem.as_str()) {
        Some("it names a device")
    } else if name.contains(|c| c < ' ' || r#"<>:"\|?*"#.contains(c)) {
        Some("it has a reserved character")
    } else if name.ends_with(|c: char| c == '.' || c.is_whitespace()) {
        Some("it ends in a dot or a space")
    } else {
        None
    }
}

pub fn is_python_test(path: &str) -> bool {
    path.ends_with(".py") && (path.starts_with("tests/") || path.contains("/tests/"))
}

pub fn python_tests(options: &Options) -> Result<Rule, OptionError> {
    const STYLES: [(&str, &str, &str); 3] = [
        ("pytest", "", "_test.py"),
        ("pytest-test-first", "test_", ".py"),
        ("django", "test", ".py"),
    ];
    let mut chosen = STYLES.into_iter().filter(|(key, ..)| options.flag(key));
    let (key, start, end) = chosen.next().unwrap_or(STYLES[0]);
    if let Some((other, ..)) = chosen.next() {
        return Err(OptionError::invalid(
            other,
            format!("cannot be combined with `{key}`"),
        ));
    }
    Ok(each_path(move |path| {
        let name = text::file_name(path);
        let fits = name
            .strip_prefix(start)
            .is_some_and(|rest| rest.ends_with(end));
        let is_support = matches!(name, "__init__.py" | "conftest.py");
        (!fits && !is_support).then(|| format!("a test file's name must look like `{start}*{end}`"))
    }))
}

/// Collisions among paths that the change does not touch are not its fault, and pass.
pub fn case_conflicts() -> Rule {
    Rule::new(Basis::Names, &[Fact::Tracked, Fact::Added], |run| {
        let facts = run.request.facts;
        let touched: Vec<_> =
            with_directories(run.request.files.iter().chain(&facts.added)).collect();
        let mut spellings: HashMap<String, BTreeSet<&str>> = HashMap::with_capacity(touched.len());
        for path in &touched {
            spellings
                .entry(path.to_lowercase())
                .or_default()
                .insert(path);
        }
        let mut folded = String::new();
        for path in with_directories(facts.tracked.iter()) {
            fold_case(path, &mut folded);
            if let Some(known) = spellings.get_mut(&folded) {
                known.insert(path);
            }
        }
        spellings.retain(|_, known| known.len() > 1);
        let mut reported = BTreeSet::new();
        for path in touched {
            fold_case(path, &mut folded);
            let other = spellings
                .get(&folded)
                .and_then(|known| known.iter().find(|other| **other != path));
            if let Some(other) = other.filter(|_| reported.insert(path)) {
                run.reject(path, format!("differs only in case from `{other}`"));
            }
        }
    })
}

/// Lower-cases into a buffer, because this runs for every tracked path on every commit.
fn fold_case(path: &str, folded: &mut String) {
    if path.is_ascii() {
        path.clone_into(folded);
        folded.make_ascii_lowercase();
    } else {
        *folded = path.to_lowercase();
    }
}

/// Each path, after those of its directories that the path before it does not share.
fn with_directories<'a>(paths: impl Iterator<Item = &'a String>) -> impl Iterator<Item = &'a str> {
    let mut previous = "";
    paths.flat_map(move |path| {
        let shared = text::common_prefix(previous.as_bytes(), path.as_bytes());
        previous = path;
        let slashes = memchr::memchr_iter(b'/', &path.as_bytes()[shared..]);
        slashes
            .map(move |slash| &path[..shared + slash])
            .chain([path.as_str()])
    })
}

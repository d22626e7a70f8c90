//! Checks that judge paths and open no file.

use std::collections::BTreeSet;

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
        let keyed = |path| (hash_of_lower_case(path), path);
        let named = run.request.files.iter().chain(&facts.added);
        let touched: Vec<(u64, &str)> = with_directories(named).map(keyed).collect();
        let mut hashes: Vec<_> = touched.iter().map(|(hash, _)| *hash).collect();
        hashes.sort_unstable();
        let mut spellings: Vec<_> = with_directories(facts.tracked.iter())
            .map(keyed)
            .filter(|(hash, _)| hashes.binary_search(hash).is_ok())
            .chain(touched.iter().copied())
            .collect();
        spellings.sort_unstable();
        spellings.dedup();
        let mut reported = BTreeSet::new();
        for (hash, path) in touched {
            let first = spellings.partition_point(|(other, _)| *other < hash);
            let other = (spellings[first..].iter())
                .take_while(|(other, _)| *other == hash)
                .find(|(_, other)| *other != path && other.to_lowercase() == path.to_lowercase());
            if let Some((_, other)) = other.filter(|_| reported.insert(path)) {
                run.reject(path, format!("differs only in case from `{other}`"));
            }
        }
    })
}

/// FNV-1a, because this runs for every tracked path on every commit.
fn hash_of_lower_case(path: &str) -> u64 {
    let lowered = (!path.is_ascii()).then(|| path.to_lowercase());
    let bytes = lowered.as_deref().unwrap_or(path).bytes();
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte.to_ascii_lowercase())).wrapping_mul(0x100_0000_01b3)
    })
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

//! The hooks of other repositories that the built-in checks stand for, with no download.

/// Built-ins that pre-commit-hooks does not have.
const PINFOLD_S_OWN: [&str; 3] = ["conventional-commit", "fail", "pygrep"];

/// Their own filter is one of names, which a config's `files` replaces. That of the others is one
/// of types.
pub const FILTERED_BY_NAME: [&str; 2] = ["name-tests-test", "requirements-txt-fixer"];
/// They take no files until the config names some.
pub const SORTERS: [&str; 2] = ["file-contents-sorter", "sort-simple-yaml"];

pub const USUAL_STAGES: [&str; 3] = ["pre-commit", "pre-push", "manual"];
pub const ONLY_IN_USUAL_STAGES: [&str; 6] = [
    "check-added-large-files",
    "check-executables-have-shebangs",
    "check-shebang-scripts-are-executable",
    "destroyed-symlinks",
    "end-of-file-fixer",
    "trailing-whitespace",
];

/// The hooks of pygrep-hooks, each with the type of its files and what it looks for in a line.
const SEARCHES: [(&str, &str, &str); 10] = [
    (
        "python-check-blanket-noqa",
        "python",
        r"#[ ](?i:noqa)(?!:[ ])",
    ),
    (
        "python-check-blanket-type-ignore",
        "python",
        r"#[ ]type:?[ ]*ignore(?![\[\w])",
    ),
    (
        "python-check-mock-methods",
        "python",
        concat!(
            r"assert.*\.(?:called_|not_called)|",
            r"(?<!\bMock)(?<!\b(?:Async|Magic)Mock)(?<!\bPropertyMock)(?<!\bNonCallableMock)(?<!\bNonCallableMagicMock)",
            r"\.assert_(?:any_call|has_calls|not_called|called(?:_once)?(?:_with)?)(?![(\w])",
        ),
    ),
    ("python-no-eval", "python", r"(?<!\w)eval[(]"),
    (
        "python-no-log-warn",
        "python",
        r"[.](?<!warnings[.])warn[(]",
    ),
    (
        "python-use-type-annotations",
        "python",
        r"#[ ]type(?!:[ ]*ignore(?![0-9A-Za-z]))",
    ),
    ("rst-backticks", "rst", r"^(?![ ]{4})(?:.*[ ])?`[^`]+`(?!_)"),
    (
        "rst-directive-colons",
        "rst",
        r"^\s*[.]{2}[ ][a-z]+(?:[ ]:?)?:$",
    ),
    ("rst-inline-touching-normal", "rst", r"\w`{2}\w"),
    ("text-unicode-replacement-char", "text", r"\xEF\xBF\xBD"),
];

/// `name` is that of one of the pre-commit project's own repositories.
pub fn is_at(address: &str, name: &str) -> bool {
    let address = address.to_lowercase();
    let address = address.trim_end_matches('/').trim_end_matches(".git");
    let hosts = [
        "https://github.com/",
        "http://github.com/",
        "git://github.com/",
        "ssh://git@github.com/",
        "git@github.com:",
    ];
    hosts
        .iter()
        .any(|host| address == format!("{host}pre-commit/{name}"))
}

pub fn is_built_in(address: &str, id: &str) -> bool {
    (is_at(address, "pre-commit-hooks") && is_standard(id))
        || (is_at(address, "pygrep-hooks") && search(id).is_some())
}

pub fn is_standard(id: &str) -> bool {
    !PINFOLD_S_OWN.contains(&id) && crate::checks::lookup(id).is_ok()
}

pub fn search(id: &str) -> Option<(&'static str, &'static str)> {
    SEARCHES
        .iter()
        .find(|(name, ..)| *name == id)
        .map(|(_, tag, pattern)| (*tag, *pattern))
}

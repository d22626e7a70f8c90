//! The list of built-ins: each one's id, files, options and rule.

use std::fmt;

use serde_json::{Map, Value};

use crate::checks::check::{Check, Filter};
use crate::checks::options::{self, OptionError, Options, Spec};
use crate::checks::rule::Rule;
use crate::checks::rules::{
    commit_message, json, names, python, repository, requirements, search, secrets, sorting, toml,
    whitespace, xml, yaml,
};

/// A built-in check, before options.
pub struct Builtin {
    /// What follows `builtin:` in a workflow.
    pub id: &'static str,
    /// What it does, in one line.
    pub description: &'static str,
    filter: Filter,
    options: &'static [Spec],
    build: fn(&Options) -> Result<Rule, OptionError>,
}

impl Builtin {
    /// Every key that its `with` table may have.
    pub fn option_keys(&self) -> Vec<&'static str> {
        options::keys(self.options)
    }

    /// Validates a job's `with` table and compiles any patterns. It touches no file.
    ///
    /// # Errors
    ///
    /// On an unknown key or flag, a bad value, or a missing required option.
    pub fn configure(&self, with: &Map<String, Value>) -> Result<Check, OptionError> {
        let rule = (self.build)(&Options::parse(self.options, with)?)?;
        Ok(Check {
            id: self.id,
            filter: self.filter,
            rule,
        })
    }
}

impl fmt::Debug for Builtin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Builtin").field(&self.id).finish()
    }
}

/// Why an id names no check.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum LookupError {
    /// It never did. [`builtins`] has the ids to suggest from.
    Unknown {
        /// The id as written.
        id: String,
    },
    /// pre-commit-hooks has removed it.
    Removed {
        /// The id as written.
        id: &'static str,
        /// What to use instead: a built-in's id, or an outside tool.
        replacement: &'static str,
    },
}

impl fmt::Display for LookupError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unknown { id } => write!(f, "there is no built-in check `{id}`"),
            Self::Removed { id, replacement } => {
                write!(f, "`{id}` was removed; use `{replacement}` instead")
            }
        }
    }
}

impl std::error::Error for LookupError {}

/// Every built-in, in the order of their ids.
pub fn builtins() -> &'static [Builtin] {
    BUILTINS
}

/// The built-in with this id.
///
/// # Errors
///
/// If there is none.
pub fn lookup(id: &str) -> Result<&'static Builtin, LookupError> {
    BUILTINS
        .iter()
        .find(|builtin| builtin.id == id)
        .ok_or_else(
            || match REMOVED.iter().find(|(removed, _)| *removed == id) {
                Some(&(id, replacement)) => LookupError::Removed { id, replacement },
                None => LookupError::Unknown { id: id.to_owned() },
            },
        )
}

const REMOVED: &[(&str, &str)] = &[
    ("check-byte-order-marker", "fix-byte-order-marker"),
    ("fix-encoding-pragma", "pyupgrade"),
];

const ANY_ENTRY: Filter = Filter::Tags(&[]);
const FILES: Filter = Filter::Tags(&["file"]);
const TEXT: Filter = Filter::Tags(&["text"]);
const PYTHON: Filter = Filter::Tags(&["python"]);
const JSON: Filter = Filter::Tags(&["json"]);
const SUBMODULES: Filter = Filter::Tags(&["directory"]);

static BUILTINS: &[Builtin] = &[
    Builtin {
        id: "check-added-large-files",
        description: "Refuses newly added files over a size limit",
        filter: FILES,
        options: &[Spec::single("maxkb"), Spec::flag("enforce-all")],
        build: repository::large_files,
    },
    Builtin {
        id: "check-ast",
        description: "Checks that Python files parse",
        filter: PYTHON,
        options: &[],
        build: |_| Ok(python::syntax()),
    },
    Builtin {
        id: "check-builtin-literals",
        description: "Asks for literals in place of calls such as list() in Python",
        filter: PYTHON,
        options: &[
            Spec::list("ignore"),
            Spec::flag("allow-dict-kwargs"),
            Spec::flag("no-allow-dict-kwargs"),
        ],
        build: python::builtin_literals,
    },
    Builtin {
        id: "check-case-conflict",
        description: "Finds paths that collide on a case-insensitive file system",
        filter: ANY_ENTRY,
        options: &[],
        build: |_| Ok(names::case_conflicts()),
    },
    Builtin {
        id: "check-docstring-first",
        description: "Finds a Python module docstring that comes after code",
        filter: PYTHON,
        options: &[],
        build: |_| Ok(python::docstring_first()),
    },
    Builtin {
        id: "check-executables-have-shebangs",
        description: "Checks that executable text files start with a shebang",
        filter: Filter::Tags(&["executable", "text"]),
        options: &[],
        build: |_| Ok(repository::executables_have_shebangs()),
    },
    Builtin {
        id: "check-illegal-windows-names",
        description: "Finds paths that Windows cannot create",
        filter: ANY_ENTRY,
        options: &[],
        build: |_| Ok(names::windows_names()),
    },
    Builtin {
        id: "check-json",
        description: "Checks that JSON files parse and repeat no key",
        filter: JSON,
        options: &[],
        build: |_| Ok(json::syntax()),
    },
    Builtin {
        id: "check-merge-conflict",
        description: "Finds conflict markers during a merge or rebase",
        filter: TEXT,
        options: &[Spec::flag("assume-in-merge")],
        build: |options| Ok(search::conflict_markers(options)),
    },
    Builtin {
        id: "check-shebang-scripts-are-executable",
        description: "Checks that files with a shebang are executable",
        filter: TEXT,
        options: &[],
        build: |_| Ok(repository::scripts_are_executable()),
    },
    Builtin {
        id: "check-symlinks",
        description: "Finds symlinks that lead nowhere",
        filter: Filter::Tags(&["symlink"]),
        options: &[],
        build: |_| Ok(repository::dangling_symlinks()),
    },
    Builtin {
        id: "check-toml",
        description: "Checks that TOML files parse",
        filter: Filter::Tags(&["toml"]),
        options: &[],
        build: |_| Ok(toml::syntax()),
    },
    Builtin {
        id: "check-vcs-permalinks",
        description: "Finds GitHub links to a line on a branch, which will drift",
        filter: TEXT,
        options: &[Spec::list("additional-github-domain")],
        build: |options| Ok(search::permalinks(options)),
    },
    Builtin {
        id: "check-xml",
        description: "Checks that XML files are well-formed",
        filter: Filter::Tags(&["xml"]),
        options: &[],
        build: |_| Ok(xml::syntax()),
    },
    Builtin {
        id: "check-yaml",
        description: "Checks that YAML files load",
        filter: Filter::Tags(&["yaml"]),
        options: &[
            Spec::flag("allow-multiple-documents")
                .alias("multi")
                .short('m'),
            Spec::flag("unsafe"),
        ],
        build: |options| Ok(yaml::syntax(options)),
    },
    Builtin {
        id: "conventional-commit",
        description: "Checks that the commit message follows Conventional Commits",
        filter: Filter::Message,
        options: &[
            Spec::list("types"),
            Spec::list("scopes"),
            Spec::flag("force-scope"),
            Spec::flag("strict"),
        ],
        build: |options| Ok(commit_message::conventional(options)),
    },
    Builtin {
        id: "debug-statements",
        description: "Finds debugger imports and breakpoint() calls in Python",
        filter: PYTHON,
        options: &[],
        build: |_| Ok(python::debug_statements()),
    },
    Builtin {
        id: "destroyed-symlinks",
        description: "Finds symlinks that became files holding the link's target",
        filter: FILES,
        options: &[],
        build: |_| Ok(repository::destroyed_symlinks()),
    },
    Builtin {
        id: "detect-aws-credentials",
        description: "Finds strings shaped like AWS credentials",
        filter: TEXT,
        options: &[
            Spec::list("credentials-file"),
            Spec::flag("allow-missing-credentials"),
        ],
        build: |_| Ok(secrets::aws_credentials()),
    },
    Builtin {
        id: "detect-private-key",
        description: "Finds private keys",
        filter: TEXT,
        options: &[],
        build: |_| Ok(secrets::private_keys()),
    },
    Builtin {
        id: "double-quote-string-fixer",
        description: "Turns double-quoted Python strings into single-quoted ones",
        filter: PYTHON,
        options: &[],
        build: |_| Ok(python::single_quotes()),
    },
    Builtin {
        id: "end-of-file-fixer",
        description: "Makes files end in exactly one line ending",
        filter: TEXT,
        options: &[],
        build: |_| Ok(whitespace::final_newline()),
    },
    Builtin {
        id: "fail",
        description: "Refuses every selected file, with a message",
        filter: FILES,
        options: &[Spec::single("message")],
        build: names::fail,
    },
    Builtin {
        id: "file-contents-sorter",
        description: "Sorts the lines of the files that the job names",
        filter: Filter::Named,
        options: &[Spec::flag("ignore-case"), Spec::flag("unique")],
        build: |options| Ok(sorting::lines(options)),
    },
    Builtin {
        id: "fix-byte-order-marker",
        description: "Removes the UTF-8 byte-order mark",
        filter: TEXT,
        options: &[],
        build: |_| Ok(whitespace::byte_order_mark()),
    },
    Builtin {
        id: "forbid-new-submodules",
        description: "Refuses newly added submodules",
        filter: SUBMODULES,
        options: &[],
        build: |_| Ok(repository::new_submodules()),
    },
    Builtin {
        id: "forbid-submodules",
        description: "Refuses all submodules",
        filter: SUBMODULES,
        options: &[],
        build: |_| Ok(repository::any_submodules()),
    },
    Builtin {
        id: "mixed-line-ending",
        description: "Gives each file one kind of line ending",
        filter: TEXT,
        options: &[Spec::single("fix").short('f')],
        build: whitespace::line_endings,
    },
    Builtin {
        id: "name-tests-test",
        description: "Checks the names of Python test files",
        filter: Filter::Path(names::is_python_test),
        options: &[
            Spec::flag("pytest"),
            Spec::flag("pytest-test-first"),
            Spec::flag("django").alias("unittest"),
        ],
        build: names::python_tests,
    },
    Builtin {
        id: "no-commit-to-branch",
        description: "Refuses commits to protected branches",
        filter: Filter::NoFiles,
        options: &[
            Spec::list("branch").short('b'),
            Spec::list("pattern").short('p'),
        ],
        build: repository::protected_branches,
    },
    Builtin {
        id: "pretty-format-json",
        description: "Checks or fixes the layout of JSON files",
        filter: JSON,
        options: &[
            Spec::flag("autofix"),
            Spec::single("indent"),
            Spec::flag("no-ensure-ascii"),
            Spec::flag("no-sort-keys"),
            Spec::list("top-keys"),
        ],
        build: json::layout,
    },
    Builtin {
        id: "pygrep",
        description: "Finds matches of a Python regular expression",
        filter: FILES,
        options: &[
            Spec::single("pattern"),
            Spec::flag("ignore-case").short('i'),
            Spec::flag("multiline"),
            Spec::flag("negate"),
        ],
        build: search::pygrep,
    },
    Builtin {
        id: "requirements-txt-fixer",
        description: "Sorts pip requirements and constraints files",
        filter: Filter::Path(requirements::is_requirements_file),
        options: &[],
        build: |_| Ok(requirements::sort()),
    },
    Builtin {
        id: "sort-simple-yaml",
        description: "Sorts the top-level blocks of the YAML files that the job names",
        filter: Filter::Named,
        options: &[],
        build: |_| Ok(sorting::yaml_blocks()),
    },
    Builtin {
        id: "trailing-whitespace",
        description: "Removes white space at the ends of lines",
        filter: TEXT,
        options: &[
            Spec::list("markdown-linebreak-ext"),
            Spec::single("chars"),
            Spec::flag("no-markdown-linebreak-ext"),
        ],
        build: whitespace::trailing,
    },
];

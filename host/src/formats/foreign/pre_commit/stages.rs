//! pre-commit's stages: what each gives its hooks.

use crate::formats::foreign::table::{Live, Table};
use crate::formats::node::Item;
use crate::workflow::{MANUAL, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Given {
    Files,
    Message,
    Nothing,
}

/// In the order in which a hook's jobs get their names.
pub const ALL: [(&str, Given); 11] = [
    ("pre-commit", Given::Files),
    ("pre-merge-commit", Given::Files),
    ("pre-push", Given::Files),
    (MANUAL, Given::Files),
    ("commit-msg", Given::Message),
    ("prepare-commit-msg", Given::Message),
    ("post-checkout", Given::Nothing),
    ("post-commit", Given::Nothing),
    ("post-merge", Given::Nothing),
    ("post-rewrite", Given::Nothing),
    ("pre-rebase", Given::Nothing),
];

const OLD_NAMES: [(&str, &str); 3] = [
    ("commit", "pre-commit"),
    ("merge-commit", "pre-merge-commit"),
    ("push", "pre-push"),
];

/// Each stage's variables, after `PRE_COMMIT_`.
const VARIABLES: [(&str, &str, &str); 12] = [
    ("pre-push", "FROM_REF", "git.from"),
    ("pre-push", "TO_REF", "git.to"),
    ("pre-push", "REMOTE_NAME", "trigger.args[0]"),
    ("pre-push", "REMOTE_URL", "trigger.args[1]"),
    ("prepare-commit-msg", "COMMIT_MSG_SOURCE", "trigger.args[1]"),
    (
        "prepare-commit-msg",
        "COMMIT_OBJECT_NAME",
        "trigger.args[2]",
    ),
    ("post-checkout", "FROM_REF", "trigger.args[0]"),
    ("post-checkout", "TO_REF", "trigger.args[1]"),
    ("post-checkout", "CHECKOUT_TYPE", "trigger.args[2]"),
    ("post-merge", "IS_SQUASH_MERGE", "trigger.args[0]"),
    ("post-rewrite", "REWRITE_COMMAND", "trigger.args[0]"),
    ("pre-rebase", "PRE_REBASE_UPSTREAM", "trigger.args[0]"),
];

pub fn renamed(name: &str) -> &str {
    OLD_NAMES
        .iter()
        .find(|(old, _)| *old == name)
        .map_or(name, |(_, new)| new)
}

pub fn named(list: Item<'_>) -> Vec<&'static str> {
    let choices: Vec<_> = ALL
        .iter()
        .map(|(name, _)| (*name, *name))
        .chain(OLD_NAMES)
        .collect();
    list.each()
        .filter_map(|item| item.choice(&choices))
        .collect()
}

pub fn variables(stages: &[&str], span: &Span) -> Table {
    let mut env = Table::at(span);
    for (stage, name, value) in VARIABLES
        .iter()
        .filter(|(stage, ..)| stages.contains(stage))
    {
        let only_then = if stages.len() > 1 {
            format!("trigger.event == '{stage}' && {value} || ''")
        } else {
            (*value).to_owned()
        };
        env.set(
            &format!("PRE_COMMIT_{name}"),
            Live(format!("${{{{ {only_then} }}}}")),
        );
    }
    env
}

//! Reads `skip` and `only`.

use globset::Glob;

use super::selection::patterns;
use super::{plain_text, variable_name};
use crate::formats::node::{Fields, Item, Value};
use crate::workflow::{Condition, Conditions, Test};

pub fn read(fields: &mut Fields<'_>) -> Conditions {
    let mut list = |key| fields.get(key).map(conditions).unwrap_or_default();
    Conditions {
        skip: list("skip"),
        only: list("only"),
    }
}

const WORDS: [&str; 4] = ["merge", "rebase", "merge-commit", "empty"];

fn conditions(item: Item<'_>) -> Vec<Condition> {
    match &item.node.value {
        Value::Text(name) if !WORDS.contains(&name.as_str()) => plain(variable(item)),
        _ => item.each().flat_map(rule).collect(),
    }
}

fn plain(test: Option<Test>) -> Vec<Condition> {
    Vec::from_iter(test.map(|test| Condition {
        test,
        description: None,
    }))
}

fn rule(item: Item<'_>) -> Vec<Condition> {
    match item.node.value {
        Value::Table(_) => table(item),
        Value::Flag(holds) => plain(Some(Test::Fixed(holds))),
        _ => plain(
            item.choice(&WORDS.map(|word| (word, word)))
                .map(|word| match word {
                    "merge" => Test::Merge,
                    "rebase" => Test::Rebase,
                    "merge-commit" => Test::MergeCommit,
                    _ => Test::Empty,
                }),
        ),
    }
}

fn any(list: Item<'_>) -> Test {
    if list.each().next().is_none() {
        list.error("this condition tests nothing", "list one or more");
    }
    let alternatives = |condition: Condition| match condition.test {
        Test::Any(tests) => tests,
        single => vec![single],
    };
    Test::Any(list.each().flat_map(rule).flat_map(alternatives).collect())
}

fn table(rule: Item<'_>) -> Vec<Condition> {
    rule.fields(|fields| {
        let items = ["ref", "env", "run", "changed", "any"].map(|key| fields.get(key));
        if items.iter().all(Option::is_none) {
            rule.error(
                "this condition tests nothing",
                "give it `ref`, `env`, `run`, `changed` or `any`",
            );
        }
        let [branch, name, script, changed, alternatives] = items;
        let tests = [
            branch.and_then(glob),
            name.and_then(variable),
            script.and_then(plain_text).map(Test::Command),
            changed.and_then(patterns).map(Test::Changed),
            alternatives.map(any),
        ];
        let description = fields.get("desc").and_then(Item::scalar);
        tests
            .into_iter()
            .flatten()
            .map(|test| Condition {
                test,
                description: description.clone(),
            })
            .collect()
    })
}

fn variable(item: Item<'_>) -> Option<Test> {
    variable_name(item).map(Test::Variable)
}

fn glob(item: Item<'_>) -> Option<Test> {
    let text = item.text().filter(|text| text.len() <= 1000);
    match Glob::new(text.map_or("[", |text| text.trim_start_matches("refs/heads/"))) {
        Ok(glob) => Some(Test::Branch(glob.compile_matcher())),
        Err(_) => {
            item.error(
                "this is not a pattern for a branch",
                "write a name or a glob, such as \"release/*\"",
            );
            None
        }
    }
}

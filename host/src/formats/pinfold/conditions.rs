//! Reads `skip` and `only`.

use globset::Glob;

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

fn conditions(item: Item<'_>) -> Vec<Condition> {
    let plain = |test: Option<Test>| {
        Vec::from_iter(test.map(|test| Condition {
            test,
            description: None,
        }))
    };
    match &item.node.value {
        Value::Text(name) if name != "merge" && name != "rebase" => plain(variable(item)),
        _ => (item.each())
            .flat_map(|rule| match rule.node.value {
                Value::Table(_) => table(rule),
                Value::Flag(holds) => plain(Some(Test::Fixed(holds))),
                _ => plain(
                    rule.choice(&[("merge", true), ("rebase", false)])
                        .map(|is_merge| if is_merge { Test::Merge } else { Test::Rebase }),
                ),
            })
            .collect(),
    }
}

fn table(rule: Item<'_>) -> Vec<Condition> {
    rule.fields(|fields| {
        let items = ["ref", "env", "run"].map(|key| fields.get(key));
        if items.iter().all(Option::is_none) {
            rule.error(
                "this condition tests nothing",
                "give it `ref`, `env` or `run`",
            );
        }
        let [branch, name, script] = items;
        let tests = [
            branch.and_then(glob),
            name.and_then(variable),
            script.and_then(plain_text).map(Test::Command),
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

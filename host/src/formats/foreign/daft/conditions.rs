//! daft's `skip` and `only`.

use std::env::consts::OS;

use crate::formats::foreign::table::{Content, Live, Table};
use crate::formats::is_variable_name;
use crate::formats::node::{Fields, Item, Node, Value};

pub const SYSTEMS: [&str; 3] = ["linux", "macos", "windows"];

#[derive(Clone, Default)]
pub struct Conditions {
    skip: Vec<Node>,
    only: Vec<Node>,
    /// Of variables with values, which all must hold. They need a grant, since a job could
    /// otherwise guess at a value until its condition held.
    comparisons: Vec<String>,
    variables: Vec<String>,
}

impl Conditions {
    pub fn add(&mut self, fields: &mut Fields<'_>) {
        for (key, skips) in [("skip", true), ("only", false)] {
            let Some(item) = fields.get(key) else {
                continue;
            };
            let tests = match &item.node.value {
                Value::Text(_) if item.as_switch().is_none() => {
                    vec![
                        Table::at(&item.node.span)
                            .with("env", item.literal())
                            .into(),
                    ]
                }
                Value::Table(_) if item.entries().all(|entry| SYSTEMS.contains(&entry.key)) => item
                    .peek(OS)
                    .into_iter()
                    .flat_map(Item::each)
                    .filter_map(|rule| self.rule(rule, skips))
                    .collect(),
                _ => item
                    .each()
                    .filter_map(|rule| self.rule(rule, skips))
                    .collect::<Vec<_>>(),
            };
            (if skips {
                &mut self.skip
            } else {
                &mut self.only
            })
            .extend(tests);
        }
    }

    fn rule(&mut self, rule: Item<'_>, skips: bool) -> Option<Node> {
        let span = &rule.node.span;
        if !rule.is_table() {
            let word = rule.scalar()?;
            if word == "merge" || word == "rebase" {
                return rule.literal();
            }
            let holds = rule.as_switch().unwrap_or_else(|| {
                let help = "write `merge` or `rebase`, or for a variable, `env: NAME`";
                rule.problems.warning(
                    span,
                    format!("`{word}` is no condition, so it never holds"),
                    help,
                );
                false
            });
            return holds.node(span);
        }
        rule.keys(|fields| {
            let mut tests = Table::at(span)
                .with("ref", fields.literal("ref"))
                .with("run", fields.literal("run"));
            match fields.get("env") {
                Some(values) if values.is_table() => {
                    values.entries().for_each(|item| self.compare(item, skips))
                }
                name => tests.set("env", name.and_then(Item::literal)),
            }
            // daft's globs start at the top.
            let globs = fields.texts("changed");
            tests.set(
                "changed",
                globs
                    .iter()
                    .map(|glob| format!("/{}", glob.trim_start_matches("./")))
                    .collect::<Vec<_>>(),
            );
            let description = fields.literal("desc");
            (!tests.is_empty()).then(|| tests.with("desc", description).into())
        })
    }

    fn compare(&mut self, item: Item<'_>, skips: bool) {
        if !is_variable_name(item.key) {
            return item.key_error(
                format!("`{}` is not a variable's name", item.key),
                "use letters, digits and `_`",
            );
        }
        let (value, operator) = (
            item.scalar().unwrap_or_default(),
            if skips { "!=" } else { "==" },
        );
        self.comparisons.push(format!(
            "env.{} {operator} '{}'",
            item.key,
            value.replace('\'', "''")
        ));
        self.variables.push(item.key.to_owned());
    }

    pub fn write_into(self, job: &mut Table) {
        job.set("skip", self.skip);
        job.set("only", self.only);
        job.set(
            "if",
            (!self.comparisons.is_empty()).then(|| Live(self.comparisons.join(" && "))),
        );
        job.set("allow", Table::at(&job.span).with("env", self.variables));
    }
}

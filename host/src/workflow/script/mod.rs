//! A shell script, and how `{files}`, `{args}` and the values of expressions get into it.
//!
//! Values are never pasted into the text. They travel as arguments, a prelude moves them into
//! variables, and each placeholder becomes a reference to its variable. Misjudging the quotes around
//! a placeholder can therefore split a value, but can never run it.

mod documents;
mod scanner;
#[cfg(test)]
mod tests;
mod words;

use anyhow::{Result, ensure};

use super::{Contexts, Expression, Template};
use scanner::Scanner;

const FILES: &str = "__pinfold_files";
const ARGS: &str = "__pinfold_args";
const VALUE: &str = "__pinfold_value_";

#[derive(Clone, Debug)]
pub struct Script {
    template: Template,
    body: String,
    arrays: Vec<&'static str>,
    slots: Vec<Slot>,
}

#[derive(Clone, Debug)]
struct Slot {
    expression: Expression,
    /// It stands where the shell does arithmetic.
    is_number: bool,
}

impl Script {
    pub fn new(template: Template) -> Self {
        let Scanner {
            body,
            arrays,
            slots,
            ..
        } = Scanner::scan(&template);
        Self {
            template,
            body,
            arrays,
            slots,
        }
    }

    /// A script in which nothing is a placeholder.
    pub fn literal(source: &str) -> Self {
        Self {
            template: Template::literal(source),
            body: source.to_owned(),
            arrays: Vec::new(),
            slots: Vec::new(),
        }
    }

    pub fn source(&self) -> &str {
        self.template.source()
    }

    pub fn takes_files(&self) -> bool {
        self.arrays.contains(&FILES)
    }

    pub fn values(&self, contexts: &mut Contexts) -> Result<Vec<String>> {
        let value_of = |Slot {
                            expression,
                            is_number,
                        }: &Slot| {
            let value = contexts.word(expression)?;
            ensure!(
                !is_number || value.trim().parse::<i64>().is_ok(),
                "`{}` stands where the shell does arithmetic, so it must be a whole number, not {value:?}",
                expression.source()
            );
            Ok(value)
        };
        self.slots.iter().map(value_of).collect()
    }

    /// The text to run, for a shell whose parameters are the hook's, then [`Self::values`], and
    /// then files. The prelude shares the first line, so line numbers stay true.
    pub fn text(&self, hook_arguments: usize) -> String {
        if self.arrays.is_empty() && self.slots.is_empty() {
            return self.body.clone();
        }
        let parameter = |position: usize| format!("\"${{{}}}\"", position + 1);
        let own: Vec<_> = (0..hook_arguments).map(parameter).collect();
        let values: String = (0..self.slots.len())
            .map(|slot| format!("{VALUE}{slot}={}; ", parameter(hook_arguments + slot)))
            .collect();
        format!(
            "{ARGS}=({}); {values}shift {}; {FILES}=(\"$@\"); set -- \"${{{ARGS}[@]}}\"; {}",
            own.join(" "),
            hook_arguments + self.slots.len(),
            self.body
        )
    }
}

//! What expressions can see, and their values. A value is never parsed again.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use super::{Expression, Reference, Structure, Template, Term, Test};
use crate::text::list;
use crate::units::ByteSize;
use crate::workflow::{Cell, Variables};

/// For all that one job reads and fills in, since values can be repeated and built on each other.
const MOST_HANDLED: ByteSize = ByteSize(32 << 20);

#[derive(Clone, Debug, Default)]
pub struct Contexts {
    values: BTreeMap<&'static str, Arc<Value>>,
    /// The part of `env` that workflow files have set.
    variables: BTreeMap<String, String>,
    /// Shared with its clones.
    handled: Arc<AtomicU64>,
}

/// About what it takes in memory.
pub fn weight_of(value: &Value) -> u64 {
    size_of::<Value>() as u64
        + match value {
            Value::String(text) => text.len() as u64,
            Value::Array(items) => items.iter().map(weight_of).sum(),
            Value::Object(entries) => entries
                .iter()
                .map(|(key, item)| key.len() as u64 + weight_of(item))
                .sum(),
            _ => 0,
        }
}

/// As it lands in text: nothing for null, and JSON for a list or a table.
pub fn text_of(value: &Value) -> Cow<'_, str> {
    match value {
        Value::Null => "".into(),
        Value::String(text) => text.into(),
        other => other.to_string().into(),
    }
}

impl Contexts {
    pub const NAMES: [&str; 10] = [
        "env", "inputs", "trigger", "matrix", "needs", "steps", "failure", "vars", "git", "host",
    ];

    pub fn set(&mut self, context: &'static str, value: impl Into<Value>) {
        self.values.insert(context, Arc::new(value.into()));
    }

    pub fn get(&self, context: &str) -> &Value {
        self.values.get(context).map_or(&Value::Null, |value| value)
    }

    pub fn insert(&mut self, context: &'static str, key: &str, value: impl Into<Value>) {
        Arc::make_mut(self.values.entry(context).or_default())[key] = value.into();
    }

    pub fn for_cell(&self, cell: Option<&Cell>) -> Self {
        let mut contexts = self.clone();
        contexts.set(
            "matrix",
            Value::from_iter(cell.iter().flat_map(|cell| cell.values.clone())),
        );
        contexts
    }

    /// From here on, only what is done with this one counts against the limit.
    pub fn afresh(self) -> Self {
        Self {
            handled: Arc::default(),
            ..self
        }
    }

    pub fn check_limit(&self) -> Result<()> {
        ensure!(
            self.handled.load(Relaxed) <= MOST_HANDLED.0,
            "its variables and expressions come to more than {MOST_HANDLED}; pass large values as artifacts"
        );
        Ok(())
    }

    pub fn all(&self) -> &BTreeMap<&'static str, Arc<Value>> {
        &self.values
    }

    pub fn variables(&self) -> &BTreeMap<String, String> {
        &self.variables
    }

    /// Lets `env` show those of the user's variables that a job is given.
    pub fn show_variables(&mut self, of_the_user: &[(String, String)]) {
        for (name, value) in of_the_user {
            if !self.variables.contains_key(name) {
                self.insert("env", name, value.as_str());
            }
        }
    }

    pub fn set_variable(&mut self, name: &str, value: String) {
        self.insert("env", name, value.as_str());
        self.variables.insert(name.to_owned(), value);
    }

    /// Each table sees those before it, and not itself.
    pub fn declare(&mut self, tables: &[Arc<Variables>]) -> Result<()> {
        for table in tables {
            let values = table
                .iter()
                .map(|(name, template)| Ok((name, self.text(template)?)));
            for (name, value) in values.collect::<Result<Vec<_>>>()? {
                self.set_variable(name, value);
            }
        }
        Ok(())
    }

    pub fn holds(&self, condition: &Expression) -> Result<bool> {
        self.insist_on_variables(condition)?;
        let holds = is_true(&self.evaluate(&condition.term));
        self.check_limit().map(|()| holds)
    }

    pub fn text(&mut self, template: &Template) -> Result<String> {
        let (source, mut text, mut copied) = (template.source(), String::new(), 0);
        self.handled.fetch_add(source.len() as u64, Relaxed);
        self.check_limit()?;
        for (span, expression) in template.holes() {
            text += &source[copied..span.start];
            text += &self.word(expression)?;
            copied = span.end;
        }
        Ok(text + &source[copied..])
    }

    /// For a variable or an argument.
    pub fn word(&mut self, expression: &Expression) -> Result<String> {
        let word = text_of(&self.value(expression)?).into_owned();
        ensure!(
            !word.contains('\0'),
            "the value of `{}` holds a NUL character",
            expression.source
        );
        Ok(word)
    }

    /// Text that is one expression and nothing else keeps that value's type.
    pub fn structure(&mut self, structure: &Structure) -> Result<Value> {
        match structure {
            Structure::Fixed(value) => Ok(value.clone()),
            Structure::Text(template) => match template.sole_expression() {
                Some(expression) => self.value(expression),
                None => self.text(template).map(Value::from),
            },
            Structure::List(items) => items.iter().map(|item| self.structure(item)).collect(),
            Structure::Table(entries) => entries
                .iter()
                .map(|(key, item)| Ok((key, self.structure(item)?)))
                .collect(),
        }
    }

    fn value(&mut self, expression: &Expression) -> Result<Value> {
        self.insist_on_variables(expression)?;
        let value = self.evaluate(&expression.term).into_owned();
        self.check_limit()?;
        if let (Value::Null, Term::Reference(reference)) = (&value, &*expression.term) {
            self.insist_on_output(reference, expression)?;
        }
        Ok(value)
    }

    /// Whatever was to set it may have been skipped, or may not have run yet.
    fn insist_on_variables(&self, expression: &Expression) -> Result<()> {
        for reference in expression.references() {
            if let [Some(("vars", _)), Some((name, _))] = [reference.name(0), reference.name(1)] {
                ensure!(
                    !self.get("vars")[name].is_null(),
                    "the variable `{name}` has no value: no job that has ended registered it, and no input gave it"
                );
            }
        }
        Ok(())
    }

    /// No file declares outputs, so a typo in the name of one shows only now.
    fn insist_on_output(&self, reference: &Reference, expression: &Expression) -> Result<()> {
        let names = [0, 1, 2, 3].map(|depth| reference.name(depth).map(|(name, _)| name));
        if let [
            Some(context @ ("needs" | "steps")),
            Some(source),
            Some("outputs"),
            Some(key),
        ] = names
            && let ended = &self.get(context)[source]
            && ended["status"] == "success"
            && ended["failure_ignored"] != true
            && let Some(outputs) = ended["outputs"]
                .as_object()
                .filter(|outputs| !outputs.contains_key(key))
        {
            let given = if outputs.is_empty() {
                "none".to_owned()
            } else {
                list(outputs.keys())
            };
            bail!(
                "`{source}` gave no output `{key}` (it gave {given}); if that may be, write `{} || ''`",
                expression.source
            );
        }
        Ok(())
    }

    fn evaluate<'a>(&'a self, term: &'a Term) -> Cow<'a, Value> {
        let first_that_is = |truth: bool, terms: &'a [Term]| {
            let values = terms.iter().map(|term| self.evaluate(term));
            values
                .reduce(|chosen, next| {
                    if is_true(&chosen) == truth {
                        chosen
                    } else {
                        next
                    }
                })
                .unwrap_or_default()
        };
        match term {
            Term::Literal(value) => Cow::Borrowed(value),
            Term::Reference(reference) => {
                Cow::Borrowed(self.look_up(reference).unwrap_or(&Value::Null))
            }
            Term::Not(inner) => Cow::Owned((!is_true(&self.evaluate(inner))).into()),
            Term::All(terms) => first_that_is(false, terms),
            Term::Any(terms) => first_that_is(true, terms),
            Term::Test(test, pair) => {
                Cow::Owned(passes(*test, &self.evaluate(&pair[0]), &self.evaluate(&pair[1])).into())
            }
        }
    }

    fn look_up(&self, reference: &Reference) -> Option<&Value> {
        // Past the limit the result is not used, so the rest is cut short.
        self.check_limit().ok()?;
        let mut value = self.get(reference.name(0)?.0);
        for (key, _) in &reference.keys[1..] {
            let key = self.evaluate(key);
            value = match value {
                Value::Array(items) => items.get(text_of(&key).parse::<usize>().ok()?),
                other => other.get(&*text_of(&key)),
            }?;
        }
        self.handled.fetch_add(weight_of(value), Relaxed);
        Some(value)
    }
}

/// Outputs and variables are text, so "false" and "0" are false too.
fn is_true(value: &Value) -> bool {
    match value {
        Value::Number(number) => number.as_f64() != Some(0.0),
        Value::Array(items) => !items.is_empty(),
        Value::Object(entries) => !entries.is_empty(),
        other => crate::text::is_true(&text_of(other)),
    }
}

fn passes(test: Test, left: &Value, right: &Value) -> bool {
    match (test, left) {
        (Test::Equal, _) => compare(left, right).is_eq(),
        (Test::Unequal, _) => compare(left, right).is_ne(),
        (Test::Less, _) => compare(left, right).is_lt(),
        (Test::AtMost, _) => compare(left, right).is_le(),
        (Test::Greater, _) => compare(left, right).is_gt(),
        (Test::AtLeast, _) => compare(left, right).is_ge(),
        (Test::Contains, Value::Array(items)) => {
            items.iter().any(|item| compare(item, right).is_eq())
        }
        (Test::Contains, Value::Object(entries)) => entries.contains_key(&*text_of(right)),
        (Test::Contains, _) => text_of(left).contains(&*text_of(right)),
        (Test::StartsWith, _) => text_of(left).starts_with(&*text_of(right)),
        (Test::EndsWith, _) => text_of(left).ends_with(&*text_of(right)),
    }
}

/// Whole numbers come first, since large ones would be rounded as fractions.
fn compare(left: &Value, right: &Value) -> Ordering {
    let (left, right) = (text_of(left), text_of(right));
    let whole = |text: &str| text.trim().parse::<i128>().ok();
    let fraction = |text: &str| {
        text.trim()
            .parse::<f64>()
            .ok()
            .filter(|number| number.is_finite())
    };
    let as_numbers = match (whole(&left), whole(&right)) {
        (Some(left), Some(right)) => Some(left.cmp(&right)),
        _ => fraction(&left)
            .zip(fraction(&right))
            .and_then(|(left, right)| left.partial_cmp(&right)),
    };
    as_numbers.unwrap_or_else(|| left.cmp(&right))
}

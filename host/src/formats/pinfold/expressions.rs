//! Reads the keys that take expressions, and checks that each reference names something.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{VARIABLE_NAME_HELP, is_variable_name};
use crate::formats::node::{Item, Value, suggestion};
use crate::policy::{names_variable, variables_passed_to};
use crate::workflow::{
    Contexts, Defaults, Expression, Mention, Reference, Span, Structure, SyntaxError, Template,
    Variables,
};

const OF_GIT: [&str; 13] = [
    "root",
    "main_root",
    "dir",
    "name",
    "slug",
    "branch",
    "is_new_branch",
    "default_branch",
    "commit",
    "remote",
    "url",
    "from",
    "to",
];

/// The names that an expression may use at the place that is being read, and those that have been used.
pub struct Vocabulary<'a> {
    defaults: &'a Defaults,
    is_in_job: bool,
    /// The tables of variables around this place.
    pub env: Vec<Arc<Variables>>,
    /// Patterns for the user's variables that the job is given.
    pub passed: Vec<String>,
    pub secrets: Vec<String>,
    pub matrix: &'a [String],
    /// The ids of the earlier steps.
    pub steps: Vec<String>,
    pub knows_failure: bool,
    /// What can be checked only when all jobs have been read.
    pub mentions: Vec<(Mention, Span)>,
    pub inputs_read: BTreeSet<String>,
    pub contexts_read: BTreeSet<&'static str>,
}

impl<'a> Vocabulary<'a> {
    pub fn at_the_top(defaults: &'a Defaults) -> Self {
        Self {
            defaults,
            is_in_job: false,
            env: Vec::new(),
            passed: variables_passed_to(None),
            secrets: defaults.secrets.clone(),
            matrix: &[],
            steps: Vec::new(),
            knows_failure: false,
            mentions: Vec::new(),
            contexts_read: BTreeSet::new(),
            inputs_read: defaults.inputs_in_env.iter().cloned().collect(),
        }
    }

    pub fn in_a_job(defaults: &'a Defaults, matrix: &'a [String]) -> Self {
        Self {
            is_in_job: true,
            env: vec![Arc::clone(&defaults.env)],
            matrix,
            ..Self::at_the_top(defaults)
        }
    }

    pub fn condition(&mut self, item: Item<'_>) -> Option<Expression> {
        let text = item.scalar()?;
        let expression = reported(Expression::of_condition(&text), &text, item)?;
        self.check(&expression, &text, item);
        Some(expression)
    }

    pub fn template(&mut self, item: Item<'_>) -> Option<Template> {
        let text = item.scalar()?;
        let template = reported(Template::parse(&text), &text, item)?;
        for (_, expression) in template.holes() {
            self.check(expression, &text, item);
        }
        Some(template)
    }

    pub fn table(&mut self, item: Item<'_>) -> Structure {
        Structure::Table(
            item.entries()
                .map(|entry| (entry.key.to_owned(), self.structure(entry)))
                .collect(),
        )
    }

    fn structure(&mut self, item: Item<'_>) -> Structure {
        match &item.node.value {
            Value::Text(_) => self.template(item).map(Structure::Text).unwrap_or_default(),
            Value::List(_) => {
                Structure::List(item.each().map(|item| self.structure(item)).collect())
            }
            Value::Table(_) => self.table(item),
            Value::Literal(text) => Structure::Fixed(
                serde_json::from_str(text).unwrap_or_else(|_| text.as_str().into()),
            ),
            Value::Integer(_) | Value::Flag(_) => Structure::Fixed(item.json()),
        }
    }

    pub fn variables(&mut self, table: Option<Item<'_>>) -> Arc<Variables> {
        let variable = |item: Item<'_>| {
            if !is_variable_name(item.key) {
                item.key_error(
                    format!("`{}` is not a variable's name", item.key),
                    VARIABLE_NAME_HELP,
                );
            } else if self.secrets.iter().any(|secret| secret == item.key) {
                item.key_error(
                    format!("`{}` is a secret here", item.key),
                    "the secret is already a variable; remove this one",
                );
            }
            Some((item.key.to_owned(), self.template(item)?))
        };
        Arc::new(
            table
                .into_iter()
                .flat_map(Item::entries)
                .filter_map(variable)
                .collect(),
        )
    }

    fn check(&mut self, expression: &Expression, text: &str, item: Item<'_>) {
        for reference in expression.references() {
            if item.problems.is_full() {
                return;
            }
            self.take_note(reference, |span| item.span_within(text, span));
            if let Some((span, message, help)) = self.fault_in(reference) {
                item.problems
                    .error(&item.span_within(text, span), message, help);
            }
        }
    }

    fn take_note(&mut self, reference: &Reference, locate: impl Fn(&Span) -> Span) {
        let context = reference.name(0).map(|(name, _)| name);
        self.contexts_read.extend(
            Contexts::NAMES
                .into_iter()
                .filter(|known| Some(*known) == context),
        );
        // The payload holds the inputs too.
        let input_at = match [0, 1].map(|depth| reference.name(depth).map(|(name, _)| name)) {
            [Some("inputs" | "vars"), _] => Some(1),
            [Some("trigger"), Some("payload") | None] => Some(2),
            _ => None,
        };
        match input_at.map(|depth| reference.name(depth)) {
            Some(Some((name, _))) => self.inputs_read.extend([name.to_owned()]),
            Some(None) => self
                .inputs_read
                .extend(self.defaults.inputs.0.keys().cloned()),
            None => {}
        }
        match (reference.name(0), reference.name(1)) {
            (Some(("needs", _)), Some((name, span))) => self
                .mentions
                .push((Mention::Result(name.to_owned()), locate(span))),
            (Some(("vars", _)), Some((name, span))) => self
                .mentions
                .push((Mention::Variable(name.to_owned()), locate(span))),
            (Some(("failure", span)), _) if !self.knows_failure => {
                self.mentions.push((Mention::Failure, locate(span)))
            }
            _ => {}
        }
    }

    /// Where it is wrong, what is wrong, and what to do.
    fn fault_in<'r>(&self, reference: &'r Reference) -> Option<(&'r Span, String, String)> {
        let (context, span) = reference.name(0)?;
        let unknown = |depth: usize, what: &str, known: Vec<&str>, otherwise: &str| {
            let (name, span) = reference
                .name(depth)
                .filter(|(name, _)| !known.contains(name))?;
            let help = if known.is_empty() {
                otherwise.to_owned()
            } else {
                suggestion(name, known.into_iter(), "there are")
            };
            Some((span, format!("there is no {what} `{name}`"), help))
        };
        fn names<'n>(names: impl IntoIterator<Item = &'n String>) -> Vec<&'n str> {
            names.into_iter().map(String::as_str).collect()
        }
        match context {
            "secrets" => Some((
                span,
                "expressions cannot read secrets".to_owned(),
                "list it in `secrets`, and use it as a variable: $NAME".to_owned(),
            )),
            "matrix" | "needs" | "steps" | "failure" | "vars" if !self.is_in_job => Some((
                span,
                format!("`{context}` is known only in a job"),
                "move this into the job's table".to_owned(),
            )),
            "env" => match reference.name(1)? {
                (name, span) if self.secrets.iter().any(|secret| secret == name) => Some((
                    span,
                    "expressions cannot read secrets".to_owned(),
                    format!("use it as a variable: ${name}"),
                )),
                (name, _)
                    if names_variable(&self.passed, name)
                        || self.env.iter().any(|table| table.contains_key(name)) =>
                {
                    None
                }
                _ => {
                    let declared = self
                        .env
                        .iter()
                        .flat_map(|table| table.keys())
                        .chain(&self.defaults.inherited);
                    unknown(
                        1,
                        "variable",
                        names(declared),
                        "set it in an outer `env`, or ask for yours with `allow.env`",
                    )
                }
            },
            "inputs" => unknown(
                1,
                "input",
                names(self.defaults.inputs.0.keys()),
                "declare it under [inputs]",
            ),
            "matrix" => unknown(
                1,
                "matrix value",
                names(self.matrix),
                "give the job a `matrix`",
            ),
            "trigger" => unknown(
                1,
                "trigger field",
                vec![
                    "type", "event", "actor", "payload", "args", "ref", "commit", "stranger",
                ],
                "",
            ),
            "vars" => None,
            "git" => unknown(1, "field of `git` named", OF_GIT.to_vec(), ""),
            "host" => unknown(1, "field of `host` named", vec!["os", "arch"], ""),
            "failure" => unknown(
                1,
                "failure field",
                vec!["job", "jobs", "step", "reason"],
                "",
            ),
            "needs" => unknown(
                2,
                "field of a need named",
                vec!["status", "outputs", "jobs", "failure_ignored"],
                "",
            ),
            "steps" => unknown(
                1,
                "earlier step with the id",
                names(&self.steps),
                "give an earlier step that `id`",
            )
            .or_else(|| {
                unknown(
                    2,
                    "field of a step named",
                    vec!["status", "outputs", "failure_ignored"],
                    "",
                )
            }),
            _ => {
                let help = suggestion(
                    context,
                    Contexts::NAMES.into_iter(),
                    "put text in quotes, or start with one of",
                );
                Some((span, format!("unknown name `{context}`"), help))
            }
        }
    }
}

pub fn reported<T>(parsed: Result<T, SyntaxError>, text: &str, item: Item<'_>) -> Option<T> {
    parsed
        .map_err(|error| {
            item.problems.error(
                &item.span_within(text, &error.span),
                error.message,
                error.help,
            )
        })
        .ok()
}

//! KB Labs' expressions are pinfold's, except in what they may name: any job's steps, any of the
//! user's variables, and secrets.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::formats::foreign::script::literal;
use crate::formats::foreign::table::Table;
use crate::formats::node::{Fields, Item, Node, Value};
use crate::policy::{names_variable, variables_passed_to};
use crate::workflow::{Expression, Span, Template};

/// Which jobs have a step with each id, and which ids are read from another job.
#[derive(Default)]
pub struct StepOwners<'a> {
    jobs: HashMap<String, Vec<&'a str>>,
    read_elsewhere: HashSet<String>,
}

fn visit<'n>(node: &'n Node, key: &str, found: &mut impl FnMut(&str, &'n str)) {
    match &node.value {
        Value::Text(text) => found(key, text),
        Value::List(nodes) => nodes.iter().for_each(|node| visit(node, key, found)),
        Value::Table(entries) => entries
            .iter()
            .for_each(|entry| visit(&entry.node, &entry.key, found)),
        _ => {}
    }
}

/// With the place of each in `text`. A fault is left for pinfold's own reader to report.
fn expressions_in(text: &str, is_condition: bool) -> Vec<(Span, Expression)> {
    match is_condition {
        true => Vec::from_iter(
            Expression::of_condition(text)
                .ok()
                .map(|expression| (0..text.len(), expression)),
        ),
        false => Template::parse(text)
            .map(|template| template.holes().to_vec())
            .unwrap_or_default(),
    }
}

impl<'a> StepOwners<'a> {
    pub fn among(jobs: &[Item<'a>]) -> Self {
        let mut owners = Self::default();
        for job in jobs {
            let hooks = job
                .node
                .get("hooks")
                .into_iter()
                .flat_map(Node::entries)
                .map(|entry| &entry.node);
            let steps = hooks.chain(job.node.get("steps")).flat_map(Node::each);
            let own: HashSet<_> = steps.filter_map(|step| step.get("id")?.scalar()).collect();
            visit(job.node, "", &mut |key, text| {
                for (_, expression) in expressions_in(text, matches!(key, "if" | "decision")) {
                    let of_steps = expression.references().into_iter().filter(|reference| {
                        reference.name(0).is_some_and(|(name, _)| name == "steps")
                    });
                    let ids =
                        of_steps.filter_map(|reference| Some(reference.name(1)?.0.to_owned()));
                    owners
                        .read_elsewhere
                        .extend(ids.filter(|id| !own.contains(id)));
                }
            });
            own.into_iter()
                .for_each(|id| owners.jobs.entry(id).or_default().push(job.key));
        }
        owners
    }
}

/// What is known at the place that is being read, and what its job turns out to need.
#[derive(Clone)]
pub struct Names<'a> {
    owners: &'a StepOwners<'a>,
    job: &'a str,
    variables: Vec<String>,
    needs: BTreeSet<&'a str>,
    of_the_user: BTreeSet<String>,
}

impl<'a> Names<'a> {
    pub fn new(owners: &'a StepOwners<'a>) -> Self {
        Self {
            owners,
            job: "",
            variables: Vec::new(),
            needs: BTreeSet::new(),
            of_the_user: BTreeSet::new(),
        }
    }

    pub fn in_job(&self, job: &'a str) -> Self {
        Self {
            job,
            ..self.clone()
        }
    }

    pub fn is_read_elsewhere(&self, id: &str) -> bool {
        self.owners.read_elsewhere.contains(id)
    }

    pub fn mark(&self) -> usize {
        self.variables.len()
    }

    /// Forgets the variables that have been set since [`Self::mark`].
    pub fn reset_to(&mut self, mark: usize) {
        self.variables.truncate(mark);
    }

    /// The jobs whose steps it reads, and the user's variables that it reads.
    pub fn finish(self) -> (BTreeSet<&'a str>, Vec<String>) {
        (self.needs, self.of_the_user.into_iter().collect())
    }

    pub fn variables(&mut self, fields: &mut Fields<'_>, table: &mut Table) {
        self.variables_with(fields, None, table);
    }

    /// Sets `env` and `secrets`. A variable that only holds the secret of its own name is that secret.
    pub fn variables_with(
        &mut self,
        fields: &mut Fields<'_>,
        more: Option<Item<'_>>,
        table: &mut Table,
    ) {
        let (mut env, mut secrets) = (Table::at(&table.span), fields.texts("secrets"));
        let items: Vec<_> = fields
            .get("env")
            .into_iter()
            .flat_map(Item::entries)
            .collect();
        let mut names = Vec::new();
        let mut add = |item: Item<'_>| {
            let template = item
                .node
                .scalar()
                .and_then(|text| Template::parse(&text).ok());
            match template
                .as_ref()
                .and_then(Template::sole_expression)
                .and_then(secret_in)
            {
                Some(name) if name == item.key => secrets.push(name.to_owned()),
                _ => env.replace(item.key, self.value(item)),
            }
            names.push(item.key.to_owned());
        };
        items.into_iter().for_each(&mut add);
        more.into_iter().flat_map(Item::entries).for_each(add);
        self.variables.extend(names);
        table.set("env", env);
        table.set("secrets", secrets);
    }

    pub fn condition(&mut self, item: Item<'_>) -> Node {
        self.rewritten(item, |names, text| names.text(text, true, false))
    }

    pub fn script(&mut self, item: Item<'_>) -> Node {
        self.rewritten(item, |names, text| names.text(text, false, true))
    }

    pub fn value(&mut self, item: Item<'_>) -> Node {
        let mut node = self.rewritten(item, |names, text| names.text(text, false, false));
        match &mut node.value {
            Value::List(nodes) => *nodes = item.each().map(|item| self.value(item)).collect(),
            Value::Table(entries) => {
                entries
                    .iter_mut()
                    .zip(item.entries())
                    .for_each(|(entry, item)| entry.node = self.value(item));
            }
            _ => {}
        }
        node
    }

    fn rewritten(
        &mut self,
        item: Item<'_>,
        rewrite: impl FnOnce(&mut Self, &str) -> String,
    ) -> Node {
        let mut node = item.node.clone();
        if let Value::Text(text) = &mut node.value {
            *text = rewrite(self, text);
        }
        node
    }

    fn text(&mut self, text: &str, is_condition: bool, is_script: bool) -> String {
        let expressions = expressions_in(text, is_condition);
        let plain = |text: &str| {
            if is_script && !Template::is_needed_for(text) {
                literal(text)
            } else {
                text.to_owned()
            }
        };
        let (mut result, mut copied) = (String::new(), 0);
        for (span, expression) in expressions {
            result += &plain(&text[copied..span.start]);
            result += &match secret_in(&expression).filter(|_| is_script) {
                // It is a variable in any case, and so stays out of command lines.
                Some(name) => format!("${{{name}}}"),
                None => self.expression(text, &span, &expression),
            };
            copied = span.end;
        }
        result + &plain(&text[copied..])
    }

    /// The part of `text` at `span`, with other jobs' steps read through `needs`.
    fn expression(&mut self, text: &str, span: &Span, expression: &Expression) -> String {
        let mut edits = Vec::new();
        for reference in expression.references() {
            match [0, 1, 2].map(|depth| reference.name(depth)) {
                [Some(("env", _)), Some((name, _)), _]
                    if !self.variables.iter().any(|own| own == name)
                        && !names_variable(&variables_passed_to(None), name) =>
                {
                    self.of_the_user.insert(name.to_owned());
                }
                [
                    Some(("steps", start)),
                    Some((id, _)),
                    Some(("outputs", end)),
                ] => {
                    let jobs = self
                        .owners
                        .jobs
                        .get(id)
                        .filter(|jobs| !jobs.contains(&self.job));
                    if let Some(job) = jobs
                        .and_then(|jobs| jobs.last())
                        .filter(|_| text[end.clone()] == *"outputs")
                    {
                        self.needs.insert(job);
                        edits.push((
                            start.start..end.end,
                            format!("needs['{}'].outputs['{id}']", job.replace('\'', "''")),
                        ));
                    }
                }
                _ => {}
            }
        }
        edits.sort_by_key(|(place, _)| place.start);
        let (mut result, mut copied) = (String::new(), span.start);
        for (place, new) in edits {
            result.extend([&text[copied..place.start], &new]);
            copied = place.end;
        }
        result + &text[copied..span.end]
    }
}

/// The name, if the expression is `secrets.NAME` and nothing else.
fn secret_in(expression: &Expression) -> Option<&str> {
    expression
        .source()
        .trim()
        .strip_prefix("secrets.")
        .filter(|name| crate::formats::is_variable_name(name))
}

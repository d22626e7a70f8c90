//! Expressions: the value of an `if`, and `${{ … }}` in text.

mod evaluate;
mod parse;
mod template;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde_json::Value;

use super::Span;

pub use evaluate::{Contexts, text_of, weight_of};
pub use template::{Structure, Template};

#[derive(Clone, Debug)]
pub struct Expression {
    source: Arc<str>,
    term: Arc<Term>,
}

/// Its span is in the text that was parsed.
#[derive(Debug)]
pub struct SyntaxError {
    pub span: Span,
    pub message: String,
    pub help: String,
}

/// A chain of operators is one list, so that only nesting, which is limited, makes the tree deep.
#[derive(Debug)]
enum Term {
    Literal(Value),
    Reference(Reference),
    Not(Box<Term>),
    All(Vec<Term>),
    Any(Vec<Term>),
    Test(Test, Box<[Term; 2]>),
}

#[derive(Clone, Copy, Debug)]
enum Test {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Contains,
    StartsWith,
    EndsWith,
}

/// A path into a context, such as `needs.build.outputs['a b']`.
#[derive(Debug)]
pub struct Reference {
    /// The first is the context's name.
    keys: Vec<(Term, Span)>,
}

impl Reference {
    /// The key at `depth`, unless there is none or it is computed.
    pub fn name(&self, depth: usize) -> Option<(&str, &Span)> {
        match self.keys.get(depth)? {
            (Term::Literal(Value::String(name)), span) => Some((name, span)),
            _ => None,
        }
    }
}

/// As it was written.
impl serde::Serialize for Expression {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.source)
    }
}

impl Expression {
    /// The value of an `if`, where `${{ }}` around it is optional.
    pub fn of_condition(text: &str) -> Result<Self, SyntaxError> {
        let start = text.len() - text.trim_start().len();
        if !text[start..].starts_with(template::OPENING) {
            return parse::whole(text);
        }
        let (expression, end) = parse::enclosed(text, start + template::OPENING.len())?;
        if text[end..].trim().is_empty() {
            return Ok(expression);
        }
        Err(SyntaxError {
            span: end..text.len(),
            message: "a condition is one expression, and this text is outside it".to_owned(),
            help: "remove the `${{` and `}}`".to_owned(),
        })
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn references(&self) -> Vec<&Reference> {
        let (mut found, mut unvisited) = (Vec::new(), vec![&*self.term]);
        while let Some(term) = unvisited.pop() {
            match term {
                Term::Literal(_) => {}
                Term::Reference(reference) => {
                    found.push(reference);
                    unvisited.extend(reference.keys.iter().map(|(key, _)| key));
                }
                Term::Not(inner) => unvisited.push(inner),
                Term::All(terms) | Term::Any(terms) => unvisited.extend(terms),
                Term::Test(_, pair) => unvisited.extend(pair.iter()),
            }
        }
        found
    }

    pub fn mentions(&self, context: &str) -> bool {
        let is_it =
            |reference: &&Reference| reference.name(0).is_some_and(|(name, _)| name == context);
        self.references().iter().any(is_it)
    }
}

//! Text and structured values with expressions in them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::Value;

use super::{Expression, SyntaxError, parse};
use crate::workflow::Span;

pub(super) const OPENING: &str = "${{";

#[derive(Clone, Debug)]
pub struct Template {
    source: Arc<str>,
    /// Each span runs from `${{` to `}}`.
    holes: Vec<(Span, Expression)>,
}

impl Template {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let (mut template, mut at) = (Self::literal(text), 0);
        while let Some(start) = text[at..].find(OPENING).map(|distance| at + distance) {
            let (expression, end) = parse::enclosed(text, start + OPENING.len())?;
            template.holes.push((start..end, expression));
            at = end;
        }
        Ok(template)
    }

    /// Text in which nothing is an expression.
    pub fn literal(text: &str) -> Self {
        Self {
            source: text.into(),
            holes: Vec::new(),
        }
    }

    pub fn is_needed_for(text: &str) -> bool {
        text.contains(OPENING)
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn holes(&self) -> &[(Span, Expression)] {
        &self.holes
    }

    pub fn sole_expression(&self) -> Option<&Expression> {
        match self.holes.as_slice() {
            [(span, expression)] if span.len() == self.source.len() => Some(expression),
            _ => None,
        }
    }
}

/// As it was written.
impl Serialize for Template {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.source)
    }
}

/// The value of `with`.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Structure {
    Fixed(Value),
    Text(Template),
    List(Vec<Structure>),
    Table(BTreeMap<String, Structure>),
}

impl Default for Structure {
    fn default() -> Self {
        Self::Table(BTreeMap::new())
    }
}

impl Structure {
    /// As they were written.
    pub fn texts(&self) -> Vec<&str> {
        match self {
            Self::Fixed(_) => Vec::new(),
            Self::Text(template) => vec![template.source()],
            Self::List(items) => items.iter().flat_map(Self::texts).collect(),
            Self::Table(entries) => entries.values().flat_map(Self::texts).collect(),
        }
    }

    pub fn is_fixed(&self) -> bool {
        match self {
            Self::Fixed(_) => true,
            Self::Text(template) => template.holes.is_empty(),
            Self::List(items) => items.iter().all(Self::is_fixed),
            Self::Table(entries) => entries.values().all(Self::is_fixed),
        }
    }
}

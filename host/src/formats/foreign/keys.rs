//! Reads keys as other tools do, and warns of each that pinfold does not honour.

use super::table::text_node;
use crate::formats::node::{Fields, Item, Node, suggestion};

impl<'a> Item<'a> {
    pub(super) fn warn(self, message: impl Into<String>, help: impl Into<String>) {
        self.problems.warning(self.key_span, message, help);
    }

    pub(super) fn has_no_effect(self, why: &str) {
        self.warn(format!("pinfold does not honour `{}`", self.key), why);
    }

    /// As [`Item::fields`], except that an unknown key is only a warning.
    pub(super) fn keys<T>(self, read: impl FnOnce(&mut Fields<'a>) -> T) -> T {
        self.fields_or(read, |item, known| item.is_unknown(known))
    }

    pub(super) fn is_unknown(self, known: &[&str]) {
        if self.problems.takes_warnings() {
            let help = suggestion(self.key, known.iter().copied(), "the keys here include");
            self.warn(
                format!("unknown key `{}`, which has no effect", self.key),
                help,
            );
        }
    }

    /// True or false, in any of YAML's spellings.
    pub(super) fn as_switch(self) -> Option<bool> {
        match self.node.scalar()?.to_lowercase().as_str() {
            "true" | "yes" | "on" => Some(true),
            "false" | "no" | "off" => Some(false),
            _ => None,
        }
    }

    pub(super) fn switch(self) -> Option<bool> {
        self.as_switch().or_else(|| self.flag())
    }

    pub(super) fn integer(self) -> Option<i64> {
        let number = self.scalar()?.parse().ok();
        if number.is_none() {
            self.error(
                format!("`{}` takes a whole number", self.key),
                "write one, such as 2",
            );
        }
        number
    }

    /// As text in which nothing is an expression, even if it reads as a number.
    pub(super) fn literal(self) -> Option<Node> {
        Some(text_node(&self.scalar()?, &self.node.span))
    }
}

impl Fields<'_> {
    /// Nothing for empty text.
    pub(super) fn text(&mut self, key: &'static str) -> Option<String> {
        self.get(key)?.scalar().filter(|text| !text.is_empty())
    }

    pub(super) fn texts(&mut self, key: &'static str) -> Vec<String> {
        self.each(key).filter_map(Item::scalar).collect()
    }

    pub(super) fn literal(&mut self, key: &'static str) -> Option<Node> {
        self.get(key)?.literal()
    }

    pub(super) fn literals(&mut self, key: &'static str) -> Vec<Node> {
        self.each(key).filter_map(Item::literal).collect()
    }

    pub(super) fn switch(&mut self, key: &'static str) -> Option<bool> {
        self.get(key)?.switch()
    }

    pub(super) fn is_on(&mut self, key: &'static str) -> bool {
        self.switch(key).unwrap_or(false)
    }

    pub(super) fn pass_over(&mut self, keys: &[&'static str], why: &str) {
        keys.iter()
            .filter_map(|key| self.get(key))
            .for_each(|item| item.has_no_effect(why));
    }

    /// For a key whose `false` is what pinfold does anyway.
    pub(super) fn pass_over_if_on(&mut self, key: &'static str, why: &str) {
        self.get(key)
            .filter(|item| item.switch() == Some(true))
            .inspect(|item| item.has_no_effect(why));
    }
}

pub const OWN_DISPLAY: &str = "pinfold shows runs in its own way";
pub const NO_TERMINAL: &str = "a job never gets the terminal, which it could use against you";
pub const OTHER_VERSION: &str = "that is a version of the other tool";

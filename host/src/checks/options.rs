//! Reads a job's `with` table: keys named like long flags, and `args` as on a command line.

use std::fmt;

use serde_json::{Map, Value};

/// The key that holds command-line words.
const ARGS: &str = "args";

/// Why a `with` table was refused.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum OptionError {
    /// The check has no such key.
    UnknownKey {
        /// The key as written.
        key: String,
        /// Every key that the check takes.
        valid: Vec<&'static str>,
    },
    /// A word in `args` is none of the check's flags.
    UnknownArgument {
        /// The word as written, up to any `=`.
        argument: String,
        /// Every long flag that the check takes, with its dashes.
        valid: Vec<String>,
    },
    /// An option is missing, or has a value that the check cannot use.
    Invalid {
        /// The option's key, even if it was given in `args`.
        key: &'static str,
        /// The rest of a sentence that starts with the key.
        reason: String,
    },
}

impl OptionError {
    pub(crate) fn invalid(key: &'static str, reason: impl Into<String>) -> Self {
        Self::Invalid {
            key,
            reason: reason.into(),
        }
    }
}

impl fmt::Display for OptionError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::UnknownKey { key, valid } => {
                write!(
                    f,
                    "unknown option `{key}`; the keys are: {}",
                    valid.join(", ")
                )
            }
            Self::UnknownArgument { argument, valid } if valid.is_empty() => {
                write!(
                    f,
                    "unknown argument `{argument}` in `args`; this check takes none"
                )
            }
            Self::UnknownArgument { argument, valid } => {
                write!(
                    f,
                    "unknown argument `{argument}` in `args`; the flags are: {}",
                    valid.join(", ")
                )
            }
            Self::Invalid { key, reason } => write!(f, "`{key}` {reason}"),
        }
    }
}

impl std::error::Error for OptionError {}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Flag,
    /// One value; the last one given counts.
    Single,
    /// Any number of values.
    List,
}

/// One option of a check.
#[derive(Clone, Copy)]
pub(crate) struct Spec {
    key: &'static str,
    alias: Option<&'static str>,
    short: Option<char>,
    kind: Kind,
}

impl Spec {
    pub const fn flag(key: &'static str) -> Self {
        Self {
            key,
            alias: None,
            short: None,
            kind: Kind::Flag,
        }
    }

    pub const fn single(key: &'static str) -> Self {
        Self {
            kind: Kind::Single,
            ..Self::flag(key)
        }
    }

    pub const fn list(key: &'static str) -> Self {
        Self {
            kind: Kind::List,
            ..Self::flag(key)
        }
    }

    pub const fn alias(self, alias: &'static str) -> Self {
        Self {
            alias: Some(alias),
            ..self
        }
    }

    pub const fn short(self, short: char) -> Self {
        Self {
            short: Some(short),
            ..self
        }
    }

    fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        [self.key].into_iter().chain(self.alias)
    }
}

/// Every key that `specs` allow in a `with` table.
pub(crate) fn keys(specs: &[Spec]) -> Vec<&'static str> {
    specs.iter().flat_map(Spec::names).chain([ARGS]).collect()
}

/// The options that a job gave: first those in `args`, then the keys, which therefore win.
#[derive(Default)]
pub(crate) struct Options {
    flags: Vec<(&'static str, bool)>,
    values: Vec<(&'static str, String)>,
}

impl Options {
    pub fn parse(specs: &[Spec], with: &Map<String, Value>) -> Result<Self, OptionError> {
        let mut options = Self::default();
        if let Some(args) = with.get(ARGS) {
            options.add_arguments(specs, &words(ARGS, args)?)?;
        }
        for (key, value) in with.iter().filter(|(key, _)| *key != ARGS) {
            let spec = specs
                .iter()
                .find(|spec| spec.names().any(|name| name == key));
            let spec = spec.ok_or_else(|| OptionError::UnknownKey {
                key: key.clone(),
                valid: keys(specs),
            })?;
            options.add_key(spec, value)?;
        }
        Ok(options)
    }

    /// Whether the flag is on, if it was given at all.
    pub fn choice(&self, key: &str) -> Option<bool> {
        self.flags
            .iter()
            .rfind(|(given, _)| *given == key)
            .map(|(_, on)| *on)
    }

    pub fn flag(&self, key: &str) -> bool {
        self.choice(key).unwrap_or(false)
    }

    pub fn single(&self, key: &'static str) -> Option<&str> {
        self.list(key).last()
    }

    pub fn required(&self, key: &'static str) -> Result<&str, OptionError> {
        self.single(key)
            .ok_or_else(|| OptionError::invalid(key, "is required"))
    }

    pub fn list(&self, key: &'static str) -> impl Iterator<Item = &str> {
        self.values
            .iter()
            .filter(move |(given, _)| *given == key)
            .map(|(_, value)| value.as_str())
    }

    /// A list whose values may each hold several items between commas.
    pub fn comma_list(&self, key: &'static str) -> Vec<String> {
        self.list(key)
            .flat_map(|value| value.split(','))
            .map(str::to_owned)
            .collect()
    }

    fn add_key(&mut self, spec: &Spec, value: &Value) -> Result<(), OptionError> {
        let key = spec.key;
        match spec.kind {
            Kind::Flag => {
                // An expression's result arrives as a string.
                let on = value.as_bool().or_else(|| value.as_str()?.parse().ok());
                self.flags.push((
                    key,
                    on.ok_or_else(|| OptionError::invalid(key, "must be true or false"))?,
                ));
            }
            Kind::Single => {
                let value = word(value)
                    .ok_or_else(|| OptionError::invalid(key, "must be a string or a number"))?;
                self.values.push((key, value));
            }
            Kind::List => self
                .values
                .extend(words(key, value)?.into_iter().map(|word| (key, word))),
        }
        Ok(())
    }

    /// Takes the spellings of Python's argparse: `--key=value`, `--key value`, `-kvalue`,
    /// `-k=value`, `-k value`, and any prefix that fits only one long flag.
    fn add_arguments(&mut self, specs: &[Spec], words: &[String]) -> Result<(), OptionError> {
        let mut words = words.iter().map(String::as_str);
        while let Some(word) = words.next() {
            // Configs end their flags with this so that no file name is taken for one.
            if word == "--" {
                continue;
            }
            let (spec, attached) =
                find_flag(specs, word).ok_or_else(|| OptionError::UnknownArgument {
                    argument: word.split('=').next().unwrap_or(word).to_owned(),
                    valid: specs
                        .iter()
                        .flat_map(Spec::names)
                        .map(|name| format!("--{name}"))
                        .collect(),
                })?;
            match (spec.kind, attached) {
                (Kind::Flag, None) => self.flags.push((spec.key, true)),
                (Kind::Flag, Some(_)) => {
                    return Err(OptionError::invalid(spec.key, "takes no value in `args`"));
                }
                _ => {
                    let value =
                        attached.or_else(|| words.next().filter(|next| !next.starts_with("--")));
                    let value =
                        value.ok_or_else(|| OptionError::invalid(spec.key, "needs a value"))?;
                    self.values.push((spec.key, value.to_owned()));
                }
            }
        }
        Ok(())
    }
}

/// The option that a word names, and the value in the same word.
fn find_flag<'s, 'w>(specs: &'s [Spec], word: &'w str) -> Option<(&'s Spec, Option<&'w str>)> {
    let Some(long) = word.strip_prefix("--") else {
        let mut letters = word.strip_prefix('-')?.chars();
        let short = letters.next()?;
        let rest = Some(letters.as_str()).filter(|rest| !rest.is_empty());
        let spec = specs.iter().find(|spec| spec.short == Some(short))?;
        return Some((
            spec,
            rest.map(|rest| rest.strip_prefix('=').unwrap_or(rest)),
        ));
    };
    let (given, value) = long
        .split_once('=')
        .map_or((long, None), |(given, value)| (given, Some(value)));
    let exact = specs
        .iter()
        .find(|spec| spec.names().any(|name| name == given));
    let mut prefixed = specs
        .iter()
        .filter(|spec| spec.names().any(|name| name.starts_with(given)));
    let spec = exact.or_else(|| prefixed.next().filter(|_| prefixed.next().is_none()))?;
    Some((spec, value))
}

fn word(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

fn words(key: &'static str, value: &Value) -> Result<Vec<String>, OptionError> {
    let items = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    let words: Option<_> = items.iter().map(word).collect();
    words.ok_or_else(|| OptionError::invalid(key, "must be a string or a list of strings"))
}

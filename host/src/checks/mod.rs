//! pinfold's built-in checks, under the ids and options of pre-commit-hooks.
//!
//! The same code is in the WASI guest (`host/guests/checks`) and runs inside the host, so it keeps no mutable
//! global state, never changes directory or exits, and bounds its work on hostile files.
//!
//! A caller goes through four steps:
//!
//! 1. [`lookup`] an id, and [`Builtin::configure`] it with a job's `with` table.
//! 2. Select files by [`Check::scope`] and [`Check::applies_to`].
//! 3. Gather the [`Facts`] that [`Check::needs`] lists.
//! 4. [`Check::run`] it.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod catalog;
mod check;
mod encoding;
mod facts;
mod finding;
mod options;
mod pattern;
mod rule;
mod rules;
mod stack;
mod tags;
mod text;
mod tree;

pub use catalog::{Builtin, LookupError, builtins, lookup};
pub use check::{Check, Scope};
pub use facts::{Fact, Facts, Mode};
pub use finding::Outcome;
pub use options::OptionError;
pub use pattern::NamePattern;
pub use rule::{Basis, Request};
pub use tags::{FileType, HEAD_LENGTH, known_tags};

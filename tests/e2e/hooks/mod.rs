//! Hooks, as the real git fires them.

mod budget;
mod builtins;
mod commit;
mod conditions;
mod events;
mod fixers;
mod install;
mod push;
mod repositories;
mod safety;
mod trust;

/// A job that fails on the word, in a sandbox or outside.
const FORBID: &str = "files = '*.txt'\nrun = '! grep -H forbidden {files}'";

/// Each place that treats a commit's files in its own way.
const PLACES: [&str; 3] = ["", "isolation = 'relaxed'", "runs-on = 'local'"];

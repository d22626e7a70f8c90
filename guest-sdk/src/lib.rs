#![doc = include_str!("../README.md")]
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod entry;
mod error;
mod finding;
mod handler;
mod host;
pub mod http;
mod input;
mod job;
mod manifest;
mod need;
#[cfg(not(target_family = "wasm"))]
pub mod testing;
pub mod tool;

pub use entry::run;
pub use error::{Error, Result};
pub use finding::{Finding, Level};
pub use handler::Handler;
pub use input::Input;
pub use job::{Job, literal};
pub use need::Need;
pub use serde_json::{Value, json};

/// Makes a function a handler, and adds it to the plugin's manifest.
///
/// The function takes a [`&Job`](Job), its [input](trait@Input), both in that order, or neither. It
/// returns a `Result` whose error converts to `Box<dyn Error>`, as `String` and `anyhow::Error` do. The
/// fields of what it returns are the job's outputs. A value with no fields is the output `value`.
///
/// | argument | |
/// |---|---|
/// | `name = "…"` | by default the function's, with `-` for `_` |
/// | `wants(…)` | `isolation = "…"`, and the lists `tools`, `net`, `secrets`, `env`, `read` and `write` |
///
/// Wanting is not getting: pinfold only warns of a job that lacks something wanted. The first
/// paragraph of the doc comment is the description. Handlers belong in the crate that has [`main!`].
///
/// ```
/// use pinfold_guest::tool::Command;
/// use pinfold_guest::{Job, Result, handler};
///
/// /// Names the current commit.
/// #[handler(name = "head", wants(tools = ["git"]))]
/// fn current_commit(job: &Job) -> Result<String> {
///     let output = job.run(Command::new("git").args(["rev-parse", "HEAD"]))?;
///     Ok(output.require_success()?.text().trim().to_owned())
/// }
/// ```
///
/// `with` is a table, so the input is a struct or a map:
///
/// ```compile_fail,E0080
/// #[pinfold_guest::handler]
/// fn double(number: u32) -> pinfold_guest::Result<u32> {
///     Ok(number * 2)
/// }
/// ```
pub use pinfold_guest_macros::handler;

/// Describes a type in the manifest, as serde reads it.
///
/// Doc comments become descriptions, and serde's attributes are followed. A key that no field takes
/// is refused even without `deny_unknown_fields`. These take any value, which serde then judges when
/// the job starts: an enum with data, a field with `deserialize_with` or `with`, and a field marked
/// `#[input(any)]`. Put that mark on a foreign type, and on a field that makes its type recursive.
///
/// ```
/// use pinfold_guest::Input;
/// use serde::Deserialize;
///
/// #[derive(Deserialize, Input)]
/// #[serde(rename_all = "kebab-case")]
/// struct Options {
///     /// Where to deploy.
///     stage: Stage,
///     #[serde(default)]
///     dry_run: bool,
///     #[input(any)]
///     address: Option<std::net::IpAddr>,
/// }
///
/// #[derive(Deserialize, Input)]
/// #[serde(rename_all = "lowercase")]
/// enum Stage {
///     Staging,
///     Production,
/// }
/// ```
pub use pinfold_guest_macros::Input;

/// For the macros, and free to change.
#[doc(hidden)]
pub mod __private {
    pub use crate::entry::{dispatch, register};
    pub use crate::handler::call;
    pub use crate::input::{Field, Schema};
    pub use crate::manifest::Piece;
}

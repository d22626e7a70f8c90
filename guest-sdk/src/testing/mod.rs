//! Runs handlers natively, under plain `cargo test`.
//!
//! A [`Case`] puts its files in a temporary directory, and calls the handler through the same input
//! and output files as pinfold does. It is no sandbox: only what goes through the [`Job`](crate::Job)
//! is redirected. `pinfold plugin test` runs the real one.
//!
//! ```
//! use pinfold_guest::testing::Case;
//! use pinfold_guest::{Job, Result, handler};
//!
//! #[handler]
//! fn shout(job: &Job) -> Result<usize> {
//!     for path in job.files() {
//!         job.write(path, job.read_to_string(path)?.to_uppercase())?;
//!     }
//!     Ok(job.files().len())
//! }
//!
//! let outcome = Case::new().file("a.txt", "quiet").run(shout);
//! assert!(outcome.passed);
//! assert_eq!(outcome.text("a.txt"), "QUIET");
//! assert_eq!(outcome.outputs["value"], 1);
//!
//! let outcome = Case::new().file("a.txt", "quiet").strict().run(shout);
//! assert!(outcome.error.unwrap().starts_with("cannot write a.txt"));
//! ```

mod case;
mod directory;
mod keys;
mod outcome;

pub use case::Case;
pub use outcome::Outcome;

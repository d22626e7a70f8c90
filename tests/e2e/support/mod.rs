//! A throwaway user with a throwaway repository, and the means to check what pinfold does there.

pub mod browser;
mod hooks;
mod postgres;
mod process;
mod project;
mod random;
mod registry;
mod report;
mod server;
mod terminal;
pub mod tools;

pub use postgres::{PASSWORD, Postgres};
pub use process::{Finished, Started, is_alive, spin_until, wait_until};
pub use project::Project;
pub use random::Random;
pub use registry::Registry;
pub use report::{Job, Report};
pub use server::{Server, serve};
pub use terminal::Terminal;

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}

#[track_caller]
pub fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "did not expect {part:?} in:\n{text}");
}

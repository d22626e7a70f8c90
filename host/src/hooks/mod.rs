//! The shims that make git call pinfold, and the hooks that were there before them.

mod chain;
mod install;
mod push;
mod shim;

pub use chain::run_earlier_hook;
pub use install::{Installation, Site};
pub use push::pushed_commits;

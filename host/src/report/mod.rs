//! What the user reads. Text from a repository is made inert before it gets any styling.

mod console;
mod export;
pub mod findings;
mod live;
mod plain;
pub mod plan;
pub mod plugin;
pub mod problems;
mod statistics;
pub mod summary;
mod transfer;
pub mod trust;

use std::sync::Arc;

pub use console::Console;
pub use export::Format;
pub use plain::{Quiet, Transcript, Unseen};
pub use statistics::Statistics;
pub use transfer::Transfer;

use crate::record::{Observer, RunId};

/// Whose output a terminal shows. A pipe gets everyone's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verbosity {
    Failures,
    Everything,
}

pub fn observer(console: Console, run: &RunId, verbosity: Verbosity) -> Arc<dyn Observer> {
    if console.is_terminal() {
        Arc::new(live::Live::new(console, run.clone(), verbosity))
    } else {
        Arc::new(plain::Plain::new(console))
    }
}

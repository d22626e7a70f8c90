//! The built-in checks, which are among the host's source, as a library for the guest and for tests.

use pinfold_guest as sdk;

#[path = "../../../src/checks/mod.rs"]
mod checks;

pub use checks::*;

//! Other repositories' hooks, and the environments that they run in.
//!
//! Only `pinfold fetch` clones and builds. Reading a workflow only looks at what is there.

mod build;
mod cache;
mod index;
mod pins;
mod shelf;

pub use build::Builder;
pub use cache::{Cache, Slot};
pub use index::InstallSettings;
pub use pins::Pins;
pub use shelf::{Fetched, MANIFEST, Shelf};

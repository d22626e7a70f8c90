//! Views, the private copies of a repository that jobs work in, and the way back to the work tree.
//!
//! A job's changes go: `mirror` finds them, `triage` sorts them by write scope, `guard` refuses the
//! protected ones, `journal` saves the old bytes, and `apply` writes. Every path is opened through
//! `tree`, which follows no symlink.

mod apply;
mod blobs;
mod content;
mod guard;
mod journal;
mod lane;
mod leftovers;
mod merge_bases;
mod mirror;
mod tree;
mod triage;
mod version;
mod walk;
mod workspace;

pub use apply::{Undone, undo};
pub use content::Content;
pub use journal::Journal;
pub use lane::Scratch;
pub use leftovers::Handed;
pub use tree::{Spelling, Tree};
pub use triage::Scope;
pub use walk::disk_usage;
pub use workspace::{Settlement, Tenancy, Tenant, Workspace};

//! Views, the private copies of a repository that jobs work in, and the way back to the work tree.
//!
//! A job's changes go: `mirror` finds them, `triage` sorts them by write scope, `guard` refuses the
//! protected ones, `journal` saves the old bytes, and `apply` writes. Every path is opened through
//! `tree`, which follows no symlink.

mod apply;
mod artifacts;
mod blobs;
mod cleanliness;
mod content;
mod dependencies;
mod depot;
mod diff;
mod forget;
mod git_files;
mod guard;
mod in_place;
mod journal;
mod lane;
mod leftovers;
mod listing;
mod merge_bases;
mod mirror;
mod named;
mod objects;
mod private_git;
mod reader;
mod revision;
mod settle;
mod stage;
mod tree;
mod triage;
mod verdicts;
mod version;
mod waiting;
mod walk;
mod workspace;

pub use apply::{Undone, undo, undo_attempts};
pub use artifacts::{Bundle, Producer, remove_artifacts_but};
pub use content::{Content, Untracked};
pub use dependencies::{Dependency, find_dependencies};
pub use depot::Depot;
pub use diff::of_texts as diff_of_texts;
pub use forget::{forget, remove_idle_slots};
pub use git_files::GitFiles;
pub use in_place::Snapshot;
pub use journal::{AttemptId, Journal};
pub use lane::{Extent, Scratch};
pub use listing::Listing;
pub use reader::{Item, Reader};
pub use revision::Revision;
pub use settle::{Delivery, Settlement, Terms};
pub use tree::{Spelling, Tree};
pub use triage::Scope;
pub use verdicts::{CheckKey, Verdicts};
pub use waiting::{Applied, apply_waiting, preview_waiting};
pub use walk::{disk_usage, remove_tree};
pub use workspace::{Tenancy, Tenant, Workspace};

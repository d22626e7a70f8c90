//! pinfold runs a repository's hooks and jobs in WebAssembly sandboxes.
//!
//! The product is the `pinfold` command. This library only carries it and offers no other API.

#![deny(unsafe_code)]

mod cli;
mod cluster;
mod config;
mod digest;
mod dirs;
mod execute;
mod formats;
mod git;
mod hooks;
mod launch;
mod packages;
mod picture;
mod plan;
mod plugin;
mod policy;
mod record;
mod repo_path;
mod report;
#[allow(unsafe_code)]
mod sandbox;
mod schedule;
mod secrets;
mod server;
mod signals;
mod store;
mod sync;
mod text;
mod trust;
mod units;
mod view;
mod workflow;

pub use cli::main;

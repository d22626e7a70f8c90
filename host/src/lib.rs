//! pinfold runs a repository's hooks and jobs in WebAssembly sandboxes.
//!
//! The product is the `pinfold` command. This library only carries it and offers no other API.

#![deny(unsafe_code)]

mod authoring;
#[allow(dead_code, unused_imports, reason = "the guest uses the rest")]
mod checks;
mod cli;
mod cluster;
mod config;
mod digest;
mod dirs;
mod execute;
mod formats;
#[cfg(test)]
mod fuzz;
mod git;
mod hooks;
mod launch;
mod network;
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
#[allow(
    dead_code,
    reason = "the checks report as any plugin does, and use part of it"
)]
#[path = "../sdk/src/finding.rs"]
mod sdk;
mod secrets;
mod server;
mod signals;
mod store;
mod sync;
mod text;
mod tls;
mod trust;
mod units;
mod view;
mod workflow;

pub use cli::main;

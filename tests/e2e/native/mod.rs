//! Native tools under confinement, through the real binary. Every probe aims at a file, process,
//! terminal or server that its own test sets up.

mod files;
mod hand_over;
mod launch;
mod limits;
mod network;
mod processes;
mod promises;
mod relaxed;
mod runtimes;
mod sockets;
mod toolchains;
mod tools;
mod view;
mod world;

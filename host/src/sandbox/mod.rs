//! The enforcers. They are told what a job may use, and know nothing of workflows or trust.

mod brake;
mod compile;
mod denials;
mod engine;
mod instance;
mod memory;
mod mounts;
pub mod process;
mod shell_host;
mod sockets;
mod streams;
mod wasi_overrides;

pub use brake::{Brake, Halt};
pub use compile::{COMPILE_COMMAND, compile_standard_input};
pub use denials::{Denials, Surroundings};
pub use engine::{Engine, Guest, Program};
pub use instance::{Launch, run};
pub use mounts::{Access, Mount};
pub use streams::{Input, Output, Stream};

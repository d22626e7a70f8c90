//! The enforcers. They are told what a job may use, and know nothing of workflows or trust.

mod bare;
mod brake;
mod calls;
mod compile;
mod compile_limits;
mod denials;
mod engine;
mod family;
mod http;
mod instance;
mod memory;
mod mounts;
pub mod native;
pub mod process;
mod relay;
mod shell_host;
mod shell_tools;
mod sockets;
mod streams;
mod tools;
mod wasi_overrides;

pub use bare::{BareGuest, Errand, Printed, STACK};
pub use brake::{Brake, Halt};
pub use calls::Workbench;
pub use compile::{COMPILE_COMMAND, compile_standard_input};
pub use compile_limits::CompileLimits;
pub use denials::{Denials, Surroundings};
pub use engine::{Engine, Guest, Own, Program};
pub use family::{Family, GRACE, Reach};
pub use instance::{Launch, run};
pub use mounts::{Access, Mount};
pub use relay::Relays;
pub use streams::{Input, Output, Stream};
pub use tools::{Request, ToolInput, Toolbox};

//! Text from outside: decoding it, and keeping it from driving a terminal.

mod decode;
mod escape;
mod mask;
mod rename;
mod words;

pub use decode::decode;
pub use escape::{EscapeFilter, inert, inert_lines, is_unsafe, json};
pub use mask::{Mask, Masker};
pub use rename::Renamer;
pub(crate) use words::display_as_serialized;
pub use words::{actor, count, is_true, list, nearest, shell_word};

//! The calls that the host offers this guest beyond WASI. The other side is `sandbox/shell_host.rs`.

use std::path::{Path, PathBuf};

pub mod imports {
    #[link(wasm_import_module = "pinfold_shell")]
    unsafe extern "C" {
        pub safe fn mode(path: *const u8, length: usize) -> i32;
        pub safe fn set_mode(path: *const u8, length: usize, mode: u32) -> i32;
        pub safe fn failed(attempt: u32, path: *const u8, length: usize) -> i32;
        pub unsafe fn resolve(path: *const u8, length: usize, into: *mut u8, room: usize) -> i32;

        pub safe fn has_tools() -> i32;
        /// Returns a handle, or an exit code negated, with a message of NUL-ended text in `into`.
        pub unsafe fn tool_start(
            request: *const u8,
            length: usize,
            into: *mut u8,
            room: usize,
        ) -> i32;
        /// Stream 0 gives back the input that a tool has left unread, once it has ended.
        pub unsafe fn tool_read(tool: i32, stream: u32, into: *mut u8, room: usize) -> i32;
        pub safe fn tool_write(tool: i32, bytes: *const u8, length: usize) -> i32;
        pub safe fn tool_close(tool: i32, stream: u32);
        pub safe fn tool_status(tool: i32) -> i32;
        /// Kills the tool if it still runs.
        pub safe fn tool_release(tool: i32);
        /// Returns when some tool can be read, written or has ended, and at the latest after this long.
        pub safe fn tools_wait(milliseconds: u32);
    }
}

#[derive(Clone, Copy)]
pub enum Attempt {
    Read = 0,
    Write = 1,
}

pub enum Mode {
    Bits(u32),
    /// A directory outside the sandbox that lies on the way to one inside it.
    Passage,
    /// A program outside the sandbox that the host would start.
    Tool,
    Unknown,
}

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// WASI has no permission bits, but a shell must know what is executable.
pub fn mode(path: &Path) -> Mode {
    match imports::mode(bytes(path).as_ptr(), bytes(path).len()) {
        -2 => Mode::Passage,
        -3 => Mode::Tool,
        bits => u32::try_from(bits).map_or(Mode::Unknown, Mode::Bits),
    }
}

pub fn set_mode(path: &Path, mode: u32) -> bool {
    imports::set_mode(bytes(path).as_ptr(), bytes(path).len(), mode) == 0
}

/// Tells the host of a failure, for it to explain. Returns whether the sandbox was the cause.
pub fn failed(attempt: Attempt, subject: &Path) -> bool {
    imports::failed(
        attempt as u32,
        bytes(subject).as_ptr(),
        bytes(subject).len(),
    ) != 0
}

/// Where the links in `path` lead, if that is inside the sandbox.
pub fn resolve(path: &Path) -> Option<PathBuf> {
    let mut real = vec![0; 4096];
    // SAFETY: the host writes at most `room` bytes.
    let length = unsafe {
        imports::resolve(
            bytes(path).as_ptr(),
            bytes(path).len(),
            real.as_mut_ptr(),
            real.len(),
        )
    };
    real.truncate(length.try_into().ok()?);
    String::from_utf8(real).ok().map(PathBuf::from)
}

pub fn has_tools() -> bool {
    imports::has_tools() != 0
}

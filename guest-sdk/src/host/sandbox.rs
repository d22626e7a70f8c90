//! The real host: WASI, and the imports of `pinfold_v1`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Error, http, tool};

const DONE: i32 = 0;
const DENIED: i32 = 1;

/// A result, and the three parts of the reply.
type Reply = (i32, [Vec<u8>; 3]);

#[derive(Default)]
pub struct Host(());

impl Host {
    pub fn variable(&self, name: &str) -> Option<String> {
        std::env::var(name).ok()
    }

    pub fn locate(&self, path: &Path) -> PathBuf {
        path.to_owned()
    }

    pub fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        fs::read(path)
    }

    pub fn write(&self, path: &Path, content: &[u8]) -> io::Result<()> {
        super::write_with_parents(path, content)
    }

    pub fn run(&self, command: &tool::Command) -> Result<tool::Output, Error> {
        let (head, stdout, stderr) = ask(imports::run, command, &command.stdin)?;
        let code = i32::deserialize(&head["code"]).map_err(garbled)?;
        Ok(tool::Output::new(code, stdout, stderr))
    }

    pub fn send(&self, request: &http::Request) -> Result<http::Response, Error> {
        let (head, body, _) = ask(imports::send, request, &request.body)?;
        Ok(http::Response {
            status: Deserialize::deserialize(&head["status"]).map_err(garbled)?,
            headers: Deserialize::deserialize(&head["headers"]).map_err(garbled)?,
            body,
        })
    }
}

fn ask(
    call: fn(&[u8], &[u8]) -> Reply,
    request: &impl Serialize,
    data: &[u8],
) -> Result<(Value, Vec<u8>, Vec<u8>), Error> {
    let (result, [head, first, second]) =
        call(&serde_json::to_vec(request).map_err(garbled)?, data);
    let line = || String::from_utf8_lossy(&head).into_owned();
    match result {
        DONE => Ok((
            serde_json::from_slice(&head).map_err(garbled)?,
            first,
            second,
        )),
        DENIED => Err(Error::denied(line())),
        _ => Err(Error::failed(line())),
    }
}

fn garbled(error: serde_json::Error) -> Error {
    Error::failed(format!("cannot talk to pinfold: {error}"))
}

#[cfg(not(target_env = "p2"))]
#[expect(unsafe_code, reason = "calls to the host")]
mod imports {
    use super::Reply;

    #[link(wasm_import_module = "pinfold_v1")]
    unsafe extern "C" {
        // These only read the guest's memory, and trap at an address outside it.
        safe fn tool_run(
            request: *const u8,
            length: usize,
            stdin: *const u8,
            stdin_length: usize,
        ) -> i32;
        safe fn http_send(
            request: *const u8,
            length: usize,
            body: *const u8,
            body_length: usize,
        ) -> i32;
        safe fn reply_len(part: u32) -> usize;
        fn reply_read(part: u32, into: *mut u8, room: usize) -> usize;
    }

    pub fn run(request: &[u8], stdin: &[u8]) -> Reply {
        let result = tool_run(request.as_ptr(), request.len(), stdin.as_ptr(), stdin.len());
        (result, [0, 1, 2].map(part))
    }

    pub fn send(request: &[u8], body: &[u8]) -> Reply {
        let result = http_send(request.as_ptr(), request.len(), body.as_ptr(), body.len());
        (result, [0, 1, 2].map(part))
    }

    fn part(number: u32) -> Vec<u8> {
        let mut bytes = vec![0; reply_len(number)];
        // SAFETY: the host writes no more than the room that it is told of.
        let length = unsafe { reply_read(number, bytes.as_mut_ptr(), bytes.len()) };
        bytes.truncate(length);
        bytes
    }
}

/// A component cannot import a core module's functions.
#[cfg(target_env = "p2")]
mod imports {
    pub use run as send;

    pub fn run(_: &[u8], _: &[u8]) -> super::Reply {
        const FAILED: i32 = 2;
        let line =
            "the SDK has no tools or HTTP in a component; build the plugin for wasm32-wasip1";
        (FAILED, [line.into(), Vec::new(), Vec::new()])
    }
}

//! The calls through which the shell guest starts native tools and carries their streams. The other
//! side is `guests/shell/src/native.rs`. Whatever it asks for, the job's confinement holds.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use wasmtime::{Caller, Linker, Result, format_err};

use super::instance::{ModuleState, memory_of};
use super::shell_host::MODULE;
use super::tools::{NotStarted, Request, Tool, ToolInput};
use super::{Input, Toolbox};

const NOT_YET: i32 = -1;
const CLOSED: i32 = -2;
/// Each takes some of the host's descriptors.
const MOST_AT_ONCE: usize = 128;
const LARGEST_REQUEST: usize = 16 << 20;

pub struct ShellTools {
    pub toolbox: Arc<Toolbox>,
    input: Input,
    running: HashMap<i32, Running>,
    started: i32,
}

struct Running {
    tool: Tool,
    /// The streams that had nothing to give, or no room, when the shell last tried them.
    awaited: [bool; 3],
}

impl ShellTools {
    pub fn new(toolbox: Arc<Toolbox>, input: Input) -> Self {
        Self {
            toolbox,
            input,
            running: HashMap::new(),
            started: 0,
        }
    }

    /// NUL-ended fields: the kind of input, the directory, the number of words, the words, the variables.
    fn parse(&self, request: &[u8]) -> Option<Request> {
        let mut fields = str::from_utf8(request).ok()?.split_terminator('\0');
        let input = match fields.next()? {
            "pipe" => ToolInput::Pipe,
            "job" => ToolInput::Job(self.input.clone()),
            _ => ToolInput::Job(Input::Nothing),
        };
        let (directory, count) = (fields.next()?.to_owned(), fields.next()?.parse().ok()?);
        let words = fields.by_ref().take(count).map(str::to_owned).collect();
        let variables = fields
            .filter_map(|field| field.split_once('='))
            .map(|(name, value)| (name.to_owned(), value.to_owned()));
        Some(Request {
            words,
            variables: variables.collect(),
            directory,
            input,
        })
    }

    async fn start(&mut self, request: Option<Request>) -> Result<i32, NotStarted> {
        let refusal = |message: &str| NotStarted {
            code: 126,
            message: format!("{message}\n"),
        };
        if self.running.len() >= MOST_AT_ONCE {
            return Err(refusal("too many tools are running at once"));
        }
        let tool = self
            .toolbox
            .start(request.ok_or_else(|| refusal("the command line is too long"))?)
            .await?;
        self.started = (self.started + 1) % i32::MAX;
        self.running.insert(
            self.started,
            Running {
                tool,
                awaited: [false; 3],
            },
        );
        Ok(self.started)
    }

    async fn wait(&mut self, mut longest: Duration) {
        // A tool's end is not heard on its pipes, but usually follows their closing.
        let has_closed = |running: &Running| running.tool.ends[1..].iter().all(Option::is_none);
        if self.running.values().any(has_closed) {
            if let [only] = &mut self.running.values_mut().collect::<Vec<_>>()[..] {
                return drop(tokio::time::timeout(longest, only.tool.wait()).await);
            }
            longest = longest.min(Duration::from_millis(1));
        }
        let streams = self.running.values().flat_map(|running| {
            (0..3)
                .filter(|stream| running.awaited[*stream])
                .map(move |stream| (running, stream))
        });
        let mut watched: Vec<_> = streams
            .filter_map(|(running, stream)| {
                Some(PollFd::new(
                    running.tool.ends[stream].as_ref()?,
                    if stream == 0 {
                        PollFlags::OUT
                    } else {
                        PollFlags::IN
                    },
                ))
            })
            .collect();
        let _ = poll(&mut watched, longest.try_into().ok().as_ref());
    }
}

type Call<'a> = Caller<'a, ModuleState>;

/// The guest's bytes at `at`, and its tools.
fn parts<'a>(
    caller: &'a mut Call<'_>,
    at: u32,
    length: u32,
) -> Result<(&'a mut [u8], &'a mut ShellTools)> {
    let (memory, state) = memory_of(caller)?.data_and_store_mut(caller);
    let bytes = memory
        .get_mut(at as usize..)
        .and_then(|rest| rest.get_mut(..length as usize));
    bytes
        .zip(state.tools.as_mut())
        .ok_or_else(|| format_err!("the shell gave a bad address"))
}

fn running(tools: &mut ShellTools, handle: i32) -> Result<&mut Running> {
    tools
        .running
        .get_mut(&handle)
        .ok_or_else(|| format_err!("the shell named an unknown tool"))
}

pub fn add_to(linker: &mut Linker<ModuleState>) -> Result<()> {
    linker.func_wrap(MODULE, "has_tools", |mut caller: Call<'_>| {
        Ok(i32::from(parts(&mut caller, 0, 0)?.1.toolbox.has_tools()))
    })?;
    linker.func_wrap_async(MODULE, "tool_start", |caller, arguments| {
        Box::new(start(caller, arguments))
    })?;
    linker.func_wrap(
        MODULE,
        "tool_read",
        |mut caller: Call<'_>, handle: i32, stream: u32, at: u32, room: u32| {
            let (buffer, tools) = parts(&mut caller, at, room)?;
            let (running, stream) = (running(tools, handle)?, (stream as usize).min(2));
            let length = running.tool.read(stream, buffer);
            running.awaited[stream] = length.is_none();
            Ok(length.map_or(NOT_YET, |length| length as i32))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "tool_write",
        |mut caller: Call<'_>, handle: i32, at: u32, length: u32| {
            let (bytes, tools) = parts(&mut caller, at, length)?;
            let running = running(tools, handle)?;
            let written = running.tool.write(bytes);
            running.awaited[0] = written.is_err();
            Ok(written.map_or_else(
                |error| {
                    if matches!(error, Errno::AGAIN | Errno::INTR) {
                        NOT_YET
                    } else {
                        CLOSED
                    }
                },
                |length| length as i32,
            ))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "tool_close",
        |mut caller: Call<'_>, handle: i32, stream: u32| {
            running(parts(&mut caller, 0, 0)?.1, handle)?.tool.ends[(stream as usize).min(2)] =
                None;
            Ok(())
        },
    )?;
    linker.func_wrap(
        MODULE,
        "tool_status",
        |mut caller: Call<'_>, handle: i32| {
            Ok(running(parts(&mut caller, 0, 0)?.1, handle)?
                .tool
                .exit_code()
                .unwrap_or(NOT_YET))
        },
    )?;
    linker.func_wrap(
        MODULE,
        "tool_release",
        |mut caller: Call<'_>, handle: i32| {
            parts(&mut caller, 0, 0)?.1.running.remove(&handle);
            Ok(())
        },
    )?;
    linker.func_wrap_async(
        MODULE,
        "tools_wait",
        |mut caller: Call<'_>, (milliseconds,): (u32,)| {
            Box::new(async move {
                parts(&mut caller, 0, 0)?
                    .1
                    .wait(Duration::from_millis(milliseconds.min(50).into()))
                    .await;
                Ok(())
            })
        },
    )?;
    Ok(())
}

async fn start(
    mut caller: Call<'_>,
    (at, length, into, room): (u32, u32, u32, u32),
) -> Result<i32> {
    let (bytes, tools) = parts(&mut caller, at, length)?;
    let request = Some(&*bytes)
        .filter(|bytes| bytes.len() <= LARGEST_REQUEST)
        .and_then(|bytes| tools.parse(bytes));
    match tools.start(request).await {
        Ok(handle) => Ok(handle),
        Err(NotStarted { code, message }) => {
            let (buffer, _) = parts(&mut caller, into, room)?;
            let length = message.len().min(buffer.len());
            buffer[..length].copy_from_slice(&message.as_bytes()[..length]);
            Ok(-code)
        }
    }
}

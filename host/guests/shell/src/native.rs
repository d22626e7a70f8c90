//! Hands the commands that the shell lacks to the host, and carries their streams.

use std::future::poll_fn;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;

use bashkit::pinfold::{InputPipe, as_builtin};
use bashkit::{
    Builtin, Command, CommandContext, CommandOutput, CommandResolver, CommandStatus, Result,
    async_trait,
};

use crate::host::imports;
use crate::reactor::next_turn;

const STDIN: u32 = 0;
const STDOUT: u32 = 1;
const STDERR: u32 = 2;
const NOT_YET: i32 = -1;
const CHUNK: usize = 64 * 1024;

pub struct HandOver;

impl CommandResolver for HandOver {
    fn resolve(&self, name: &str) -> Option<Arc<dyn Builtin>> {
        Some(as_builtin(name, Self))
    }
}

#[async_trait]
impl Command for HandOver {
    async fn execute(&self, context: CommandContext<'_>) -> Result<CommandStatus> {
        let (given, pipe) = context.stdin.clone().into_parts().await;
        let input = match &pipe {
            None if given.is_empty() => "none",
            Some(pipe) if given.is_empty() && pipe.is_at_process_stdin() => "job",
            _ => "pipe",
        };
        let tool = match Tool::start(&request(&context, input).await) {
            Ok(tool) => tool,
            Err((code, message)) => {
                context.stderr.write_all(&message).await?;
                return Ok(CommandStatus::with_code(code));
            }
        };
        let pipe = pipe.filter(|_| input == "pipe");
        let mut feed = Feed {
            unsent: given,
            from_pipe: 0,
        };
        let code = tool.converse(&mut feed, pipe.as_ref(), &context).await;
        // As in bash, `while read x; do tool; done` goes on unless the tool has read the input.
        if let Some(pipe) = pipe {
            let mut unread = Vec::new();
            while let Some(bytes) = tool.read(STDIN).filter(|bytes| !bytes.is_empty()) {
                unread.extend(bytes);
            }
            unread.append(&mut feed.unsent);
            pipe.put_back(&unread[unread.len().saturating_sub(feed.from_pipe)..]);
        }
        Ok(CommandStatus::with_code(code))
    }
}

/// NUL-ended fields: the kind of input, the directory, the number of words, the words, the variables.
async fn request(context: &CommandContext<'_>, input: &str) -> Vec<u8> {
    let mut fields = vec![
        input.to_owned(),
        context.cwd.to_string_lossy().into_owned(),
        (context.args.len() + 1).to_string(),
        context.name.to_owned(),
    ];
    for argument in context.args {
        fields.push(
            as_real_file(argument, context)
                .await
                .unwrap_or_else(|| argument.clone()),
        );
    }
    fields.extend(
        context
            .env
            .iter()
            .map(|(name, value)| format!("{name}={value}")),
    );
    fields
        .iter()
        .flat_map(|field| field.bytes().filter(|byte| *byte != 0).chain([0]))
        .collect()
}

/// The file of a `<(…)` exists only in this shell, so a tool gets a copy.
async fn as_real_file(argument: &str, context: &CommandContext<'_>) -> Option<String> {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let (option, number) = argument.split_once("/dev/fd/")?;
    number
        .parse::<u32>()
        .ok()
        .filter(|number| *number > 9 && (option.is_empty() || option.ends_with('=')))?;
    let content = context
        .fs
        .read_file(Path::new(&argument[option.len()..]))
        .await
        .ok()?;
    let copy = format!(
        "{}/.substitution-{}",
        std::env::var("TMPDIR").ok()?,
        COUNT.fetch_add(1, Ordering::Relaxed)
    );
    std::fs::write(&copy, content).ok()?;
    Some(format!("{option}{copy}"))
}

struct Feed {
    unsent: Vec<u8>,
    /// How much has been taken from the pipe.
    from_pipe: usize,
}

struct Tool(i32);

impl Tool {
    fn start(request: &[u8]) -> std::result::Result<Self, (i32, Vec<u8>)> {
        let mut message = vec![0; 1024];
        // SAFETY: the host writes at most `room` bytes.
        match unsafe {
            imports::tool_start(
                request.as_ptr(),
                request.len(),
                message.as_mut_ptr(),
                message.len(),
            )
        } {
            handle @ 0.. => Ok(Self(handle)),
            negated => Err((
                -negated,
                message.into_iter().take_while(|byte| *byte != 0).collect(),
            )),
        }
    }

    /// Nothing if there is nothing yet, and empty at the end.
    fn read(&self, stream: u32) -> Option<Vec<u8>> {
        let mut bytes = Vec::<u8>::with_capacity(CHUNK);
        // SAFETY: the host writes at most `room` bytes, and returns how many.
        unsafe {
            let length = imports::tool_read(self.0, stream, bytes.as_mut_ptr(), CHUNK);
            bytes.set_len(length.try_into().ok()?);
        }
        Some(bytes)
    }

    /// Feeds the tool for as long as it runs.
    async fn converse(
        &self,
        feed: &mut Feed,
        pipe: Option<&InputPipe>,
        context: &CommandContext<'_>,
    ) -> i32 {
        let mut feeding = pin!(async {
            self.feed(feed, pipe).await;
            std::future::pending::<()>().await;
        });
        let mut listening = pin!(self.listen(context));
        poll_fn(|task| {
            let _: Poll<()> = feeding.as_mut().poll(task);
            listening.as_mut().poll(task)
        })
        .await
    }

    async fn feed(&self, feed: &mut Feed, pipe: Option<&InputPipe>) {
        loop {
            if let Some(pipe) = pipe.filter(|_| feed.unsent.is_empty()) {
                feed.unsent = pipe.read().await;
                feed.from_pipe += feed.unsent.len();
            }
            if feed.unsent.is_empty() {
                return imports::tool_close(self.0, STDIN);
            }
            match imports::tool_write(self.0, feed.unsent.as_ptr(), feed.unsent.len().min(CHUNK)) {
                NOT_YET => next_turn().await,
                written @ 0.. => drop(feed.unsent.drain(..written as usize)),
                _ => return,
            }
        }
    }

    /// Ends when the tool has, and its pipes are empty: a process that it left may hold them open.
    async fn listen(&self, context: &CommandContext<'_>) -> i32 {
        let mut open: Vec<(u32, &CommandOutput)> =
            vec![(STDOUT, &context.stdout), (STDERR, &context.stderr)];
        loop {
            let status = imports::tool_status(self.0);
            let mut has_moved = false;
            for (stream, output) in open.clone() {
                let Some(bytes) = self.read(stream) else {
                    continue;
                };
                has_moved = true;
                // When the reader has gone, closing gives the tool its SIGPIPE.
                if bytes.is_empty() || output.write_all(&bytes).await.is_err() {
                    imports::tool_close(self.0, stream);
                    open.retain(|(other, _)| *other != stream);
                }
            }
            if status != NOT_YET && !has_moved {
                return status;
            }
            next_turn().await;
        }
    }
}

impl Drop for Tool {
    fn drop(&mut self) {
        imports::tool_release(self.0);
    }
}

//! Runs a native tool to its end for a guest, and keeps what it prints.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use serde::Deserialize;
use tokio::io::AsyncWriteExt;
use tokio::net::unix::pipe;
use wasmtime::component::{ComponentType, Lift, Lower};

use super::{LARGEST_PART, Refusal, line, or_default};
use crate::repo_path::RepoPath;
use crate::sandbox::tools::Tool;
use crate::sandbox::{Request, ToolInput, Toolbox};

/// A job as its tools find it. The guest knows the same places by other names.
pub struct Workbench {
    pub toolbox: Arc<Toolbox>,
    pub variables: Vec<(String, String)>,
    pub directory: String,
    /// Directories by the guest's name and by the real one. The first that fits counts.
    pub aliases: Vec<(String, String)>,
}

#[derive(ComponentType, Lift, Deserialize)]
#[component(record)]
pub(super) struct Command {
    pub program: String,
    #[serde(default, deserialize_with = "or_default")]
    pub args: Vec<String>,
    #[serde(default, deserialize_with = "or_default")]
    pub env: Vec<(String, String)>,
    pub directory: Option<String>,
    #[serde(skip)]
    pub stdin: Vec<u8>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
pub(super) struct Output {
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

pub(super) async fn run(
    workbench: Option<Arc<Workbench>>,
    command: Command,
) -> Result<Output, Refusal> {
    let attempt = format!("run {}", command.program);
    let denied = |rule: &str| Refusal::Denied(line(&attempt, rule));
    let workbench =
        workbench.ok_or_else(|| denied("a built-in check may not start native tools"))?;
    if let Some(rule) = workbench.toolbox.refusal_of(&command.program) {
        return Err(denied(&rule));
    }
    let request = workbench
        .request(&command)
        .map_err(|fault| Refusal::failed(&attempt, fault))?;
    let started = workbench.toolbox.launch(request).await;
    let tool = started.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound if command.directory.is_some() => Refusal::failed(
            &attempt,
            "it is not installed, or its directory is not there",
        ),
        io::ErrorKind::NotFound => {
            Refusal::failed(&attempt, "it is not installed, or not on the PATH")
        }
        _ => Refusal::failed(&attempt, error),
    })?;
    converse(tool, &command.stdin)
        .await
        .map_err(|error| Refusal::failed(&attempt, error))
}

impl Workbench {
    fn real(&self, text: &str) -> String {
        let real = self.aliases.iter().find_map(|(alias, real)| {
            let rest = text.strip_prefix(alias)?;
            (rest.is_empty() || rest.starts_with('/')).then(|| format!("{real}{rest}"))
        });
        real.unwrap_or_else(|| text.to_owned())
    }

    fn request(&self, command: &Command) -> Result<Request, String> {
        let directory = match command.directory.as_deref() {
            None | Some("" | "." | "./") => self.directory.clone(),
            Some(below) => match RepoPath::from_written(below) {
                Some(_) => format!("{}/{below}", self.directory),
                None => return Err(format!("`{below:.200}` is not below the working directory")),
            },
        };
        let words = || [&command.program].into_iter().chain(&command.args);
        let mut texts = words().chain(command.env.iter().flat_map(|(name, value)| [name, value]));
        if texts.any(|text| text.contains('\0')) {
            return Err("an argument or a variable holds a NUL character".to_owned());
        }
        let mut variables = BTreeMap::from_iter(self.variables.clone());
        variables.insert("PWD".to_owned(), directory.clone());
        for (name, value) in &command.env {
            if name.is_empty() || name.contains('=') {
                return Err(format!("`{name:.200}` is not a variable's name"));
            }
            variables.insert(name.clone(), self.real(value));
        }
        Ok(Request {
            words: words().map(|word| self.real(word)).collect(),
            variables: variables.into_iter().collect(),
            input: ToolInput::Pipe,
            directory,
        })
    }
}

/// Ends with the tool, even if a process that it has left behind still holds its streams.
async fn converse(mut tool: Tool, input: &[u8]) -> io::Result<Output> {
    let [Some(to), Some(stdout), Some(stderr)] = std::mem::take(&mut tool.ends) else {
        return Err(io::ErrorKind::BrokenPipe.into());
    };
    let (mut to, mut stdout, mut stderr) = (
        pipe::Sender::from_owned_fd(to)?,
        Capture::of(stdout)?,
        Capture::of(stderr)?,
    );
    let streams = async {
        let feed = async move {
            // A tool need not read its input.
            let _ = to.write_all(input).await;
            Ok(())
        };
        tokio::try_join!(feed, stdout.follow(), stderr.follow())
    };
    let code = tokio::select! {
        Err(error) = streams => return Err(error),
        code = tool.wait() => code,
    };
    Ok(Output {
        stdout: stdout.finish()?,
        stderr: stderr.finish()?,
        code,
    })
}

struct Capture {
    pipe: pipe::Receiver,
    bytes: Vec<u8>,
}

impl Capture {
    fn of(end: OwnedFd) -> io::Result<Self> {
        Ok(Self {
            pipe: pipe::Receiver::from_owned_fd(end)?,
            bytes: Vec::new(),
        })
    }

    async fn follow(&mut self) -> io::Result<()> {
        loop {
            self.pipe.readable().await?;
            match self
                .pipe
                .try_io(|| Self::drain(&self.pipe, &mut self.bytes))
            {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                ended => return ended,
            }
        }
    }

    fn finish(mut self) -> io::Result<Vec<u8>> {
        match Self::drain(&self.pipe, &mut self.bytes) {
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
            _ => Ok(self.bytes),
        }
    }

    /// Succeeds at the end of the stream.
    fn drain(pipe: &pipe::Receiver, bytes: &mut Vec<u8>) -> io::Result<()> {
        let mut buffer = [0; 16 << 10];
        loop {
            match rustix::io::retry_on_intr(|| rustix::io::read(pipe, &mut buffer))? {
                0 => return Ok(()),
                length if (bytes.len() + length) as u64 > LARGEST_PART.0 => {
                    return Err(io::Error::other(format!(
                        "it printed more than the limit of {LARGEST_PART}"
                    )));
                }
                length => bytes.extend(&buffer[..length]),
            }
        }
    }
}

//! Native tools, for [`Job::run`](crate::Job::run).
//!
//! A tool starts in the job's working directory, with its variables, so name files from there. An
//! argument that is a path in [`Job::scratch`](crate::Job::scratch) works too.
//!
//! ```
//! use pinfold_guest::tool::Command;
//!
//! # fn sorted(job: &pinfold_guest::Job) -> pinfold_guest::Result<String> {
//! let output = job.run(Command::new("sort").env("LC_ALL", "C").stdin("b\na\n"))?;
//! let sorted = output.require_success()?.text();
//! # Ok(sorted) }
//! ```

use serde::Serialize;

use crate::Error;
use crate::error::quoting;

/// A program to run. No shell reads its arguments.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
#[must_use = "pass it to `Job::run`"]
pub struct Command {
    /// A name on the user's `PATH`, or a path.
    pub program: String,
    /// Its arguments.
    pub args: Vec<String>,
    /// Added to the job's variables.
    pub env: Vec<(String, String)>,
    /// Where it starts, below the job's working directory.
    pub directory: Option<String>,
    /// Its standard input.
    #[serde(skip)]
    pub stdin: Vec<u8>,
}

impl Command {
    /// With no arguments and no input.
    pub fn new(program: impl Into<String>) -> Self {
        Self {
            program: program.into(),
            args: Vec::new(),
            env: Vec::new(),
            directory: None,
            stdin: Vec::new(),
        }
    }

    /// Adds an argument.
    pub fn arg(self, argument: impl Into<String>) -> Self {
        self.args([argument])
    }

    /// Adds arguments. Put `--` before the job's files, since a name may start with `-`.
    pub fn args(mut self, arguments: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.args.extend(arguments.into_iter().map(Into::into));
        self
    }

    /// Sets a variable.
    pub fn env(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    /// Starts it in a directory below the job's.
    pub fn directory(mut self, directory: impl Into<String>) -> Self {
        self.directory = Some(directory.into());
        self
    }

    /// Sets its standard input.
    pub fn stdin(mut self, input: impl Into<Vec<u8>>) -> Self {
        self.stdin = input.into();
        self
    }
}

/// How a tool ended, and what it printed. None of that is in the job's log.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Output {
    /// Its exit code, or 128 plus the number of the signal that ended it.
    pub code: i32,
    /// Its standard output.
    pub stdout: Vec<u8>,
    /// Its standard error.
    pub stderr: Vec<u8>,
    pub(crate) program: String,
}

impl Output {
    /// For a test's stand-in.
    pub fn new(code: i32, stdout: impl Into<Vec<u8>>, stderr: impl Into<Vec<u8>>) -> Self {
        Self {
            code,
            stdout: stdout.into(),
            stderr: stderr.into(),
            program: "the tool".to_owned(),
        }
    }

    /// Turns an exit code other than 0 into an error, which quotes the standard error.
    pub fn require_success(self) -> Result<Self, Error> {
        if self.code == 0 {
            return Ok(self);
        }
        let ending = format!("{} exited with code {}", self.program, self.code);
        Err(Error::failed(quoting(ending, &self.stderr)))
    }

    /// Its standard output, with U+FFFD for whatever is not UTF-8.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }
}

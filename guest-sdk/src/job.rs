//! What a handler is given, and where its results go.

use std::cell::{Cell, RefCell};
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::host::Host;
use crate::need::read_as;
use crate::{Error, Finding, Level, Need, http, tool};

pub(crate) const PROTOCOL_VERSION: u64 = 1;
pub(crate) const INPUT: &str = "PINFOLD_INPUT";
pub(crate) const OUTPUT: &str = "PINFOLD_OUTPUT";
pub(crate) const FINDINGS: &str = "PINFOLD_FINDINGS";
pub(crate) const JOBS: &str = "PINFOLD_JOBS";

/// A handler's way to everything outside itself.
///
/// In the sandbox `std::fs` and `std::env` work too, but only what goes through the job is redirected
/// in a native test. Whatever a handler prints is the job's log.
pub struct Job {
    handler: String,
    input: Value,
    files: Vec<String>,
    args: Vec<String>,
    scratch: PathBuf,
    host: Host,
    findings: RefCell<Option<fs::File>>,
    generated: RefCell<Vec<(String, Value)>>,
    has_failed: Cell<bool>,
    /// `report` cannot fail, so its trouble waits for the end.
    lost_finding: RefCell<Option<Error>>,
}

impl Job {
    pub(crate) fn open(handler: String, host: Host) -> Result<Self, Error> {
        let unreadable =
            |why: &dyn std::fmt::Display| Error::failed(format!("cannot read {INPUT}: {why}"));
        let bytes = fs::read(protocol_file(&host, INPUT)?).map_err(|error| unreadable(&error))?;
        let input: Value = serde_json::from_slice(&bytes).map_err(|error| unreadable(&error))?;
        if let Some(version) = input["version"]
            .as_u64()
            .filter(|given| *given > PROTOCOL_VERSION)
        {
            return Err(Error::failed(format!(
                "pinfold speaks version {version} of the protocol, and this plugin version {PROTOCOL_VERSION}; rebuild it with a newer SDK"
            )));
        }
        let texts = |key: &str| {
            let items = input[key].as_array().into_iter().flatten();
            items.filter_map(Value::as_str).map(str::to_owned).collect()
        };
        Ok(Self {
            files: texts("files"),
            args: texts("args"),
            scratch: protocol_file(&host, "TMPDIR")?,
            handler,
            input,
            host,
            findings: RefCell::default(),
            generated: RefCell::default(),
            has_failed: Cell::default(),
            lost_finding: RefCell::default(),
        })
    }

    /// The name that the handler was called by.
    pub fn handler(&self) -> &str {
        &self.handler
    }

    /// The selected files, from the working directory. A job with no selection has none.
    pub fn files(&self) -> &[String] {
        &self.files
    }

    /// `manual`, a git hook's name, or another event's.
    pub fn event(&self) -> &str {
        self.input["event"].as_str().unwrap_or_default()
    }

    /// A git hook's arguments. For `commit-msg`, the first names the file with the message.
    pub fn args(&self) -> &[String] {
        &self.args
    }

    /// Counted from 1. It is higher in a retry.
    pub fn attempt(&self) -> u64 {
        self.input["attempt"].as_u64().unwrap_or(1)
    }

    /// A value of this job's matrix cell.
    pub fn matrix<T: DeserializeOwned>(&self, key: &str) -> Result<T, Error> {
        read_as(&self.input["matrix"][key], &format!("`matrix.{key}`"))
    }

    /// All that this job needs, by name. A matrix or a group is there both whole and as its jobs.
    pub fn needs(&self) -> impl Iterator<Item = Need<'_>> {
        Need::all_in(&self.input["needs"])
    }

    /// One of [`Self::needs`].
    pub fn need(&self, name: &str) -> Result<Need<'_>, Error> {
        let found = self.needs().find(|need| need.name() == name);
        found.ok_or_else(|| {
            Error::failed(format!("the job does not need `{name}`; add it to `needs`"))
        })
    }

    /// Any key of the protocol's input, such as `failure`. Ask for an `Option` if it may be missing.
    pub fn input<T: DeserializeOwned>(&self, key: &str) -> Result<T, Error> {
        read_as(&self.input[key], &format!("the input's `{key}`"))
    }

    /// A variable that the job was given.
    pub fn variable(&self, name: &str) -> Option<String> {
        self.host.variable(name)
    }

    /// A secret that the job lists in `secrets`. pinfold masks its value in all that the job reports.
    pub fn secret(&self, name: &str) -> Result<String, Error> {
        let mut listed = self.input["secrets"].as_array().into_iter().flatten();
        let value = listed
            .any(|listed| listed == name)
            .then(|| self.variable(name));
        value.flatten().ok_or_else(|| {
            Error::denied(format!(
                "the job has no secret `{name}`; add it to the job's `secrets`"
            ))
        })
    }

    /// A private directory, which goes when the job ends.
    pub fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// Where one of the job's files is, for `std::fs`. A native test keeps them in a directory of its own.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.host.locate(path.as_ref())
    }

    /// A file's bytes.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Vec<u8>, Error> {
        let path = path.as_ref();
        self.host
            .read(path)
            .map_err(|error| file_error("read", path, &error))
    }

    /// A file's text, which must be UTF-8.
    pub fn read_to_string(&self, path: impl AsRef<Path>) -> Result<String, Error> {
        String::from_utf8(self.read(&path)?).map_err(|_| {
            let path = path.as_ref().display();
            Error::failed(format!(
                "cannot read {path}: it is not UTF-8 text; convert it, or exclude it"
            ))
        })
    }

    /// Replaces or makes a file, and the directories above it. pinfold applies the change if it is in
    /// the job's write scope.
    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> Result<(), Error> {
        let path = path.as_ref();
        let written = self.host.write(path, content.as_ref());
        written.map_err(|error| file_error("write", path, &error))
    }

    /// Records a finding at once, so that it outlasts a later panic. An error fails the job.
    pub fn report(&self, finding: Finding) {
        if finding.level == Level::Error {
            self.fail();
        }
        if let Err(error) = self.append(&finding) {
            self.lost_finding.borrow_mut().get_or_insert(error);
        }
    }

    /// Fails the job once the handler has returned, as a fixer may after it has changed files.
    pub fn fail(&self) {
        self.has_failed.set(true);
    }

    /// Adds a job to the group that this one `generates`. `table` has a workflow's keys for a job.
    /// Pass any text that is not your own through [`literal`].
    ///
    /// ```
    /// # use pinfold_guest::{json, literal};
    /// # fn plan(job: &pinfold_guest::Job) -> pinfold_guest::Result {
    /// for (number, path) in job.files().iter().enumerate() {
    ///     let script = format!("wc -l < {}", literal(path));
    ///     job.generate(format!("count-{number}"), json!({ "run": script }))?;
    /// }
    /// # Ok(()) }
    /// ```
    pub fn generate(&self, name: impl Into<String>, table: impl Serialize) -> Result<(), Error> {
        let name = name.into();
        let refusal = |why: &str| {
            Err(Error::failed(format!(
                "cannot generate the job `{name}`: {why}"
            )))
        };
        if self
            .generated
            .borrow()
            .iter()
            .any(|(taken, _)| *taken == name)
        {
            return refusal("the name is taken");
        }
        match serde_json::to_value(table) {
            Ok(table @ Value::Object(_)) => self.generated.borrow_mut().push((name, table)),
            Ok(_) => return refusal("it must be a table"),
            Err(error) => return refusal(&error.to_string()),
        }
        Ok(())
    }

    /// Runs a native tool to its end, confined as the job is. A strict job is denied.
    #[cfg_attr(
        target_env = "p2",
        deprecated = "it always fails here; build for wasm32-wasip1"
    )]
    pub fn run(&self, command: tool::Command) -> Result<tool::Output, Error> {
        let mut output = self.host.run(&command)?;
        output.program = command.program;
        Ok(output)
    }

    /// Sends a request, and follows no redirect. A host that the job is not granted is denied.
    #[cfg_attr(
        target_env = "p2",
        deprecated = "it always fails here; build for wasm32-wasip1"
    )]
    pub fn send(&self, request: http::Request) -> Result<http::Response, Error> {
        self.host.send(&request)
    }

    pub(crate) fn with(&self) -> &Value {
        &self.input["with"]
    }

    /// Hands over the results, and tells whether the job has passed.
    pub(crate) fn finish(&self, returned: Value) -> Result<bool, Error> {
        let outputs = match returned {
            Value::Null => String::new(),
            Value::Object(_) => returned.to_string(),
            _ => format!(r#"{{"value":{returned}}}"#),
        };
        self.put(OUTPUT, outputs.as_bytes())?;
        let generated = self.generated.borrow();
        if !generated.is_empty() {
            // A `Value` would sort them, and their order is the order that they are declared in.
            let mut document = Vec::new();
            serde_json::Serializer::new(&mut document)
                .collect_map(generated.iter().map(|(name, table)| (name, table)))
                .map_err(|error| unwritable(JOBS, &error.into()))?;
            self.put(JOBS, &document)?;
        }
        self.lost_finding
            .take()
            .map_or(Ok(!self.has_failed.get()), Err)
    }

    fn put(&self, variable: &str, content: &[u8]) -> Result<(), Error> {
        fs::write(protocol_file(&self.host, variable)?, content)
            .map_err(|error| unwritable(variable, &error))
    }

    fn append(&self, finding: &Finding) -> Result<(), Error> {
        let failure = |error: io::Error| unwritable(FINDINGS, &error);
        let mut line = serde_json::to_vec(finding).map_err(|error| failure(error.into()))?;
        line.push(b'\n');
        match &mut *self.findings.borrow_mut() {
            Some(file) => file.write_all(&line),
            unopened => {
                let path = protocol_file(&self.host, FINDINGS)?;
                let file = fs::File::options().create(true).append(true).open(path);
                file.and_then(|file| unopened.insert(file).write_all(&line))
            }
        }
        .map_err(failure)
    }
}

/// An expression that stands for `text`, for a generated job's `run`, `args`, `env` or `with`.
///
/// In a script it is one word that the shell never parses, whatever a file's name may hold.
///
/// ```
/// assert_eq!(pinfold_guest::literal("it's $(odd)"), "${{ 'it''s $(odd)' }}");
/// ```
pub fn literal(text: &str) -> String {
    format!("${{{{ '{}' }}}}", text.replace('\'', "''"))
}

fn protocol_file(host: &Host, variable: &str) -> Result<PathBuf, Error> {
    host.variable(variable).map(PathBuf::from).ok_or_else(|| {
        Error::failed(format!(
            "{variable} is not set; this program runs as a job of pinfold"
        ))
    })
}

fn unwritable(variable: &str, error: &io::Error) -> Error {
    Error::failed(format!("cannot write {variable}: {error}"))
}

fn file_error(verb: &str, path: &Path, error: &io::Error) -> Error {
    let tried = format!("cannot {verb} {}", path.display());
    match error.kind() {
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem if verb == "write" => {
            Error::denied(format!(
                "{tried}: it is read-only for this job, or outside its sandbox; a strict job needs `isolation = \"balanced\"` to write"
            ))
        }
        ErrorKind::PermissionDenied => {
            Error::denied(format!("{tried}: it is outside the job's sandbox"))
        }
        ErrorKind::NotFound if verb == "read" => Error::failed(format!(
            "{tried}: the job has no such file; one that is ignored or outside the root needs `allow.read`"
        )),
        _ => Error::failed(format!("{tried}: {error}")),
    }
}

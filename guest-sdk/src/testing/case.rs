//! Sets up one call of a handler.

use std::cell::RefCell;
use std::fs;
use std::path::Path;

use serde::Serialize;
use serde_json::{Value, json};

use super::directory::Directory;
use super::{Outcome, keys};
use crate::host::{Host, write_with_parents};
use crate::job::{FINDINGS, INPUT, JOBS, OUTPUT, PROTOCOL_VERSION};
use crate::{Handler, Job, Result, http, tool};

/// What a handler is given in a test. It starts as a manual run with no files and no grants.
///
/// Its methods panic if the case cannot be set up.
#[must_use = "call `run`"]
pub struct Case {
    directory: Directory,
    host: Host,
    handler: String,
    input: Value,
}

impl Default for Case {
    fn default() -> Self {
        Self::new()
    }
}

impl Case {
    /// An empty one.
    pub fn new() -> Self {
        let directory = Directory::new();
        let [root, scratch] = ["root", "tmp"].map(|name| directory.0.join(name));
        for path in [&root, &scratch] {
            fs::create_dir(path).expect("cannot make the case's directories");
        }
        let host = Host {
            base: Some(directory.0.clone()),
            root,
            ..Host::default()
        };
        let input = json!({
            "version": PROTOCOL_VERSION, "with": {}, "files": [], "event": "manual", "args": [],
            "matrix": {}, "needs": {}, "secrets": [], "attempt": 1,
        });
        let mut case = Self {
            directory,
            host,
            handler: String::new(),
            input,
        };
        for name in [INPUT, OUTPUT, FINDINGS, JOBS] {
            let path = case.directory.0.join(name);
            case = case.variable(name, &path.to_string_lossy());
        }
        case.variable("TMPDIR", &scratch.to_string_lossy())
    }

    /// Adds a file, and selects it.
    #[track_caller]
    pub fn file(self, path: &str, content: impl AsRef<[u8]>) -> Self {
        self.unselected_file(path, content).add_to("files", path)
    }

    /// Adds a file that is not in [`Job::files`].
    #[track_caller]
    pub fn unselected_file(self, path: &str, content: impl AsRef<[u8]>) -> Self {
        let place = self.host.confine(Path::new(path));
        if let Err(error) = place.and_then(|place| write_with_parents(&place, content.as_ref())) {
            panic!("cannot add {path} to the case: {error}");
        }
        self
    }

    /// Sets the handler's input, as a workflow's `with` does.
    pub fn with(self, with: impl Serialize) -> Self {
        self.input("with", with)
    }

    /// Sets the event, and a hook's arguments.
    pub fn event(self, name: &str, args: &[&str]) -> Self {
        self.input("event", name).input("args", args)
    }

    /// Sets one value of the matrix cell.
    pub fn matrix(mut self, key: &str, value: impl Serialize) -> Self {
        self.input["matrix"][key] = json!(value);
        self
    }

    /// Adds a need that has ended with this status and these outputs.
    pub fn need(mut self, name: &str, status: &str, outputs: impl Serialize) -> Self {
        self.input["needs"][name] = json!({ "status": status, "outputs": outputs });
        self
    }

    /// Sets any key of the protocol's input, such as `attempt` or `failure`.
    pub fn input(mut self, key: &str, value: impl Serialize) -> Self {
        self.input[key] = json!(value);
        self
    }

    /// Sets [`Job::handler`], which is otherwise empty.
    pub fn handler(mut self, name: &str) -> Self {
        name.clone_into(&mut self.handler);
        self
    }

    /// Sets a variable. The test's own are not passed on.
    pub fn variable(mut self, name: &str, value: &str) -> Self {
        self.host
            .variables
            .insert(name.to_owned(), value.to_owned());
        self
    }

    /// Grants a secret.
    pub fn secret(self, name: &str, value: &str) -> Self {
        self.variable(name, value).add_to("secrets", name)
    }

    /// Denies writes outside the scratch, tools and HTTP, as the strict profile does.
    pub fn strict(mut self) -> Self {
        self.host.is_strict = true;
        self
    }

    /// Stands in for a native tool. Any other tool is denied.
    ///
    /// ```
    /// use pinfold_guest::testing::Case;
    /// use pinfold_guest::tool::{Command, Output};
    /// use pinfold_guest::{Job, Result};
    ///
    /// fn version(job: &Job) -> Result<String> {
    ///     Ok(job.run(Command::new("git").arg("describe"))?.text())
    /// }
    ///
    /// let case = Case::new().tool("git", |command| {
    ///     assert_eq!(command.args, ["describe"]);
    ///     Output::new(0, "v1.0", "")
    /// });
    /// assert_eq!(case.run(version).outputs["value"], "v1.0");
    /// ```
    pub fn tool(
        mut self,
        program: &str,
        answer: impl FnMut(&tool::Command) -> tool::Output + 'static,
    ) -> Self {
        self.host
            .tools
            .insert(program.to_owned(), RefCell::new(Box::new(answer)));
        self
    }

    /// Stands in for every HTTP server. Without it, requests are denied.
    pub fn server(
        mut self,
        answer: impl FnMut(&http::Request) -> http::Response + 'static,
    ) -> Self {
        self.host.server = Some(RefCell::new(Box::new(answer)));
        self
    }

    /// Calls the handler. Its panic is the test's.
    pub fn run<Shape, H: Handler<Shape>>(self, handler: H) -> Outcome {
        let root = self.host.root.clone();
        let call = || -> Result<bool> {
            if let Some(key) = keys::first_unknown(&H::INPUT, &self.input["with"]) {
                return Err(format!("the handler takes no `with{key}`").into());
            }
            fs::write(self.directory.0.join(INPUT), self.input.to_string())?;
            crate::handler::call(handler, &Job::open(self.handler, self.host)?)
        };
        Outcome::collect(call(), self.directory, root)
    }

    fn add_to(mut self, list: &str, item: &str) -> Self {
        if let Some(items) = self.input[list]
            .as_array_mut()
            .filter(|items| !items.contains(&item.into()))
        {
            items.push(item.into());
        }
        self
    }
}

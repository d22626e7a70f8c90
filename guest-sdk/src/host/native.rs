//! A stand-in for the sandbox, which a test sets up. By default it is this process's own surroundings.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

use crate::{Error, http, tool};

type StandIn<Question, Answer> = RefCell<Box<dyn FnMut(&Question) -> Answer>>;

#[derive(Default)]
pub struct Host {
    /// A test's own directory, which holds `root`, the scratch and the protocol's files.
    pub base: Option<PathBuf>,
    pub root: PathBuf,
    pub variables: BTreeMap<String, String>,
    pub is_strict: bool,
    pub tools: BTreeMap<String, StandIn<tool::Command, tool::Output>>,
    pub server: Option<StandIn<http::Request, http::Response>>,
}

impl Host {
    pub fn variable(&self, name: &str) -> Option<String> {
        match self.base {
            Some(_) => self.variables.get(name).cloned(),
            None => std::env::var(name).ok(),
        }
    }

    /// As in the sandbox, `/` is the working directory.
    pub fn locate(&self, path: &Path) -> PathBuf {
        match &self.base {
            Some(base) if !path.starts_with(base) => {
                self.root.join(path.strip_prefix("/").unwrap_or(path))
            }
            _ => path.to_owned(),
        }
    }

    pub fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        std::fs::read(self.confine(path)?)
    }

    pub fn write(&self, path: &Path, content: &[u8]) -> io::Result<()> {
        let path = self.confine(path)?;
        if self.is_strict && path.starts_with(&self.root) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        super::write_with_parents(&path, content)
    }

    /// Refuses a path that climbs out of the root, or out of the scratch.
    pub fn confine(&self, path: &Path) -> io::Result<PathBuf> {
        let path = self.locate(path);
        let below = self
            .base
            .as_ref()
            .and_then(|base| path.strip_prefix(base).ok());
        let mut parts = below.into_iter().flat_map(Path::components).skip(1);
        let depth = parts.try_fold(0_usize, |depth, part| match part {
            Component::ParentDir => depth.checked_sub(1),
            _ => Some(depth + 1),
        });
        depth
            .map(|_| path)
            .ok_or(ErrorKind::PermissionDenied.into())
    }

    pub fn run(&self, command: &tool::Command) -> Result<tool::Output, Error> {
        let refusal = |why| Error::denied(format!("cannot run {}: {why}", command.program));
        match self.tools.get(&command.program) {
            _ if self.is_strict => Err(refusal("a strict job may not start native tools")),
            Some(tool) => Ok(tool.borrow_mut()(command)),
            None => Err(refusal(
                "outside the sandbox it needs a stand-in, from `Case::tool`",
            )),
        }
    }

    pub fn send(&self, request: &http::Request) -> Result<http::Response, Error> {
        let refusal = |why| Error::denied(format!("cannot send a request: {why}"));
        match &self.server {
            _ if self.is_strict => Err(refusal("a strict job has no network")),
            Some(server) => Ok(server.borrow_mut()(request)),
            None => Err(refusal(
                "outside the sandbox it needs a stand-in, from `Case::server`",
            )),
        }
    }
}

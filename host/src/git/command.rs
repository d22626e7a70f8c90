//! Starts git so that it runs nothing that the repository controls.

use std::env;
use std::ffi::OsStr;
use std::io::{Read, Write};
use std::ops::Range;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::thread;

use anyhow::{Context, Result, bail};

/// Settings under which plumbing would start other programs, or obey a directory of the work tree
/// that is laid out as a bare repository.
const SAFE_SETTINGS: [&str; 4] = [
    "-c",
    // Before 2.36, `false` would name a program.
    "core.fsmonitor=",
    "-c",
    "safe.bareRepository=explicit",
];

/// Variables that would change how the paths that pinfold passes are read.
const PATHSPEC_VARIABLES: [&str; 4] = [
    "GIT_LITERAL_PATHSPECS",
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_ICASE_PATHSPECS",
];

/// git sets these for a hook. A job that inherited them would damage the commit when it used git
/// on another repository.
pub const REPOSITORY_VARIABLES: [&str; 9] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_COMMON_DIR",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_PREFIX",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_QUARANTINE_PATH",
];

pub struct Git {
    command: Command,
    name: String,
    input: Vec<u8>,
}

impl Git {
    pub fn new(directory: &Path, arguments: &[&str]) -> Self {
        Self::with_settings(directory, &[], arguments)
    }

    /// For commands that write an index, which would fire a hook.
    pub fn without_hooks(directory: &Path, arguments: &[&str]) -> Self {
        Self::with_settings(directory, &["-c", "core.hooksPath=/dev/null"], arguments)
    }

    fn with_settings(directory: &Path, settings: &[&str], arguments: &[&str]) -> Self {
        let mut command = Command::new(program_outside_repository("git", directory));
        command
            .current_dir(directory)
            .args(SAFE_SETTINGS)
            .args(settings)
            .args(arguments);
        command
            .env("GIT_OPTIONAL_LOCKS", "0")
            .env("GIT_NO_LAZY_FETCH", "1");
        for name in PATHSPEC_VARIABLES {
            command.env_remove(name);
        }
        // In a group of its own, Ctrl-C cannot stop it halfway through a change set.
        command.process_group(0);
        let name = arguments.first().copied().unwrap_or_default().to_owned();
        Self {
            command,
            name,
            input: Vec::new(),
        }
    }

    pub fn args(&mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        self.command.args(arguments);
        self
    }

    pub fn env(&mut self, name: &str, value: impl AsRef<OsStr>) -> &mut Self {
        self.command.env(name, value);
        self
    }

    /// For a repository that is not the user's. It reads no config, so no attribute can name a filter.
    pub fn without_config(directory: &Path, arguments: &[&str]) -> Self {
        let mut git = Self::without_hooks(directory, arguments);
        git.apart()
            .env("GIT_CONFIG_GLOBAL", "/dev/null")
            // Before 2.32, only these say where it is.
            .env("HOME", "/dev/null")
            .env("XDG_CONFIG_HOME", "/dev/null")
            .env("GIT_CONFIG_NOSYSTEM", "1");
        git
    }

    /// Forgets the repository that pinfold was started for.
    pub fn apart(&mut self) -> &mut Self {
        for name in REPOSITORY_VARIABLES {
            self.command.env_remove(name);
        }
        self
    }

    /// Lets Ctrl-C stop it, and ssh ask at the terminal.
    pub fn in_foreground(&mut self) -> &mut Self {
        self.command
            .process_group(rustix::process::getpgrp().as_raw_nonzero().get());
        self
    }

    /// Nothing if it has more to say than `limit` bytes.
    pub fn output_within(&mut self, limit: u64) -> Result<Option<Vec<u8>>> {
        let (mut child, mut stdout) = (self.start()?, Vec::new());
        if let Some(pipe) = child.stdout.take() {
            pipe.take(limit + 1).read_to_end(&mut stdout)?;
        }
        let output = Output {
            stdout,
            ..child.wait_with_output()?
        };
        (output.stdout.len() as u64 <= limit)
            .then(|| self.succeeded(output))
            .transpose()
    }

    pub fn input(&mut self, input: Vec<u8>) -> &mut Self {
        self.input = input;
        self
    }

    pub fn output(&mut self) -> Result<Vec<u8>> {
        let output = self.run()?;
        self.succeeded(output)
    }

    /// For commands that answer "none" with exit code 1.
    pub fn or_nothing(&mut self) -> Result<Option<Vec<u8>>> {
        match self.run()? {
            output if output.status.code() == Some(1) => Ok(None),
            output => self.succeeded(output).map(Some),
        }
    }

    /// The answer without its newline, or nothing after exit code 1.
    pub fn line(&mut self) -> Result<Option<String>> {
        let text = self
            .or_nothing()?
            .map(|output| String::from_utf8_lossy(&output).into_owned());
        Ok(text.map(|text| text.strip_suffix('\n').unwrap_or(&text).to_owned()))
    }

    fn succeeded(&self, output: Output) -> Result<Vec<u8>> {
        if !output.status.success() {
            bail!(
                "git {} failed: {}",
                self.name,
                String::from_utf8_lossy(&output.stderr).trim()
            );
        }
        Ok(output.stdout)
    }

    fn start(&mut self) -> Result<Child> {
        let stdin = if self.input.is_empty() {
            Stdio::null()
        } else {
            Stdio::piped()
        };
        let started = self
            .command
            .stdin(stdin)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        started.context("cannot start git; is it installed and on PATH?")
    }

    fn run(&mut self) -> Result<Output> {
        let mut child = self.start()?;
        thread::scope(|scope| {
            if let Some(mut stdin) = child.stdin.take() {
                // If git stops reading, its exit status tells why.
                let input = &self.input;
                scope.spawn(move || stdin.write_all(input));
            }
            Ok(child.wait_with_output()?)
        })
    }
}

/// The nearest directory at or above `directory` that has something that git would open as `.git`.
pub fn nearest_work_tree(directory: &Path) -> Option<&Path> {
    let has_git =
        |ancestor: &&Path| ancestor.join(".git").is_file() || ancestor.join(".git/HEAD").exists();
    directory.ancestors().find(has_git)
}

/// git's common directory for the work tree that holds `root`, found without starting git.
pub fn common_directory_of(root: &Path) -> Option<PathBuf> {
    let own = nearest_work_tree(root)?.join(".git");
    let Ok(pointer) = std::fs::read_to_string(&own) else {
        return Some(crate::dirs::resolve(&own));
    };
    let own = own.parent()?.join(pointer.strip_prefix("gitdir:")?.trim());
    let common = std::fs::read_to_string(own.join("commondir")).unwrap_or_default();
    Some(crate::dirs::resolve(&own.join(common.trim())))
}

/// Finds `name` on `PATH`, passing over entries that the repository at `directory`, or the one that
/// pinfold works for, could have filled.
pub fn program_outside_repository(name: &str, directory: &Path) -> PathBuf {
    let here = env::current_dir().unwrap_or_default();
    let work_trees: Vec<_> = [directory, &here]
        .into_iter()
        .filter_map(nearest_work_tree)
        .filter(|top| top.parent().is_some() && env::home_dir().as_deref() != Some(top))
        .collect();
    let path = env::var_os("PATH").unwrap_or_default();
    let candidates = env::split_paths(&path)
        .filter(|entry| entry.is_absolute())
        .map(|entry| entry.join(name));
    candidates
        .filter(|program| !work_trees.iter().any(|top| program.starts_with(top)))
        .find(|program| program.is_file())
        .unwrap_or_else(|| Path::new("/usr/bin").join(name))
}

/// The NUL-terminated fields of git's output.
pub fn fields(output: &[u8]) -> impl Iterator<Item = &[u8]> {
    spans_between(0, output)
        .map(|span| &output[span])
        .filter(|field| !field.is_empty())
}

/// Faster than `split`, which counts in a listing of every file.
pub fn spans_between(separator: u8, bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut start = 0;
    memchr::memchr_iter(separator, bytes)
        .chain([bytes.len()])
        .map(move |end| std::mem::replace(&mut start, end + 1)..end)
}

//! The files through which a job is given its input and gives back outputs, findings and jobs.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::record::{Finding, Outputs};
use crate::repo_path::RepoPath;
use crate::text::Mask;
use crate::units::ByteSize;
use crate::view::{Scratch, Spelling, Tree};
use crate::workflow::text_of;

pub const PROTOCOL_VERSION: u32 = 1;
const INPUT: (&str, &str) = ("PINFOLD_INPUT", "input.json");
const OUTPUT: (&str, &str) = ("PINFOLD_OUTPUT", "output");
const FINDINGS: (&str, &str) = ("PINFOLD_FINDINGS", "findings.jsonl");
const JOBS: (&str, &str) = ("PINFOLD_JOBS", "jobs.json");

#[derive(Serialize)]
pub struct Input<'a> {
    /// [`PROTOCOL_VERSION`].
    pub version: u32,
    pub with: &'a Value,
    pub files: &'a [RepoPath],
    pub event: &'a str,
    pub args: &'a [String],
    pub matrix: &'a Value,
    pub needs: &'a Value,
    /// The names of the variables that hold them.
    pub secrets: BTreeSet<&'a String>,
    pub attempt: u32,
    /// Only for handlers.
    #[serde(skip_serializing_if = "Value::is_null")]
    pub failure: &'a Value,
    /// Only for built-ins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub facts: Option<&'a crate::checks::Facts>,
}

/// A line of `PINFOLD_FINDINGS`.
#[derive(Deserialize)]
pub struct Reported {
    #[serde(flatten)]
    pub finding: Finding,
    /// False keeps its source line out of every report.
    pub quote: Option<bool>,
}

/// A limit on one of the files, for all the job's steps together.
struct Quota {
    size: ByteSize,
    used: Cell<u64>,
}

impl Quota {
    fn of_mebibytes(count: u64) -> Self {
        Self {
            size: ByteSize(count << 20),
            used: Cell::new(0),
        }
    }
}

/// Its directories lie side by side. One inside another could be swapped for a link by the job, and
/// would then be opened for it wherever that led.
pub struct Exchange {
    scratch: Scratch,
    outputs: Quota,
    findings: Quota,
    jobs: Quota,
}

impl Exchange {
    pub fn in_scratch(scratch: Scratch) -> Result<Self> {
        let [outputs, findings, jobs] = [1, 16, 4].map(Quota::of_mebibytes);
        let exchange = Self {
            scratch,
            outputs,
            findings,
            jobs,
        };
        fs::create_dir(exchange.directory())?;
        fs::create_dir(exchange.tmp())?;
        Ok(exchange)
    }

    /// An earlier step may have put links in the place of the files, so they are made anew.
    pub fn prepare(&self, input: &Input<'_>) -> Result<()> {
        let mut tree = Tree::open(&self.directory(), Spelling::Real)?;
        for file in Self::FILES {
            let path = RepoPath::from_encoded(file.1).context("not a name")?;
            tree.remove_all(&path)?;
            let content = if file == INPUT {
                serde_json::to_vec(input)?
            } else {
                Vec::new()
            };
            tree.create_private_file(&path)?.write_all(&content)?;
        }
        Ok(())
    }

    /// For a job that runs inside this process.
    pub fn write_findings(&self, findings: &[impl Serialize]) -> Result<()> {
        let lines: String = findings
            .iter()
            .map(|finding| crate::text::json(finding) + "\n")
            .collect();
        Ok(fs::write(self.directory().join(FINDINGS.1), lines)?)
    }

    /// All of it, for measuring.
    pub fn scratch(&self) -> &Path {
        &self.scratch.0
    }

    /// Holds the files that [`Self::FILES`] lists.
    pub fn directory(&self) -> PathBuf {
        self.scratch().join("io")
    }

    pub fn tmp(&self) -> PathBuf {
        self.scratch().join("tmp")
    }

    /// Each variable, with the name of its file.
    pub const FILES: [(&str, &str); 4] = [INPUT, OUTPUT, FINDINGS, JOBS];

    /// A fresh copy of a hook's input, open for reading only.
    pub fn standard_input(&self, bytes: &[u8]) -> io::Result<fs::File> {
        let path = self.scratch().join("stdin");
        fs::write(&path, bytes)?;
        fs::File::open(path)
    }

    pub fn outputs(&self, mask: &Mask) -> Result<Outputs> {
        self.parsed(OUTPUT, &self.outputs, |text| parse_outputs(text, mask))
    }

    pub fn findings(&self) -> Result<Vec<Reported>> {
        self.parsed(FINDINGS, &self.findings, parse_findings)
    }

    /// Nothing if the file is blank.
    pub fn jobs(&self) -> Result<Option<String>> {
        self.parsed(JOBS, &self.jobs, |text| {
            Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty()))
        })
    }

    fn parsed<T>(
        &self,
        (variable, name): (&str, &str),
        quota: &Quota,
        parse: impl Fn(&str) -> Result<T>,
    ) -> Result<T> {
        let read = || {
            let bytes = self.read(name, quota.size)?.unwrap_or_default();
            quota.used.set(quota.used.get() + bytes.len() as u64);
            ensure!(
                bytes.is_empty() || quota.used.get() <= quota.size.0,
                "with the earlier steps' it is larger than the limit of {}",
                quota.size
            );
            parse(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}'))
        };
        read().with_context(|| format!("cannot use its {variable}"))
    }

    /// The job may have removed the file, or put a link or a FIFO in its place.
    pub fn read(&self, name: &str, most: ByteSize) -> Result<Option<Vec<u8>>> {
        let path = RepoPath::from_encoded(name).context("not a name")?;
        let file = match Tree::open(&self.directory(), Spelling::Real)?.open_file(&path) {
            Ok((file, _)) => file,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(_) => bail!("it is not a regular file"),
        };
        let mut bytes = Vec::new();
        file.take(most.0 + 1).read_to_end(&mut bytes)?;
        ensure!(
            bytes.len() as u64 <= most.0,
            "it is larger than the limit of {most}"
        );
        Ok(Some(bytes))
    }
}

fn numbered_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..)
        .zip(text.lines())
        .filter(|(_, line)| !line.trim().is_empty())
}

fn parse_outputs(text: &str, mask: &Mask) -> Result<Outputs> {
    if text.trim_start().starts_with('{') {
        return serde_json::from_str(text).context("it starts as a JSON object but is not one");
    }
    // First, since a secret with `=` in it would be cut in two.
    let mut text = text.to_owned();
    mask.hide_in(&mut text);
    let pairs = numbered_lines(&text).map(|(number, line)| match line.split_once('=') {
        Some((key, value)) if !key.trim().is_empty() => Ok((key.trim().to_owned(), value.into())),
        _ => bail!("line {number} is not `key=value`; write such lines, or one JSON object"),
    });
    pairs.collect()
}

fn parse_findings(text: &str) -> Result<Vec<Reported>> {
    let parse = |(number, line)| {
        serde_json::from_str(line)
            .and_then(|object| Reported::deserialize(Value::Object(with_plain_numbers(object))))
            .with_context(|| format!("line {number} is not a JSON object with a `message`"))
    };
    numbered_lines(text).map(parse).collect()
}

/// A script that cuts up a tool's output has its numbers as `"2"`, and some languages write `2.0`.
fn with_plain_numbers(mut finding: Map<String, Value>) -> Map<String, Value> {
    for key in ["line", "column"] {
        if let Some(value) = finding.get_mut(key)
            && let Ok(number) = text_of(value).trim().trim_end_matches(".0").parse::<u64>()
        {
            *value = number.into();
        }
    }
    finding
}

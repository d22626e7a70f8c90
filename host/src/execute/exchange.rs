//! The files through which a job is given its input and gives back outputs and findings.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::plan::PlannedJob;
use crate::record::{Finding, JobDetails, JobRecord, Outputs};
use crate::repo_path::RepoPath;
use crate::units::ByteSize;
use crate::view::{Scratch, Spelling, Tree};

const INPUT: (&str, &str) = ("PINFOLD_INPUT", "input.json");
const OUTPUT: (&str, &str) = ("PINFOLD_OUTPUT", "output");
const FINDINGS: (&str, &str) = ("PINFOLD_FINDINGS", "findings.jsonl");
const LARGEST_OUTPUT: ByteSize = ByteSize(1 << 20);
const LARGEST_FINDINGS: ByteSize = ByteSize(16 << 20);

#[derive(Serialize)]
pub struct Input<'a> {
    pub with: Map<String, Value>,
    pub files: &'a [RepoPath],
    pub event: &'a str,
    pub args: &'a [String],
    pub matrix: Map<String, Value>,
    pub needs: &'a Value,
    /// Only for built-ins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub facts: Option<&'a pinfold_checks::Facts>,
}

pub fn describe_needs(job: &PlannedJob<'_>, records: &[JobRecord]) -> Value {
    let needs = job.needs.iter().map(|(need, _)| &records[need.0]);
    let describe =
        |need: &JobRecord| json!({ "status": need.status, "outputs": need.details.outputs });
    needs
        .map(|need| (need.name.as_str(), describe(need)))
        .collect()
}

/// Its directories lie side by side. One inside another could be swapped for a link by the job, and
/// would then be opened for it wherever that led.
pub struct Exchange(Scratch);

impl Exchange {
    pub fn in_scratch(scratch: Scratch) -> Result<Self> {
        let exchange = Self(scratch);
        fs::create_dir(exchange.directory())?;
        fs::create_dir(exchange.tmp())?;
        Ok(exchange)
    }

    pub fn prepare(&self, input: &Input<'_>) -> Result<()> {
        fs::write(self.directory().join(INPUT.1), serde_json::to_vec(input)?)?;
        fs::write(self.directory().join(OUTPUT.1), "")?;
        Ok(fs::write(self.directory().join(FINDINGS.1), "")?)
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
        &self.0.0
    }

    /// Holds the files that [`Self::FILES`] lists.
    pub fn directory(&self) -> PathBuf {
        self.scratch().join("io")
    }

    pub fn tmp(&self) -> PathBuf {
        self.scratch().join("tmp")
    }

    /// Each variable, with the name of its file.
    pub const FILES: [(&str, &str); 3] = [INPUT, OUTPUT, FINDINGS];

    /// A fresh copy of a hook's input, open for reading only.
    pub fn standard_input(&self, bytes: &[u8]) -> io::Result<fs::File> {
        let path = self.scratch().join("stdin");
        fs::write(&path, bytes)?;
        fs::File::open(path)
    }

    /// `rename` turns the paths that the job knows into the user's.
    pub fn collect(
        &self,
        details: &mut JobDetails,
        rename: impl Fn(String) -> String,
    ) -> Result<()> {
        let outputs = self
            .text(OUTPUT.1, LARGEST_OUTPUT)
            .and_then(|text| parse_outputs(&text));
        details.outputs = outputs.with_context(|| format!("cannot use its {}", OUTPUT.0))?;
        let findings = self
            .text(FINDINGS.1, LARGEST_FINDINGS)
            .and_then(|text| parse_findings(&text));
        details.findings = findings.with_context(|| format!("cannot use its {}", FINDINGS.0))?;
        for finding in &mut details.findings {
            finding.path = finding.path.take().map(&rename);
            finding.message = rename(std::mem::take(&mut finding.message));
        }
        Ok(())
    }

    fn text(&self, name: &str, most: ByteSize) -> Result<String> {
        let bytes = self.read(name, most)?.unwrap_or_default();
        Ok(String::from_utf8_lossy(&bytes)
            .trim_start_matches('\u{feff}')
            .to_owned())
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

fn parse_outputs(text: &str) -> Result<Outputs> {
    if text.trim_start().starts_with('{') {
        return serde_json::from_str(text).context("it starts as a JSON object but is not one");
    }
    let pairs = numbered_lines(text).map(|(number, line)| match line.split_once('=') {
        Some((key, value)) if !key.trim().is_empty() => Ok((key.trim().to_owned(), value.into())),
        _ => bail!("line {number} is not `key=value`; write such lines, or one JSON object"),
    });
    pairs.collect()
}

fn parse_findings(text: &str) -> Result<Vec<Finding>> {
    let parse = |(number, line)| {
        serde_json::from_str(line)
            .with_context(|| format!("line {number} is not a JSON object with a `message`"))
    };
    numbered_lines(text).map(parse).collect()
}

//! The WASI guest: runs the check that its first argument names over the job's input.

#![forbid(unsafe_code)]

use std::error::Error;
use std::fs::{self, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use pinfold_checks::{Facts, Finding, Request, lookup};
use serde::Deserialize;
use serde_json::{Map, Value};

/// The part of `PINFOLD_INPUT` that checks use.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Input {
    with: Option<Map<String, Value>>,
    files: Vec<String>,
    event: String,
    args: Vec<PathBuf>,
    facts: Option<Facts>,
}

fn main() -> ExitCode {
    match passes() {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(1),
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn passes() -> Result<bool, Box<dyn Error>> {
    let id = std::env::args_os()
        .nth(1)
        .ok_or("usage: pinfold-checks ID")?;
    let builtin = lookup(&id.to_string_lossy())?;
    let input = read_input().map_err(|error| format!("PINFOLD_INPUT: {error}"))?;
    let check = builtin.configure(&input.with.unwrap_or_default())?;
    let has_message = matches!(&*input.event, "commit-msg" | "prepare-commit-msg");
    let request = Request {
        root: Path::new("."),
        files: &input.files,
        message_file: input
            .args
            .first()
            .filter(|_| has_message)
            .map(PathBuf::as_path),
        facts: &input.facts.unwrap_or_default(),
    };
    let mut out = BufWriter::new(io::stdout().lock());
    let outcome = check.run(&request, &mut out)?;
    out.flush()?;
    if !outcome.passed() {
        append(&outcome.findings).map_err(|error| format!("PINFOLD_FINDINGS: {error}"))?;
    }
    Ok(outcome.passed())
}

fn read_input() -> Result<Input, Box<dyn Error>> {
    let path = std::env::var_os("PINFOLD_INPUT").ok_or("not set")?;
    Ok(serde_json::from_slice(&fs::read(path)?)?)
}

fn append(findings: &[Finding]) -> io::Result<()> {
    let Some(path) = std::env::var_os("PINFOLD_FINDINGS") else {
        return Ok(());
    };
    let mut file = BufWriter::new(OpenOptions::new().append(true).create(true).open(path)?);
    for finding in findings {
        serde_json::to_writer(&mut file, finding)?;
        file.write_all(b"\n")?;
    }
    file.flush()
}

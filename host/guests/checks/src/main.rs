//! The WASI guest: a plugin whose handlers are the catalogue's ids.

#![forbid(unsafe_code)]

mod screen;

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::ExitCode;

use pinfold_checks::{Facts, Request, lookup};
use pinfold_guest::{Job, Result};
use serde_json::{Map, Value};

fn main() -> ExitCode {
    let answer = match std::env::args().nth(1).as_deref() {
        Some("--screen") => screen::screen(),
        Some("--try") => screen::passes(),
        _ => return pinfold_guest::run(check),
    };
    ExitCode::from(u8::from(!answer.unwrap_or(false)))
}

fn check(job: &Job, with: Map<String, Value>) -> Result {
    let check = lookup(job.handler())?.configure(&with)?;
    let has_message = matches!(job.event(), "commit-msg" | "prepare-commit-msg");
    let request = Request {
        root: &job.path("."),
        files: job.files(),
        message_file: job.args().first().filter(|_| has_message).map(Path::new),
        facts: &job.input::<Option<Facts>>("facts")?.unwrap_or_default(),
    };
    let mut log = BufWriter::new(io::stdout().lock());
    let outcome = check.run(&request, &mut log)?;
    if !outcome.passed() {
        job.fail();
    }
    for finding in outcome.findings {
        job.report(finding);
    }
    Ok(log.flush()?)
}

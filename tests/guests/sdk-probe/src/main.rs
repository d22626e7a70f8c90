//! Calls each part of the SDK, and gives what it got as outputs.

#![forbid(unsafe_code)]

mod calls;

use std::collections::BTreeMap;

use pinfold_guest::{Finding, Input, Job, Result, Value, handler, json};
use serde::{Deserialize, Serialize};

#[derive(Deserialize, Input, Serialize)]
#[serde(rename_all = "kebab-case")]
struct Typed {
    /// How "many" \ at most.
    ///
    /// This paragraph is left out.
    most_lines: u8,
    stage: Option<Stage>,
    #[serde(default)]
    labels: BTreeMap<String, Vec<String>>,
}

#[derive(Deserialize, Input, Serialize)]
#[serde(rename_all = "snake_case")]
enum Stage {
    DryRun,
    Production,
}

#[derive(Deserialize, Input)]
struct Named {
    name: String,
}

/// Returns its input.
#[handler]
fn typed(input: Typed) -> Result<Typed, String> {
    Ok(input)
}

#[handler]
fn context(job: &Job) -> Result<Value> {
    let note = job.scratch().join("a/note");
    job.write(&note, "kept")?;
    let build = job.need("build")?;
    Ok(json!({
        "handler": job.handler(),
        "files": job.files(),
        "event": job.event(),
        "attempt": job.attempt(),
        "os": job.matrix::<String>("os")?,
        "status": build.status(),
        "size": build.output::<u32>("size")?,
        "absent": build.output::<Option<u32>>("absent")?,
        "cells": Vec::from_iter(job.need("test")?.jobs().map(|cell| cell.name())),
        "colour": job.variable("COLOUR"),
        "scratch": job.read_to_string(note)?,
    }))
}

#[handler]
fn secret(job: &Job, input: Named) -> Result<usize> {
    Ok(job.secret(&input.name)?.len())
}

#[handler(name = "read")]
fn read_file(job: &Job, input: Named) -> Result<String> {
    Ok(job.read_to_string(input.name)?)
}

#[handler]
fn write(job: &Job, input: Named) -> Result {
    Ok(job.write(input.name, "written")?)
}

#[handler]
fn report_then_panic(job: &Job) -> Result {
    job.report(Finding::note("shown").in_file("a.txt").at_line(1));
    job.report(
        Finding::warning("hidden")
            .in_file("a.txt")
            .at_line(2)
            .unquoted(),
    );
    panic!("first\nsecond");
}

pinfold_guest::main!();

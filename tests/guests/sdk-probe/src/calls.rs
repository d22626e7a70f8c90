//! The handlers that call the host. They are in a module of their own, as a larger plugin's would be.

#![cfg_attr(target_env = "p2", expect(deprecated))]

use pinfold_guest::http::Request;
use pinfold_guest::tool::Command;
use pinfold_guest::{Input, Job, Result, Value, handler, json};
use serde::Deserialize;

#[derive(Deserialize, Input)]
struct Script {
    script: String,
}

#[derive(Deserialize, Input)]
struct Address {
    url: String,
}

/// Runs a script in `sub`, with a scratch file for `$0`.
#[handler(wants(isolation = "balanced", tools = ["sh"]))]
fn tool(job: &Job, input: Script) -> Result<String> {
    let note = job.scratch().join("note");
    job.write(&note, "scratch")?;
    let command = Command::new("sh")
        .args(["-c", &input.script])
        .arg(note.to_string_lossy())
        .env("GIVEN", "variable")
        .directory("sub")
        .stdin(*b"in\xff");
    Ok(job
        .run(command)?
        .require_success()?
        .stdout
        .escape_ascii()
        .to_string())
}

#[handler]
fn http(job: &Job, input: Address) -> Result<Value> {
    Ok(
        match job.send(Request::new("PUT", input.url).body(*b"\0\xff")) {
            Ok(response) => json!({
                "status": response.status,
                "location": response.header("LOCATION"),
                "body": response.body,
            }),
            Err(error) => json!({ "is_denial": error.is_denial() }),
        },
    )
}

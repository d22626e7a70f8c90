//! `pinfold init`.

use std::fs::File;
use std::io::{ErrorKind, Write};

use anyhow::{Context, Result, bail};
use serde_json::json;

use super::Exit;
use crate::formats::FILE_NAME;
use crate::report::Console;

const STARTER: &str = r#"# Jobs run in a sandbox, on a copy of this directory. Try `pinfold run`.

[jobs.hello]
isolation = "strict"
run = "echo Hello from the sandbox."
"#;

#[derive(clap::Args)]
pub struct Arguments {
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn init(arguments: &Arguments) -> Result<Exit> {
    match File::create_new(FILE_NAME).and_then(|mut file| file.write_all(STARTER.as_bytes())) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{FILE_NAME} is already here; edit it, or remove it first")
        }
        written => written.with_context(|| format!("cannot write {FILE_NAME}"))?,
    }
    match arguments.json {
        true => Console::json(&json!({ "file": FILE_NAME })),
        false => Console::Stdout.say(&format!("wrote {FILE_NAME}; try `pinfold run`")),
    }
    Ok(Exit::SUCCESS)
}

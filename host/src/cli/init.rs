//! `pinfold init`: a first workflow, with the checks that fit the files that are there.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{ErrorKind, Write};

use crate::checks::FileType;
use anyhow::{Context, Result, bail};
use serde_json::json;

use super::{Exit, project};
use crate::report::Console;
use crate::text::count;
use crate::view::{Content, Reader, Untracked};
use crate::workflow::FILE_NAME;

const HEADING: &str = "# Each job runs in a sandbox. `pinfold install` makes git run them before each commit, and\n\
                       # `pinfold run pre-commit --all-files` runs them now.\n";

/// Each check, the type of file that calls for it, and further keys for its job.
const PROPOSALS: [(&str, Option<&str>, &str); 14] = [
    (
        "trailing-whitespace",
        None,
        "with = { markdown-linebreak-ext = \"md\" }\nexclude = [\"*.diff\", \"*.patch\"]\n",
    ),
    ("end-of-file-fixer", None, ""),
    ("check-merge-conflict", None, ""),
    ("check-added-large-files", None, ""),
    ("check-case-conflict", None, ""),
    ("detect-private-key", None, ""),
    (
        "check-json",
        Some("json"),
        "# These may have comments.\nexclude = [\"tsconfig*.json\", \"jsconfig*.json\", \".vscode/\", \"devcontainer.json\"]\n",
    ),
    (
        "check-yaml",
        Some("yaml"),
        "with = { allow-multiple-documents = true }\n",
    ),
    ("check-toml", Some("toml"), ""),
    ("check-xml", Some("xml"), ""),
    ("check-ast", Some("python"), ""),
    ("debug-statements", Some("python"), ""),
    ("check-symlinks", Some("symlink"), ""),
    ("check-executables-have-shebangs", Some("executable"), ""),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn init(arguments: &Arguments) -> Result<Exit> {
    let found = types_found()?;
    let proposed: Vec<_> = PROPOSALS
        .into_iter()
        .filter(|(_, tag, _)| tag.is_none_or(|tag| found.contains(tag)))
        .collect();
    let jobs = proposed.iter().map(|(id, _, keys)| {
        format!("\n[jobs.{id}]\non = \"pre-commit\"\nuses = \"builtin:{id}\"\n{keys}")
    });
    let text = HEADING.to_owned() + &jobs.collect::<String>();
    match File::create_new(FILE_NAME).and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{FILE_NAME} is already here; edit it, or remove it first")
        }
        written => written.with_context(|| format!("cannot write {FILE_NAME}"))?,
    }
    if arguments.json {
        Console::json(
            &json!({ "file": FILE_NAME, "jobs": proposed.iter().map(|(id, ..)| id).collect::<Vec<_>>() }),
        );
    } else {
        Console::Stdout.say(&format!(
            "wrote {FILE_NAME}, with {}; `pinfold install` runs them before each commit",
            count(proposed.len(), "check")
        ));
    }
    Ok(Exit::SUCCESS)
}

/// By name and mode alone, so that no file is read.
fn types_found() -> Result<BTreeSet<&'static str>> {
    let setting = project::setting(&project::current_directory()?)?;
    let content = Content::of_work_tree(&setting.checkout, &setting.dirs, Untracked::Shown)?;
    let mut reader = Reader::new(&content, &setting.checkout.root)?;
    let tags = content
        .paths()
        .filter_map(|path| Some(FileType::new(path.as_str(), reader.mode(path)?, Vec::new).tags()));
    Ok(tags.flatten().collect())
}

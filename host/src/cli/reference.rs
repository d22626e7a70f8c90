//! `pinfold schema`, `completions` and `man`, and the examples in `--help`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;

use super::{CommandLine, Exit};
use crate::formats::SCHEMA;
use crate::report::Console;

/// Each line has a command's name, an example of it, and what that does.
const EXAMPLES: &str = include_str!("examples.txt");

#[derive(clap::Args)]
pub struct ManArguments {
    /// Write the pages into this directory
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub fn examples(command: &str) -> String {
    let own = EXAMPLES
        .lines()
        .filter_map(|line| line.strip_prefix(command)?.strip_prefix(": "));
    own.fold("Examples:".to_owned(), |text, line| {
        text + "\n  pinfold " + line
    })
}

/// Completions would offer the hidden ones too.
fn for_users() -> clap::Command {
    let whole = CommandLine::command();
    clap::Command::new("pinfold")
        .version(env!("CARGO_PKG_VERSION"))
        .about(whole.get_about().cloned().unwrap_or_default())
        .after_help(examples("pinfold"))
        .args(whole.get_arguments())
        .subcommands(
            whole
                .get_subcommands()
                .filter(|command| !command.is_hide_set()),
        )
}

pub fn schema() -> Exit {
    Console::Stdout.print(SCHEMA);
    Exit::SUCCESS
}

pub fn completions(shell: clap_complete::Shell) -> Exit {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut for_users(), "pinfold", &mut script);
    Console::Stdout.print(&String::from_utf8_lossy(&script));
    Exit::SUCCESS
}

pub fn man(arguments: &ManArguments) -> Result<Exit> {
    if let Some(directory) = &arguments.out {
        let written = std::fs::create_dir_all(directory)
            .and_then(|()| clap_mangen::generate_to(for_users(), directory));
        written.with_context(|| format!("cannot write into {}", directory.display()))?;
    } else {
        let mut page = Vec::new();
        clap_mangen::Man::new(for_users()).render(&mut page)?;
        Console::Stdout.print(&String::from_utf8_lossy(&page));
    }
    Ok(Exit::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[test]
    fn every_command_has_an_example_that_parses() {
        for command in for_users().get_subcommands() {
            let help = command
                .get_after_help()
                .map(ToString::to_string)
                .unwrap_or_default();
            assert!(
                help.contains(&format!("  pinfold {}", command.get_name())),
                "{command}"
            );
        }
        for line in EXAMPLES.lines() {
            let words =
                shlex::split(&format!("pinfold {}", line.split_once(": ").unwrap().1)).unwrap();
            let error = CommandLine::try_parse_from(words).err();
            assert!(
                error.as_ref().is_none_or(|error| error.exit_code() == 0),
                "{line}: {error:?}"
            );
        }
    }
}

//! The command line: one file for each command, or for a few that belong together.

mod exec;
mod history;
mod init;
mod project;
mod run;
mod undo;
mod validate;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::record::RunStatus;
use crate::report::Console;
use crate::sandbox;

/// Runs a repository's hooks and jobs in WebAssembly sandboxes, without trusting the repository
#[derive(Parser)]
#[command(name = "pinfold", version, max_term_width = 100)]
struct CommandLine {
    /// Act as if started in DIR
    #[arg(short = 'C', value_name = "DIR", global = true)]
    directory: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run an event's jobs, or the named jobs, with all that they need
    Run(run::Arguments),
    /// Run one module or command in the sandbox, with no workflow file
    Exec(exec::Arguments),
    /// Write a first pinfold.toml
    Init(init::Arguments),
    /// Check the workflow file without running anything
    Validate(validate::Arguments),
    /// List recent runs
    Runs(history::RunsArguments),
    /// Show what became of a run's jobs
    Show(history::ShowArguments),
    /// Print what a run's jobs printed
    Logs(history::LogsArguments),
    /// Take back what a run changed in the work tree
    Undo(undo::Arguments),
    #[command(name = sandbox::COMPILE_COMMAND, hide = true)]
    Compile,
}

/// pinfold's exit code.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Exit(u8);

impl Exit {
    const SUCCESS: Self = Self(0);
    const FAILED: Self = Self(1);
    const USAGE: Self = Self(2);
    const BLOCKED: Self = Self(3);
    const INTERRUPTED: Self = Self(130);

    fn after(status: RunStatus) -> Self {
        match status {
            RunStatus::Success => Self::SUCCESS,
            RunStatus::Failed | RunStatus::Running => Self::FAILED,
            RunStatus::Blocked => Self::BLOCKED,
            RunStatus::Cancelled => Self::INTERRUPTED,
        }
    }
}

/// Runs the `pinfold` command with this process's arguments.
pub fn main() -> ExitCode {
    let exit = dispatch(CommandLine::parse()).unwrap_or_else(|error| {
        Console::error(&error);
        Exit::USAGE
    });
    exit.0.into()
}

fn dispatch(line: CommandLine) -> Result<Exit> {
    if let Some(directory) = line.directory {
        std::env::set_current_dir(&directory)
            .with_context(|| format!("cannot change to {}", directory.display()))?;
    }
    match line.command {
        Command::Run(arguments) => run::run(arguments),
        Command::Exec(arguments) => exec::exec(arguments),
        Command::Init(arguments) => init::init(&arguments),
        Command::Validate(arguments) => validate::validate(&arguments),
        Command::Runs(arguments) => history::runs(&arguments),
        Command::Show(arguments) => history::show(&arguments),
        Command::Logs(arguments) => history::logs(&arguments),
        Command::Undo(arguments) => undo::undo(&arguments),
        Command::Compile => sandbox::compile_standard_input().map(|()| Exit::SUCCESS),
    }
}

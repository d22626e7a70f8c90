//! The command line: one file for each command, or for a few that belong together.

mod apply;
mod artifacts;
mod background;
mod compile;
mod control;
mod database;
mod doctor;
mod document;
mod exec;
mod fetch;
mod grant;
mod graph;
mod history;
mod hook;
mod import;
mod init;
mod install;
mod logs;
mod plugin;
mod project;
mod prune;
mod reference;
mod resume;
mod run;
mod runs;
mod secret;
mod serve;
mod session;
mod submit;
mod trust;
mod undo;
mod validate;
mod worker;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::record::{RunId, RunStatus};
use crate::report::Console;
use crate::sandbox;
use crate::workflow::FailMode;
use reference::examples;

/// Runs a repository's hooks and jobs in WebAssembly sandboxes, without trusting the repository
#[derive(Parser)]
#[command(name = "pinfold", version, max_term_width = 100, after_help = examples("pinfold"))]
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
    #[command(after_help = examples("run"))]
    Run(run::Arguments),
    /// Run one module or command in the sandbox, with no workflow file
    #[command(after_help = examples("exec"))]
    Exec(exec::Arguments),
    /// Write a first pinfold.toml
    #[command(after_help = examples("init"))]
    Init(init::Arguments),
    /// Write a pinfold.toml with the jobs of another tool's file
    #[command(after_help = examples("import"))]
    Import(import::Arguments),
    /// Check the workflow file without running anything
    #[command(after_help = examples("validate"))]
    Validate(validate::Arguments),
    /// Draw the workflow without running anything
    #[command(after_help = examples("graph"))]
    Graph(graph::Arguments),
    /// Download and pin the workflow's plugins and hooks, build their environments, and compile ahead
    #[command(after_help = examples("fetch"))]
    Fetch(fetch::Arguments),
    /// Write, build, test, inspect and publish plugins
    #[command(subcommand)]
    #[command(after_help = examples("plugin"))]
    Plugin(plugin::Command),
    /// Make git call pinfold for the hooks that the workflow uses
    #[command(after_help = examples("install"))]
    Install(install::InstallArguments),
    /// Remove pinfold's shims, and put back what they displaced
    #[command(after_help = examples("uninstall"))]
    Uninstall(install::UninstallArguments),
    /// Run a git hook's jobs, as the shims do
    #[command(after_help = examples("hook"))]
    Hook(hook::Arguments),
    /// Show what the jobs ask for, and grant it
    #[command(after_help = examples("trust"))]
    Trust(trust::Arguments),
    /// List past runs, or sum them up
    #[command(after_help = examples("runs"))]
    Runs(runs::Arguments),
    /// Show what became of a run's jobs
    #[command(after_help = examples("show"))]
    Show(history::ShowArguments),
    /// Print what a run's jobs printed
    #[command(after_help = examples("logs"))]
    Logs(logs::Arguments),
    /// Wait until a run has ended, and exit as it did
    #[command(after_help = examples("wait"))]
    Wait(control::WaitArguments),
    /// Stop a run, or one of its jobs
    #[command(after_help = examples("cancel"))]
    Cancel(control::CancelArguments),
    /// Go on with a run that failed or was interrupted, keeping the jobs that succeeded
    #[command(after_help = examples("resume"))]
    Resume(resume::Arguments),
    /// Let a job that waits for approval go on, or reject it
    #[command(after_help = examples("approve"))]
    Approve(control::ApproveArguments),
    /// Remove old runs, with their logs and artifacts
    #[command(after_help = examples("prune"))]
    Prune(prune::Arguments),
    /// List or extract what a run's jobs produced
    #[command(after_help = examples("artifacts"))]
    Artifacts(artifacts::Arguments),
    /// Keep the secrets that trusted jobs may ask for
    #[command(subcommand)]
    #[command(after_help = examples("secret"))]
    Secret(secret::Command),
    /// Take the changes that an untrusted repository's hook left waiting
    #[command(after_help = examples("apply"))]
    Apply(apply::Arguments),
    /// Take back what a run changed in the work tree
    #[command(after_help = examples("undo"))]
    Undo(undo::Arguments),
    /// Run the jobs that are submitted to a PostgreSQL database
    #[command(after_help = examples("worker"))]
    Worker(worker::Arguments),
    /// Start runs on schedules, webhooks and pushes, and serve an API and a page
    #[command(after_help = examples("serve"))]
    Serve(serve::Arguments),
    /// Say what this system enforces
    #[command(after_help = examples("doctor"))]
    Doctor(doctor::Arguments),
    /// Print a JSON Schema of pinfold.toml, for editors
    #[command(after_help = examples("schema"))]
    Schema,
    /// Print the script that completes pinfold's commands in a shell
    #[command(after_help = examples("completions"))]
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, or write one for each command
    #[command(after_help = examples("man"))]
    Man(reference::ManArguments),
    #[command(name = sandbox::COMPILE_COMMAND, hide = true)]
    Compile {
        #[arg(long)]
        quick: bool,
    },
    #[command(name = background::COMMAND, hide = true)]
    Background { run: String },
}

/// Present if `-C` has left it.
static STARTED_IN: std::sync::OnceLock<PathBuf> = std::sync::OnceLock::new();

/// pinfold's exit code.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Exit(u8);

impl Exit {
    const SUCCESS: Self = Self(0);
    const FAILED: Self = Self(1);
    const USAGE: Self = Self(2);
    const BLOCKED: Self = Self(3);
    const INTERRUPTED: Self = Self(130);

    fn after(status: RunStatus, fail_mode: FailMode) -> Self {
        match status {
            RunStatus::Failed if fail_mode == FailMode::Warn => Self::SUCCESS,
            RunStatus::Success => Self::SUCCESS,
            RunStatus::Failed | RunStatus::Running => Self::FAILED,
            RunStatus::Blocked => Self::BLOCKED,
            RunStatus::Cancelled | RunStatus::Interrupted => Self::INTERRUPTED,
        }
    }
}

/// Runs the `pinfold` command with this process's arguments.
pub fn main() -> ExitCode {
    sandbox::native::supervise_if_asked();
    let exit = dispatch(CommandLine::parse()).unwrap_or_else(|error| {
        Console::error(&error);
        Exit::USAGE
    });
    exit.0.into()
}

fn dispatch(line: CommandLine) -> Result<Exit> {
    if let Some(directory) = line.directory {
        std::env::current_dir()
            .map(|here| STARTED_IN.set(here))
            .ok();
        std::env::set_current_dir(&directory)
            .with_context(|| format!("cannot change to {}", directory.display()))?;
    }
    if !matches!(
        line.command,
        Command::Compile { .. }
            | Command::Background { .. }
            | Command::Schema
            | Command::Completions { .. }
            | Command::Man(_)
    ) {
        // A broken history is reported by the commands that need it.
        let _ = background::tell_news();
    }
    match line.command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Exec(arguments) => exec::exec(arguments),
        Command::Init(arguments) => init::init(&arguments),
        Command::Import(arguments) => import::import(&arguments),
        Command::Validate(arguments) => validate::validate(&arguments),
        Command::Graph(arguments) => graph::graph(&arguments),
        Command::Fetch(arguments) => fetch::fetch(&arguments),
        Command::Plugin(command) => plugin::plugin(&command),
        Command::Install(arguments) => install::install(&arguments),
        Command::Uninstall(arguments) => install::uninstall(&arguments),
        Command::Hook(arguments) => hook::hook(&arguments),
        Command::Trust(arguments) => trust::trust(&arguments),
        Command::Apply(arguments) => apply::apply(&arguments),
        Command::Runs(arguments) => runs::runs(&arguments),
        Command::Show(arguments) => history::show(&arguments),
        Command::Logs(arguments) => logs::logs(&arguments),
        Command::Wait(arguments) => control::wait(&arguments),
        Command::Cancel(arguments) => control::cancel(&arguments),
        Command::Resume(arguments) => resume::resume(&arguments),
        Command::Approve(arguments) => control::approve(&arguments),
        Command::Prune(arguments) => prune::prune(&arguments),
        Command::Background { run } => resume::go_on_in_the_background(&RunId(run)),
        Command::Artifacts(arguments) => artifacts::artifacts(&arguments),
        Command::Secret(command) => secret::secret(&command),
        Command::Undo(arguments) => undo::undo(&arguments),
        Command::Worker(arguments) => worker::worker(&arguments),
        Command::Serve(arguments) => serve::serve(&arguments),
        Command::Doctor(arguments) => doctor::doctor(&arguments),
        Command::Schema => Ok(reference::schema()),
        Command::Completions { shell } => Ok(reference::completions(shell)),
        Command::Man(arguments) => reference::man(&arguments),
        Command::Compile { quick } => {
            sandbox::compile_standard_input(quick).map(|()| Exit::SUCCESS)
        }
    }
}

fn can_ask() -> bool {
    io::stdin().is_terminal() && Console::Stderr.is_terminal()
}

/// No, unless a user at a terminal says yes.
fn confirm(question: &str) -> Result<bool> {
    if !can_ask() {
        return Ok(false);
    }
    Console::Stderr.print(&format!("{question} [y/N] "));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

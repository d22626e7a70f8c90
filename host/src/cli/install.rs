//! `pinfold install` and `uninstall`.

use anyhow::{Context, Result};

use super::validate::unfetched;
use super::{Exit, compile, fetch, project};
use crate::dirs::UserDirs;
use crate::formats::{self};
use crate::git::{Checkout, Repository};
use crate::hooks::{Installation, Site};
use crate::report::Console;
use crate::sandbox::{Engine, Own, Program};
use crate::text::list;
use crate::workflow::FILE_NAME;
use crate::workflow::{FETCH_ADVICE, Hook};

#[derive(clap::Args)]
pub struct InstallArguments {
    /// Cover every repository, through git's global core.hooksPath
    #[arg(long)]
    global: bool,
    /// Go ahead although a global core.hooksPath is set
    #[arg(long)]
    force: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct UninstallArguments {
    /// Remove the installation that covers every repository
    #[arg(long)]
    global: bool,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

fn repository() -> Result<Repository> {
    let checkout = Checkout::at(&project::top()?)?;
    checkout
        .repository
        .context("this is not a git repository; `git init` makes one, and --global covers all")
}

pub fn install(arguments: &InstallArguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    if arguments.global {
        let (done, engine) = (
            Site::Global.install(&Hook::ALL, arguments.force, &dirs)?,
            Engine::ahead(&dirs)?,
        );
        for own in [Own::Shell, Own::Checks] {
            let _ = compile::compile(&Program::Own(own), &engine);
        }
        return report(&done, "installed", arguments.json);
    }
    let repository = repository()?;
    let missing = || {
        format!(
            "there is no {FILE_NAME} in {}, and no file of another hook runner; `pinfold init` writes one",
            repository.top.display()
        )
    };
    let found = project::hook_file()?.with_context(missing)?;
    let read = || formats::read(&found.path(), found.name.clone(), &found.root);
    let mut reading = read()?;
    project::announce(&reading, &found.root);
    // First, since a fetched hook may be on a further one of git's.
    if reading.workflow.is_some()
        && !unfetched(&reading).is_empty()
        && !arguments.json
        && fetch::offer()?
    {
        reading = read()?;
    }
    let lacking = unfetched(&reading);
    let Some(workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    let is_in_use = |hook: &Hook| {
        hook.events(true, false)
            .iter()
            .any(|event| workflow.listens_to(event))
    };
    let hooks: Vec<_> = Hook::ALL.into_iter().filter(is_in_use).collect();
    let mut done = Site::Repository(&repository).install(&hooks, arguments.force, &dirs)?;
    done.notes.extend(hooks.is_empty().then(|| {
        "no job is on a git hook; give one `on = \"pre-commit\"`, and install again".to_owned()
    }));
    done.notes.extend((!lacking.is_empty()).then(|| {
        format!(
            "not fetched: {}; {FETCH_ADVICE}, and then install again",
            list(&lacking)
        )
    }));
    // So that no hook waits for it. What fails here is reported by the job that needs it.
    let setting = project::setting(&found.root)?;
    let _ = compile::compile_for(&workflow, &setting, &Engine::ahead(&dirs)?);
    report(&done, "installed", arguments.json)
}

pub fn uninstall(arguments: &UninstallArguments) -> Result<Exit> {
    let dirs = UserDirs::from_environment()?;
    let mut done = if arguments.global {
        Site::Global.uninstall(&dirs)
    } else {
        Site::Repository(&repository()?).uninstall(&dirs)
    }?;
    done.notes.extend(
        done.hooks
            .is_empty()
            .then(|| "there was no shim to remove".to_owned()),
    );
    report(&done, "removed", arguments.json)
}

fn report(done: &Installation, verb: &str, json: bool) -> Result<Exit> {
    if json {
        Console::json(done);
    } else if !done.hooks.is_empty() {
        Console::Stdout.say(&format!(
            "{verb} {} in {}",
            done.hooks.join(", "),
            done.directory.display()
        ));
    }
    done.notes.iter().for_each(|note| Console::notice(note));
    Ok(Exit::SUCCESS)
}

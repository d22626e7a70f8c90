//! `pinfold hook`: the entry that git's shims call. It never prompts.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use bytes::Bytes;

use super::{Exit, project};
use crate::dirs::UserDirs;
use crate::execute::{Options, Setting, Trigger};
use crate::formats::{self, Dialect, Found};
use crate::git::Repository;
use crate::hooks::{pushed_commits, run_earlier_hook};
use crate::launch::Recipe;
use crate::launch::Session;
use crate::plan::{Choice, Focus, Hold};
use crate::record::{JobRecord, JobStatus, RunRecord};
use crate::repo_path;
use crate::report::{Console, Verbosity, problems};
use crate::text::{count, is_true, nearest};
use crate::trust::{Stance, Store};
use crate::workflow::FETCH_ADVICE;
use crate::workflow::{About, Hook};

#[derive(clap::Args)]
pub struct Arguments {
    /// The hook's name, such as pre-commit
    name: String,
    /// The arguments that git gave it
    #[arg(
        value_name = "ARG",
        trailing_var_arg = true,
        allow_hyphen_values = true
    )]
    arguments: Vec<OsString>,
    /// The shim that is calling; the hook that it displaced is run afterwards
    #[arg(long, hide = true)]
    shim: Option<PathBuf>,
    /// Print each run as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn hook(arguments: &Arguments) -> Result<Exit> {
    let name = &arguments.name;
    let hint = || {
        nearest(name, Hook::ALL.map(|hook| hook.name))
            .map(|near| format!("; did you mean `{near}`?"))
            .unwrap_or_default()
    };
    let hook = Hook::named(name).with_context(|| format!("git has no hook `{name}`{}", hint()))?;
    let mut input = Vec::new();
    if hook.has_input && !io::stdin().is_terminal() {
        io::stdin()
            .read_to_end(&mut input)
            .context("cannot read what git passed to the hook")?;
    }
    let input = hook.has_input.then(|| Bytes::from(input));
    let found = project::hook_file();
    let dialect = found
        .as_ref()
        .ok()
        .and_then(|found| Some(found.as_ref()?.dialect));
    let mut switches = ["PINFOLD"]
        .into_iter()
        .chain(dialect.and_then(Dialect::off_switch));
    let own = match switches
        .any(|name| std::env::var(name).is_ok_and(|value| !value.is_empty() && !is_true(&value)))
    {
        true => Ok(Exit::SUCCESS),
        false => found.and_then(|found| {
            found.map_or(Ok(Exit::SUCCESS), |found| {
                run_jobs(hook, found, arguments, input.clone())
            })
        }),
    };
    let exit = own.unwrap_or_else(|error| {
        Console::error(&error);
        Exit::USAGE
    });
    if exit == Exit::USAGE {
        Console::notice("to go on without the hooks, set PINFOLD=0");
    }
    // What has already happened is announced to the earlier hook whatever became of the jobs.
    let Some(shim) = arguments
        .shim
        .as_ref()
        .filter(|_| exit == Exit::SUCCESS || hook.about == About::News)
    else {
        return Ok(exit);
    };
    let code = run_earlier_hook(
        shim,
        dialect.map_or(&[], Dialect::marks_of_its_shims),
        &arguments.arguments,
        input.as_deref(),
        &UserDirs::from_environment()?,
    )?;
    Ok(if exit == Exit::SUCCESS {
        Exit(code as u8)
    } else {
        exit
    })
}

fn run_jobs(hook: Hook, found: Found, arguments: &Arguments, input: Option<Bytes>) -> Result<Exit> {
    let (reading, root) = (
        formats::read(&found.path(), found.name, &found.root),
        found.root,
    );
    // git names no earlier commit in a new clone or worktree.
    let may_be_first = (arguments.arguments.first())
        .is_some_and(|commit| commit.as_bytes().iter().all(|digit| *digit == b'0'));
    let has_jobs = |reading: &formats::Reading| {
        let events = hook.events(may_be_first, false);
        (reading.workflow.as_ref())
            .is_none_or(|workflow| events.iter().any(|event| workflow.listens_to(event)))
    };
    // A broken file is reported at the commit, and not at each of git's many other steps.
    let matters =
        |is_valid: bool| is_valid || hook.is_about_a_commit() || hook.about == About::Push;
    if !reading.as_ref().map_or(matters(false), |reading| {
        has_jobs(reading) && matters(reading.workflow.is_some())
    }) {
        return Ok(Exit::SUCCESS);
    }
    let setting = project::setting(&root)?;
    let trust = Store::of(&setting.checkout, &setting.dirs).load()?;
    if setting.config.trust.stance(trust.stance) == Stance::Denied {
        Console::notice(&format!(
            "{} was not run, since this repository is denied; `pinfold trust` changes that",
            hook.name
        ));
        return Ok(Exit::SUCCESS);
    }
    let mut reading = reading?;
    project::announce(&reading, &root);
    if reading.dialect != Dialect::Pinfold
        && reading.workflow.is_some()
        && !reading.problems.is_empty()
    {
        Console::notice(&problems::in_one_line(
            &reading.source,
            &std::mem::take(&mut reading.problems),
        ));
    }
    if reading.dialect == Dialect::Lefthook
        && reading.remotes.values().any(|is_fetched| !is_fetched)
    {
        Console::notice(&format!(
            "a remote is not fetched, so its jobs do not run; {FETCH_ADVICE}"
        ));
    }
    let of_file = Recipe::for_file(&reading, &[]);
    let Some(workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    let recipe = Recipe {
        trigger: Trigger::Git,
        arguments: arguments
            .arguments
            .iter()
            .map(|argument| repo_path::encode(argument.as_bytes()))
            .collect(),
        input: input.as_deref().map(repo_path::encode),
        ..of_file
    };
    // One budget for all the commits that are pushed.
    let options = recipe.options(&setting.config);
    let repository = setting.checkout.repository.as_ref();
    let is_first = may_be_first && repository.is_some_and(Repository::is_fresh);
    let events = hook.events(
        is_first,
        is_first && repository.is_some_and(Repository::is_linked_worktree),
    );
    let (events, focuses) = (
        events
            .into_iter()
            .filter(|event| workflow.listens_to(event)),
        focuses(hook, &options, &setting)?,
    );
    for (event, focus) in
        events.flat_map(|event| focuses.iter().map(move |focus| (event, focus.clone())))
    {
        let recipe = Recipe {
            focus,
            ..recipe.clone()
        };
        let mut session = Session::plan(Choice::of_event(&workflow, event), &recipe, &setting)?;
        session.options.budget.clone_from(&options.budget);
        if !session.ask_conditions()? {
            return Ok(Exit::INTERRUPTED);
        }
        session.apply_trust(&trust)?;
        let (record, exit) =
            session.execute(session.new_run()?, Console::Stderr, Verbosity::Failures)?;
        if arguments.json {
            Console::json(&record);
        }
        // Whoever trusts a repository relies on its checks, fetched or not.
        let has_lapsed = announce_blocked(&session, &record)
            || (matches!(trust.stance, Stance::Trusted | Stance::Always)
                && record.jobs.iter().any(JobRecord::awaits_fetch));
        match exit {
            Exit::SUCCESS | Exit::BLOCKED if has_lapsed => return Ok(Exit::BLOCKED),
            Exit::SUCCESS | Exit::BLOCKED
                if hook.can_stage() && !session.check_index(&record)? =>
            {
                return Ok(Exit::FAILED);
            }
            Exit::SUCCESS | Exit::BLOCKED => {}
            exit => return Ok(exit),
        }
    }
    Ok(Exit::SUCCESS)
}

fn focuses(hook: Hook, options: &Options, setting: &Setting) -> Result<Vec<Focus>> {
    let repository = setting
        .checkout
        .repository
        .as_ref()
        .context("this is not a git repository")?;
    let remote = options.arguments.first().map(String::as_str);
    Ok(match hook.about {
        About::Commit | About::Message => vec![Focus::Staged],
        About::Push => pushed_commits(
            options.input.as_deref().unwrap_or_default(),
            remote,
            repository,
        )?,
        About::Gate | About::News => vec![Focus::AllFiles],
    })
}

/// Returns whether a job that the user relies on did not run.
fn announce_blocked(session: &Session<'_>, record: &RunRecord) -> bool {
    let lapsed = session
        .plan
        .jobs
        .iter()
        .filter(|planned| matches!(planned.held, Some(Hold::Lapsed)))
        .count();
    let blocked = record
        .jobs
        .iter()
        .filter(|job| job.status == JobStatus::Blocked && !job.awaits_fetch())
        .count();
    if lapsed > 0 {
        Console::notice(&format!(
            "{} changed since you trusted this repository; `pinfold trust` shows how",
            count(lapsed, "job")
        ));
    } else if blocked > 0 && session.lacks_trust() {
        Console::notice(&format!(
            "{} did not run for lack of trust; `pinfold trust` shows what is asked for",
            count(blocked, "job")
        ));
    }
    lapsed > 0
}

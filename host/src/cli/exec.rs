//! `pinfold exec`: one job with no file. What the user types here is its own grant.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::{Exit, project};
use crate::execute::{Options, Start, Streams, execute};
use crate::formats::is_variable_name;
use crate::network::HostPattern;
use crate::plan::{Choice, Focus, Plan, Subject};
use crate::policy::{Key, why_not_enforced};
use crate::record::{JobRecord, RunId, RunStatus};
use crate::report::{Console, Quiet, findings, summary};
use crate::trust::{Stance, Store};
use crate::units::{ByteSize, TimeSpan};
use crate::view::Untracked;
use crate::workflow::{
    Action, Allow, Contexts, FailMode, Isolation, Job, JobName, LimitRequest, Place, Script, Shell,
    Step, Template, Variables,
};

const NAME: &str = "exec";

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, value_name = "PROFILE", default_value_t)]
    isolation: Isolation,
    /// Set a variable; with no value, pass your own
    #[arg(long, value_name = "NAME[=VALUE]")]
    env: Vec<String>,
    /// Let it read this path
    #[arg(long, value_name = "PATH")]
    read: Vec<String>,
    /// Let it write in this directory
    #[arg(long, value_name = "DIR")]
    write: Vec<String>,
    /// Let it connect to this host
    #[arg(long, value_name = "HOST[:PORT]")]
    net: Vec<HostPattern>,
    /// Stop it after this long, such as 90s
    #[arg(long, value_name = "DURATION")]
    timeout: Option<TimeSpan>,
    /// Stop it above this much memory, such as 512MiB
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// Stop it above this much disk
    #[arg(long, value_name = "SIZE")]
    disk: Option<ByteSize>,
    /// Stop it above this many processes
    #[arg(long, value_name = "N")]
    processes: Option<u32>,
    /// What a command is started from
    #[arg(long, default_value = "builtin")]
    shell: Shell,
    /// Treat it as a trusted job: it may make protected changes, and run tools that cannot be confined
    #[arg(long)]
    trust: bool,
    /// A .wasm file or a command, and its arguments
    #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true)]
    command: Vec<String>,
}

pub fn exec(arguments: Arguments) -> Result<Exit> {
    let trust = arguments.trust;
    let (job, job_arguments) = job_for(arguments)?;
    let setting = project::setting(&project::current_directory()?)?;
    let subject = Subject::of(
        &Focus::AllFiles,
        &setting.checkout,
        &setting.dirs,
        Untracked::Shown,
    )?;
    let choice = Choice::of_jobs(NAME, vec![job.into()]);
    let mut plan = Plan::new(choice, Contexts::default(), &subject, &setting.checkout)?;
    plan.jobs[0].grant();
    if trust || Store::of(&setting.checkout, &setting.dirs).load()?.stance == Stance::Always {
        plan.jobs[0].trust();
    }
    let options = Options {
        arguments: job_arguments,
        streams: Streams::PassedThrough,
        ..Options::default()
    };
    let record = execute(
        Start::New {
            id: RunId::generate(),
            recipe: None,
        },
        &plan,
        &subject,
        &setting,
        &options,
        Arc::new(Quiet),
    )?
    .record;
    let job = &record.jobs[0];
    explain(job);
    Ok(match job.exit_code {
        Some(code @ 1..) if record.header.status != RunStatus::Cancelled => Exit(code as u8),
        _ => Exit::after(record.header.status, FailMode::Abort),
    })
}

fn job_for(arguments: Arguments) -> Result<(Job, Vec<String>)> {
    let Arguments {
        isolation,
        env,
        read,
        write,
        net,
        timeout,
        memory,
        disk,
        processes,
        shell,
        mut command,
        trust: _,
    } = arguments;
    let place = Place::Sandbox(isolation);
    for (flag, key, is_given) in [
        ("--write", Key::AllowWrite, !write.is_empty()),
        ("--net", Key::AllowNet, !net.is_empty()),
        ("--shell", Key::Tools, shell == Shell::Bash),
        ("--processes", Key::Tools, processes.is_some()),
    ] {
        if let Some(help) = why_not_enforced(key, place).filter(|_| is_given) {
            bail!("{flag} has no effect on a {place} job; {help}");
        }
    }
    let action = if command[0].ends_with(".wasm") {
        let module = command.remove(0);
        ensure!(std::fs::exists(&module)?, "there is no file {module}");
        Action::UserModule(module.into())
    } else {
        Action::Shell(Script::literal("\"$@\""))
    };
    let mut job = Job::new(JobName::new(NAME), vec![Step::new(action)]);
    (job.place, job.shell) = (place, shell);
    job.allow = Allow {
        read,
        write,
        net,
        env: Vec::new(),
    };
    job.limits = LimitRequest {
        time: timeout,
        memory,
        disk,
        processes,
        ..LimitRequest::default()
    };
    let mut variables = Variables::new();
    for setting in env {
        let (name, value) = match setting.split_once('=') {
            Some((name, value)) => (name, Some(value.to_owned())),
            None => (setting.as_str(), std::env::var(&setting).ok()),
        };
        ensure!(
            is_variable_name(name),
            "`{name}` is not a variable's name; write --env NAME=VALUE"
        );
        variables.extend(value.map(|value| (name.to_owned(), Template::literal(&value))));
    }
    job.env.push(variables.into());
    Ok((job, command))
}

/// Speaks only of what the exit code cannot tell, so that the job's streams stay its own.
fn explain(job: &JobRecord) {
    let is_plain_exit = |reason: &&String| {
        job.exit_code.is_some_and(|code| {
            **reason == format!("exited with code {code}") || code == 128 + libc::SIGPIPE
        })
    };
    if let Some(reason) = job.reason.as_ref().filter(|reason| !is_plain_exit(reason)) {
        Console::notice(reason);
    }
    let found = job.details.findings.iter();
    Console::Stderr.print(&found.map(findings::with_source).collect::<String>());
    if !job.details.denials.is_empty() || Console::Stderr.is_terminal() {
        Console::Stderr.print(
            &summary::notes(job)
                .into_iter()
                .map(|note| note + "\n")
                .collect::<String>(),
        );
    }
}

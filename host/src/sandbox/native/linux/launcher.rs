//! The launcher: confines itself, and then starts tools, which inherit all of it.
//!
//! It has no more rights than they have. A tool that kills it only ends its own job.

use std::convert::Infallible;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, Signal, set_parent_process_death_signal, setsid};

use super::furnish::furnish;
use super::plan::Plan;
use super::processes::{self, ChildExits};
use super::ruleset::Rules;
use super::support::Features;
use super::wire::{self, Channel, Launch, Launched};
use super::{checked, errno, filter, privileges};

struct Tool {
    pid: Pid,
    channel: Channel,
}

pub fn run(
    features: Features,
    plan: &Plan,
    rules: &Rules,
    handover: Channel,
    requests: Channel,
    exits: ChildExits,
) -> ! {
    // A panic must not unwind into the supervisor's frames, which this fork still has.
    std::panic::set_hook(Box::new(|_| processes::exit(1)));
    let handed_over = match confine(features, plan, rules) {
        // The listener closes here: whoever holds it can answer for the tools.
        Ok(listener) => handover
            .send(&Ok::<(), String>(()), &[listener.as_fd()])
            .is_ok(),
        Err(error) => {
            let _ = handover.send(&Err::<(), _>(format!("{error:#}")), &[]);
            false
        }
    };
    drop(handover);
    if handed_over {
        let Err(_) = serve(&requests, &exits);
    }
    processes::exit(1)
}

fn confine(features: Features, plan: &Plan, rules: &Rules) -> Result<OwnedFd> {
    // No process group of the job holds the supervisor.
    setsid()?;
    set_parent_process_death_signal(Some(Signal::KILL))?;
    processes::default_signal_actions();
    privileges::limit(plan.limits).context("cannot set resource limits")?;
    rules.enforce().context("Landlock refused the rules")?;
    for furnishing in &plan.furnishings {
        // What an earlier job left in the way stays, and tools make do with it.
        let _ = furnish(furnishing);
    }
    filter::install(features).context("seccomp refused the filter")
}

fn serve(requests: &Channel, exits: &ChildExits) -> io::Result<Infallible> {
    let mut tools: Vec<Tool> = Vec::new();
    loop {
        let mut watched: Vec<_> = (tools.iter().map(|tool| tool.channel.as_fd()))
            .chain([requests.as_fd(), exits.as_fd()])
            .map(|descriptor| PollFd::from_borrowed_fd(descriptor, PollFlags::IN))
            .collect();
        rustix::io::retry_on_intr(|| poll(&mut watched, None))?;
        let ready: Vec<_> = watched
            .iter()
            .map(|one| !one.revents().is_empty())
            .collect();

        let mut ready = ready.into_iter();
        tools.retain(|tool| ready.next() == Some(false) || tool.pass_signal().is_ok());
        if ready.next() == Some(true) {
            tools.extend(launch(requests.receive::<()>()?.1));
        }
        for (pid, status) in exits.reap() {
            for tool in tools.extract_if(.., |tool| tool.pid == pid) {
                // Nobody may be listening any more.
                let _ = tool.channel.send(&status.as_raw(), &[]);
            }
        }
    }
}

impl Tool {
    /// Fails once the host has dropped its handle.
    fn pass_signal(&self) -> io::Result<()> {
        let (signal, _) = self.channel.receive::<i32>()?;
        // SAFETY: takes only numbers. The group's leader is not reaped yet, so the id is still its.
        let _ = checked(unsafe { libc::killpg(self.pid.as_raw_pid(), signal) });
        Ok(())
    }
}

fn launch(attached: Vec<OwnedFd>) -> Option<Tool> {
    let [parcel, channel, streams @ ..] = wire::exactly::<5>(attached).ok()?;
    let channel = Channel::from(channel);
    let (launched, pid): (Launched, _) = match start(parcel, streams) {
        Ok(pid) => (Ok(()), Some(pid)),
        Err(error) => (Err(errno(error).raw_os_error()), None),
    };
    channel.send(&launched, &[]).ok()?;
    Some(Tool { pid: pid?, channel })
}

fn start(parcel: OwnedFd, [input, output, errors]: [OwnedFd; 3]) -> io::Result<Pid> {
    let launch: Launch = wire::unpack(parcel)?;
    let mut command = Command::new(launch.program);
    command
        .args(launch.arguments)
        .env_clear()
        .envs(launch.variables)
        .current_dir(launch.directory)
        .stdin(input)
        .stdout(output)
        .stderr(errors);
    let prepare = || {
        setsid()?;
        set_parent_process_death_signal(Some(Signal::KILL))?;
        Ok(processes::unblock_signals()?)
    };
    // SAFETY: `prepare` only makes system calls, and the launcher has one thread.
    unsafe { command.pre_exec(prepare) };
    Ok(Pid::from_child(&command.spawn()?))
}

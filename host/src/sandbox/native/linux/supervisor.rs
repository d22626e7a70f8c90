//! The supervisor: the ancestor of all of a job's processes, and the one that outlives them.
//!
//! It is not confined, but has no privileges and runs nothing that the repository supplies.

use std::ffi::{CStr, OsStr};
use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::Instant;
use std::{env, thread};

use anyhow::{Context, Result, anyhow};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, getpid, set_child_subreaper, setsid};

use super::broker::Broker;
use super::namespaces;
use super::plan::{Egress, Outline, Plan};
use super::processes::{self, ChildExits};
use super::ruleset::Rules;
use super::usage::Meter;
use super::wire::{self, Channel, Event, Ready, Started};
use super::{checked, launcher, privileges};

/// Not the host's name, so that killing the host by name leaves this process to clean up.
pub const NAME: &CStr = c"native-jail";
pub const ARGUMENT: &str = "--supervise-native-tools";

pub fn supervise_if_asked() {
    if env::args_os().nth(1).as_deref() == Some(OsStr::new(ARGUMENT)) {
        processes::exit(i32::from(run().is_err()));
    }
}

fn run() -> Result<()> {
    let (control, requests) = detach()?;
    let control = Arc::new(control);
    let (job, ready, proxy) = match Job::start(&control, requests) {
        Ok(started) => started,
        Err(error) => return Ok(control.send(&Started::Err(format!("{error:#}")), &[])?),
    };
    let attached = Vec::from_iter(proxy.as_ref().map(AsFd::as_fd));
    control.send(&Started::Ok(ready), &attached)?;
    drop(proxy);
    let watched = job.watch(&control);
    control.send(&Event::Ended, &[])?;
    watched
}

/// Takes the two channels, and lets go of all else that came from the host: its terminal, its
/// directory, and any descriptor that it was itself started with.
fn detach() -> Result<(Channel, Channel)> {
    setsid()?;
    processes::block_signals()?;
    rustix::thread::set_name(NAME)?;
    env::set_current_dir("/")?;
    // SAFETY: this is the start of `main`, so nothing owns a descriptor above the streams.
    checked(unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) })?;
    let control = io::stdin().as_fd().try_clone_to_owned()?;
    let requests = io::stdout().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdin(io::stderr())?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    Ok((control.into(), requests.into()))
}

struct Job {
    // First, so that the processes die before anything else is let go.
    _killer: Killer,
    launcher: Pid,
    broker: thread::JoinHandle<()>,
    exits: ChildExits,
    meter: Meter,
}

/// Kills the job when dropped, so that an error or a panic here leaves nothing running.
struct Killer;

impl Drop for Killer {
    fn drop(&mut self) {
        processes::kill_descendants();
    }
}

impl Job {
    fn start(control: &Arc<Channel>, requests: Channel) -> Result<(Self, Ready, Option<OwnedFd>)> {
        let (outline, _) = control.receive::<Outline>()?;
        let namespaces = namespaces::enter(outline, [control, &requests]);
        let has_namespaces = namespaces.is_ok();
        let ((), attached) = control.receive()?;
        let [parcel] = wire::exactly(attached)?;
        let plan: Plan = wire::unpack(parcel)?;
        if let Ok(entered) = &namespaces {
            entered.keep_unwritable(&plan.files);
        }
        let ready = Ready {
            namespaces: namespaces.map(drop),
        };
        privileges::drop_all().context("cannot drop privileges")?;
        set_child_subreaper(Some(getpid()))?;
        let rules = Rules::new(outline, &plan.files, has_namespaces)
            .context("Landlock refused the rules")?;

        let killer = Killer;
        let exits = ChildExits::watch()?;
        let (handover, their_handover) = Channel::pair()?;
        // SAFETY: no thread has been started yet.
        let Some(launcher) = (unsafe { processes::fork(0) })? else {
            // SAFETY: the child never returns to the owner of this descriptor.
            unsafe { libc::close(control.as_raw_fd()) };
            drop(handover);
            launcher::run(
                outline.features,
                &plan,
                &rules,
                their_handover,
                requests,
                exits,
            );
        };
        drop((their_handover, requests));

        let proxy = match outline.egress {
            Egress::Proxy => Some(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?),
            Egress::Direct => None,
        };
        let proxy_address = proxy.as_ref().map(TcpListener::local_addr).transpose()?;
        let (confined, attached) = handover.receive::<Result<(), String>>()?;
        confined.map_err(|reason| anyhow!(reason))?;
        let [listener] = wire::exactly(attached)?;

        let meter = Meter::new(plan.limits, launcher);
        let broker = Broker::new(
            outline.features,
            plan,
            rules,
            has_namespaces,
            proxy_address,
            control.clone(),
        );
        let job = Self {
            _killer: killer,
            launcher,
            broker: thread::Builder::new().spawn(move || broker.serve(listener))?,
            exits,
            meter,
        };
        Ok((job, ready, proxy.map(OwnedFd::from)))
    }

    /// Returns when the job has ended, for whatever reason.
    fn watch(mut self, control: &Channel) -> Result<()> {
        loop {
            let pause = self.meter.due().saturating_duration_since(Instant::now());
            let mut watched = [
                PollFd::new(control, PollFlags::IN),
                PollFd::new(&self.exits, PollFlags::IN),
            ];
            rustix::io::retry_on_intr(|| {
                poll(&mut watched, Timespec::try_from(pause).ok().as_ref())
            })?;
            // The host says nothing more, so anything on the channel is its end.
            let host_let_go = !watched[0].revents().is_empty();
            let launcher_died = self
                .exits
                .reap()
                .iter()
                .any(|(pid, _)| *pid == self.launcher);
            if host_let_go || launcher_died || self.broker.is_finished() {
                return Ok(());
            }
            if let Some(breach) = self.meter.measure_if_due() {
                return Ok(control.send(&Event::Breached(breach), &[])?);
            }
            if let Some(bytes) = self.meter.take_news() {
                control.send(&Event::Holds(bytes), &[])?;
            }
        }
    }
}

//! Answers the system calls that the filter cannot judge, because the answer lies in a path, an
//! address or a process id.
//!
//! A tool can change its memory and its descriptors while it waits. So whatever is judged by them
//! is then *done here*, on the copy that was judged. A call goes back to the kernel only if its
//! registers alone make it safe, or if Landlock will judge it anyway.

mod call;
mod descriptors;
mod devices;
mod later;
mod metadata;
mod opening;
mod place;
mod proc_files;
mod replaced;
mod signals;
mod socket_address;
mod sockets;
mod tunnel;

use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, PoisonError};

use rustix::io::{Errno, Result};

use self::call::{Answer, Call, Listener};
use self::descriptors::Descriptors;
use self::devices::Devices;
use self::sockets::Sockets;
use super::plan::{Files, Plan};
use super::processes;
use super::refusal::{MOST_REFUSALS, Refusal};
use super::ruleset::Rules;
use super::support::Features;
use super::wire::{Channel, Event};

/// With [`MOST_REFUSALS`], keeps all reports within the channel's buffer.
const LONGEST_REPORTED_PATH: usize = 1024;

pub struct Broker {
    files: Files,
    rules: Rules,
    descriptors: Descriptors,
    devices: Devices,
    sockets: Sockets,
    reporter: Arc<Reporter>,
}

struct Reporter {
    control: Arc<Channel>,
    reported: Mutex<Vec<Refusal>>,
}

impl Broker {
    pub fn new(
        features: Features,
        plan: Plan,
        rules: Rules,
        has_namespaces: bool,
        proxy: Option<SocketAddr>,
        control: Arc<Channel>,
    ) -> Self {
        Self {
            descriptors: Descriptors::new(features),
            devices: Devices::new(&plan.files.tmp),
            sockets: Sockets::new(proxy, &plan.hosts, has_namespaces),
            files: plan.files,
            rules,
            reporter: Arc::new(Reporter {
                control,
                reported: Mutex::default(),
            }),
        }
    }

    pub fn serve(mut self, listener: OwnedFd) {
        let listener = Listener::new(listener);
        while let Ok(call) = listener.next() {
            if !processes::is_ending() {
                call.answer(self.judge(&call));
            }
        }
    }

    fn judge(&mut self, call: &Call) -> Result<Answer> {
        match call.number {
            libc::SYS_socket => self.socket(call),
            libc::SYS_socketpair => sockets::datagram_pair(call),
            libc::SYS_connect => self.connect(call),
            libc::SYS_bind => self.bind(call),
            libc::SYS_listen => self.listen(call),
            // Supervised only so that they stop when the job is ending.
            libc::SYS_setsid | libc::SYS_setpgid => Ok(Answer::Proceed),
            _ => (self.judge_opening(call))
                .or_else(|| self.judge_metadata(call))
                .or_else(|| self.judge_signal(call))
                .unwrap_or(Err(Errno::NOSYS)),
        }
    }
}

impl Reporter {
    fn note(&self, refusal: Refusal) {
        let is_too_long = match &refusal {
            Refusal::Read(path)
            | Refusal::Write(path)
            | Refusal::Create(path)
            | Refusal::Metadata(path)
            | Refusal::Unwritable(path)
            | Refusal::LocalSocket(path) => path.len() > LONGEST_REPORTED_PATH,
            _ => false,
        };
        let mut reported = self.reported.lock().unwrap_or_else(PoisonError::into_inner);
        if !is_too_long && reported.len() < MOST_REFUSALS && !reported.contains(&refusal) {
            // If the host is gone, the job is about to be.
            let _ = self.control.send(&Event::Refused(refusal.clone()), &[]);
            reported.push(refusal);
        }
    }

    fn refuse<T>(&self, refusal: Refusal, errno: Errno) -> Result<T> {
        self.note(refusal);
        Err(errno)
    }
}

//! The processes that a local job or an unconfined tool has started, and how they are stopped: TERM, a grace time, KILL.

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process, kill_process_group, test_kill_process_group};
use tokio_util::sync::CancellationToken;

use crate::dirs;

pub const GRACE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// After a normal end, a daemon that the job detached on purpose may stay.
    Group,
    Everyone,
}

pub struct Family {
    leader: Option<Pid>,
    marker: Vec<u8>,
    /// Each with its start time, since a number may be used again.
    known: HashSet<(i32, u64)>,
}

struct Process {
    id: i32,
    parent: i32,
    group: i32,
    session: i32,
    started: u64,
}

impl Family {
    /// Inherited by every descendant, so it finds those that have left both session and parent.
    pub const MARKER: &str = "PINFOLD_JOB_MARK";

    pub fn new(leader: Option<u32>, marker: &str) -> Self {
        Self {
            leader: leader.and_then(|id| Pid::from_raw(id.cast_signed())),
            marker: format!("{}={marker}", Self::MARKER).into_bytes(),
            known: HashSet::new(),
        }
    }

    /// For a job whose pinfold has died: kills what it had started.
    pub fn kill_orphans(marker: &str) {
        let family = Self::new(None, marker);
        let processes = dirs::children(Path::new("/proc")).filter_map(|path| living_process(&path));
        for orphan in processes
            .filter(|process| family.is_marked(process))
            .filter_map(|process| Pid::from_raw(process.id))
        {
            let _ = kill_process(orphan, Signal::KILL);
        }
    }

    pub async fn stop(&mut self, reach: Reach, impatience: &CancellationToken) {
        let Some(leader) = self.leader else { return };
        if reach == Reach::Group && test_kill_process_group(leader).is_err() {
            return;
        }
        let deadline = Instant::now() + GRACE;
        let mut is_alive = self.signal(leader, reach, &[Signal::TERM, Signal::CONT]);
        while is_alive && Instant::now() < deadline && !impatience.is_cancelled() {
            tokio::time::sleep(Duration::from_millis(20)).await;
            is_alive = self.signal(leader, reach, &[]);
        }
        // Again and again, in case one of them was just starting another.
        for _ in 0..50 {
            if !self.signal(leader, reach, &[Signal::KILL]) {
                break;
            }
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    /// Returns whether anyone was there.
    fn signal(&mut self, leader: Pid, reach: Reach, signals: &[Signal]) -> bool {
        let processes: Vec<_> = dirs::children(Path::new("/proc"))
            .filter_map(|path| living_process(&path))
            .collect();
        let members = self.members(leader.as_raw_pid(), reach, &processes);
        for &signal in signals {
            let _ = kill_process_group(leader, signal);
            let strays = members
                .iter()
                .filter(|member| member.group != leader.as_raw_pid());
            for stray in strays.filter_map(|stray| Pid::from_raw(stray.id)) {
                let _ = kill_process(stray, signal);
            }
        }
        // Without /proc, the group is all that can be known.
        !members.is_empty() || (processes.is_empty() && test_kill_process_group(leader).is_ok())
    }

    fn members<'a>(
        &mut self,
        leader: i32,
        reach: Reach,
        processes: &'a [Process],
    ) -> Vec<&'a Process> {
        let (mut members, mut others): (Vec<_>, Vec<_>) =
            processes.iter().partition(|process| match reach {
                Reach::Group => process.group == leader,
                Reach::Everyone => {
                    process.session == leader
                        || self.known.contains(&(process.id, process.started))
                        || self.is_marked(process)
                }
            });
        let mut searched = 0;
        while let Some(parent) = members
            .get(searched)
            .map(|member| member.id)
            .filter(|_| reach == Reach::Everyone)
        {
            members.extend(others.extract_if(.., |process| process.parent == parent));
            searched += 1;
        }
        self.known
            .extend(members.iter().map(|member| (member.id, member.started)));
        members
    }

    fn is_marked(&self, process: &Process) -> bool {
        let environment = fs::read(format!("/proc/{}/environ", process.id)).unwrap_or_default();
        environment
            .split(|byte| *byte == 0)
            .any(|variable| variable == self.marker)
    }
}

fn living_process(directory: &Path) -> Option<Process> {
    let id = directory.file_name()?.to_str()?.parse().ok()?;
    let status = String::from_utf8_lossy(&fs::read(directory.join("stat")).ok()?).into_owned();
    // The name comes second, in parentheses, and may hold anything.
    let fields: Vec<_> = status.rsplit_once(") ")?.1.split(' ').collect();
    let number = |position: usize| fields.get(position)?.parse().ok();
    let started = fields.get(19)?.parse().ok()?;
    (fields[0] != "Z").then_some(Process {
        id,
        parent: number(1)?,
        group: number(2)?,
        session: number(3)?,
        started,
    })
}

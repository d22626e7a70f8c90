//! Measures a job against its limits. An ordinary user has no cgroup to do that, so it is polled.

use std::collections::HashSet;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustix::process::Pid;

use super::plan::Limits;
use super::processes::{self, Fields};
use crate::dirs;
use crate::sandbox::native::Breach;
use crate::units::ByteSize;

const SHORTEST_PAUSE: Duration = Duration::from_millis(40);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// Descriptors are many, so they are gone through in one measurement of this many.
const DESCRIPTORS_EVERY: u32 = 4;
const WORTH_TELLING: u64 = 8 << 20;

pub fn most_threads(processes: u32) -> u32 {
    processes.saturating_mul(8).max(1024)
}

pub struct Meter {
    limits: Limits,
    launcher: Pid,
    due: Instant,
    rounds: u32,
    deleted: Deleted,
    was_over_memory: bool,
    /// The rough sum of memory when the host was last given the exact one, and that one if it is new.
    told: u64,
    news: Option<u64>,
    at_start: Option<Machine>,
}

/// Bytes in files that are open but have no name.
#[derive(Default)]
struct Deleted {
    in_memory: u64,
    on_disk: u64,
}

/// The whole machine's memory, in bytes.
#[derive(Clone, Copy)]
struct Machine {
    total: u64,
    available: u64,
    /// Can be held without showing in any process: shared pages that are not mapped, and buffers.
    unowned: u64,
}

struct Process {
    /// In `/proc`. That of a live thread: the first one shows nothing once it has exited.
    directory: PathBuf,
    threads: u64,
    /// Counts shared pages in full.
    memory: u64,
}

impl Meter {
    pub fn new(limits: Limits, launcher: Pid) -> Self {
        Self {
            limits,
            launcher,
            due: Instant::now() + SHORTEST_PAUSE,
            rounds: 0,
            deleted: Deleted::default(),
            was_over_memory: false,
            told: 0,
            news: None,
            at_start: Machine::read(),
        }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn take_news(&mut self) -> Option<u64> {
        self.news.take()
    }

    pub fn measure_if_due(&mut self) -> Option<Breach> {
        let start = Instant::now();
        if start < self.due {
            return None;
        }
        let breach = self.measure();
        // A large job is measured less often, so that measuring stays a small share of one core.
        let pause = (start.elapsed() * 20).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.due = Instant::now()
            + if self.was_over_memory {
                pause / 4
            } else {
                pause
            };
        breach
    }

    fn measure(&mut self) -> Option<Breach> {
        let limits = self.limits;
        let tools = processes::descendants().filter(|pid| *pid != self.launcher);
        let pids: Vec<_> = tools.take(limits.processes as usize + 1).collect();
        if pids.len() > limits.processes as usize {
            return Some(Breach::Processes(limits.processes));
        }
        let tools: Vec<_> = pids.into_iter().filter_map(Process::read).collect();
        let threads = most_threads(limits.processes);
        if tools.iter().map(|tool| tool.threads).sum::<u64>() > threads.into() {
            return Some(Breach::Threads(threads));
        }
        self.rounds = self.rounds.wrapping_add(1);
        if self.rounds.is_multiple_of(DESCRIPTORS_EVERY) {
            self.deleted = Deleted::held_by(&tools);
            if let Some((before, now)) = self.at_start.zip(Machine::read())
                && now.is_being_drained(before, limits.memory)
            {
                return Some(Breach::Memory(ByteSize(limits.memory)));
            }
        }
        if let Some(disk) = limits.disk.filter(|disk| self.deleted.on_disk > *disk) {
            return Some(Breach::Disk(ByteSize(disk)));
        }
        let sum = |size: fn(&Process) -> u64| {
            self.deleted.in_memory + tools.iter().map(size).sum::<u64>()
        };
        let rough = sum(|tool| tool.memory);
        if rough.abs_diff(self.told) > WORTH_TELLING {
            (self.told, self.news) = (rough, Some(sum(Process::share_of_memory)));
        }
        let is_over = rough > limits.memory && sum(Process::share_of_memory) > limits.memory;
        // Twice in a row: between `vfork` and `exec`, a parent's memory counts for its child too.
        let was_over = std::mem::replace(&mut self.was_over_memory, is_over);
        (is_over && was_over).then_some(Breach::Memory(ByteSize(limits.memory)))
    }
}

impl Machine {
    fn read() -> Option<Self> {
        let fields = Fields::read("/proc/meminfo")?;
        Some(Self {
            total: bytes(&fields, &["MemTotal"])?,
            available: bytes(&fields, &["MemAvailable"])?,
            unowned: bytes(&fields, &["Shmem", "SUnreclaim"])?,
        })
    }

    /// Nothing says whose that memory is, so a job is blamed only when the machine is about to
    /// run out, and more than the job's limit has come since it started.
    fn is_being_drained(self, before: Self, limit: u64) -> bool {
        self.available < self.total / 10 && self.unowned.saturating_sub(before.unowned) > limit
    }
}

impl Process {
    fn read(pid: Pid) -> Option<Self> {
        dirs::children(format!("/proc/{pid}/task").as_ref()).find_map(|directory| {
            let status = Fields::read(directory.join("status"))?;
            Some(Self {
                threads: status.number("Threads")?,
                memory: bytes(&status, &["RssAnon", "RssShmem", "VmSwap", "VmPTE"])?,
                directory,
            })
        })
    }

    /// Divides shared pages among those who share them, as forks do. It is slow to find out.
    fn share_of_memory(&self) -> u64 {
        let share = || {
            let pages = Fields::read(self.directory.join("smaps_rollup"))?;
            let status = Fields::read(self.directory.join("status"))?;
            let tables = bytes(&status, &["VmPTE"])?;
            Some(tables + bytes(&pages, &["Pss_Anon", "Pss_Shmem", "SwapPss"])?)
        };
        share().unwrap_or(self.memory)
    }
}

fn bytes(fields: &Fields, names: &[&str]) -> Option<u64> {
    let sizes = names.iter().map(|name| Some(fields.number(name)? << 10));
    sizes.sum()
}

impl Deleted {
    fn held_by(tools: &[Process]) -> Self {
        let (mut deleted, mut seen) = (Self::default(), HashSet::new());
        for link in tools
            .iter()
            .flat_map(|tool| dirs::children(&tool.directory.join("fd")))
        {
            let is_deleted =
                |target: PathBuf| target.as_os_str().as_bytes().ends_with(b" (deleted)");
            if fs::read_link(&link).is_ok_and(is_deleted)
                && let Ok(file) = fs::metadata(&link)
                && let Ok(system) = rustix::fs::statfs(&link)
                && file.nlink() == 0
                && seen.insert((file.dev(), file.ino()))
            {
                match system.f_type == libc::TMPFS_MAGIC as rustix::fs::FsWord {
                    true => deleted.in_memory += file.blocks() * 512,
                    false => deleted.on_disk += file.blocks() * 512,
                }
            }
        }
        deleted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unowned_memory_is_blamed_on_a_job_only_when_it_has_grown_and_little_is_left() {
        let machine = |available, unowned| Machine {
            total: 100,
            available,
            unowned,
        };
        assert!(machine(5, 60).is_being_drained(machine(60, 5), 20));
        assert!(!machine(30, 35).is_being_drained(machine(60, 5), 20));
        assert!(!machine(5, 60).is_being_drained(machine(15, 50), 20));
        assert!(Machine::read().is_some_and(|this| this.available <= this.total));
    }
}

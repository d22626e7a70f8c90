//! Child processes, while they run and once they have ended.

use std::fs::{self, File};
use std::io::{Read, Seek};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::Report;

/// Only there so that a hang ends as a failure. No test measures time with it.
const PATIENCE: Duration = Duration::from_secs(600);

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

/// For catching a moment that a pause would miss.
pub fn spin_until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE);
    }
}

pub fn is_alive(process: &str) -> bool {
    fs::read_to_string(format!("/proc/{}/stat", process.trim()))
        .is_ok_and(|stat| !stat.contains(") Z "))
}

pub struct Started {
    child: Child,
    streams: [tempfile::NamedTempFile; 2],
}

impl Started {
    pub fn new(command: &mut Command) -> Self {
        let streams = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
        let [stdout, stderr] = [0, 1].map(|stream| {
            File::options()
                .append(true)
                .open(streams[stream].path())
                .unwrap()
        });
        Self {
            child: command.stdout(stdout).stderr(stderr).spawn().unwrap(),
            streams,
        }
    }

    fn printed(&self, stream: usize) -> Vec<u8> {
        let (mut file, mut bytes) = (self.streams[stream].as_file(), Vec::new());
        file.rewind().unwrap();
        file.read_to_end(&mut bytes).unwrap();
        bytes
    }

    pub fn stderr_so_far(&self) -> String {
        String::from_utf8_lossy(&self.printed(1)).into_owned()
    }

    #[track_caller]
    pub fn wait_for_output(&mut self, part: &str) {
        wait_until(&format!("it prints {part:?}"), || {
            let has_ended = self.child.try_wait().unwrap().is_some();
            let text =
                String::from_utf8_lossy(&[self.printed(0), self.printed(1)].concat()).into_owned();
            assert!(
                text.contains(part) || !has_ended,
                "it ended without printing {part:?}:\n{text}"
            );
            text.contains(part)
        });
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        wait_until("it ends", || self.child.try_wait().unwrap().is_some());
        let [stdout, stderr] =
            [0, 1].map(|stream| String::from_utf8_lossy(&self.printed(stream)).into_owned());
        assert!(!stderr.contains("panicked at host"), "{stderr}");
        Finished {
            code: self.child.wait().unwrap().code(),
            stdout_bytes: self.printed(0),
            stdout,
            stderr,
        }
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Finished {
    /// Absent if a signal killed it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stdout_bytes: Vec<u8>,
    pub stderr: String,
}

impl Finished {
    pub fn all(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.all());
        self
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}:\n{}", self.all()))
    }

    #[track_caller]
    pub fn report(self) -> Report {
        Report {
            document: self.json(),
            finished: self,
        }
    }
}

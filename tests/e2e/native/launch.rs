//! How a confined command is started. No other file knows.

use std::path::PathBuf;

use super::world::World;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Start {
    /// From the system's bash, in `work`, which is granted so that the tests see what happens there.
    Bare,
    /// From the sandbox shell, in a view of `work`.
    InView,
}

/// What a test adds to a job that can write its working directory and nothing else.
#[derive(Clone)]
pub enum Grant {
    Read(PathBuf),
    Write(PathBuf),
    Net(String),
    Relaxed,
    Trust,
    /// The root that the job has a view of.
    WorkTree(PathBuf),
    Variable(&'static str, String),
    Memory(&'static str),
    Disk(&'static str),
    Processes(u32),
}

/// Between two commands that one job runs at the same time.
pub const BESIDE: &str = "--beside";

pub fn arguments(world: &World, command: &[&str]) -> Vec<String> {
    let mut arguments = vec!["exec".to_owned()];
    let mut root = world.path(if world.start == Start::Bare {
        "empty"
    } else {
        "work"
    });
    for grant in &world.grants {
        arguments.push(match grant {
            Grant::Read(path) => format!("--read={}", path.display()),
            Grant::Write(path) => format!("--write={}", path.display()),
            Grant::Net(host) => format!("--net={host}"),
            Grant::Relaxed => "--isolation=relaxed".to_owned(),
            Grant::Trust => "--trust".to_owned(),
            Grant::Variable(name, value) => format!("--env={name}={value}"),
            Grant::Memory(size) => format!("--memory={size}"),
            Grant::Disk(size) => format!("--disk={size}"),
            Grant::Processes(count) => format!("--processes={count}"),
            Grant::WorkTree(path) => {
                root.clone_from(path);
                continue;
            }
        });
    }
    arguments.push(format!("-C{}", root.display()));
    let work = world.path("work").display().to_string();
    let in_work = |command: &[&str]| {
        ["/usr/bin/env", "-C", &work]
            .iter()
            .chain(command)
            .map(ToString::to_string)
            .collect::<Vec<_>>()
    };
    let rest = if world.start == Start::InView {
        ["--"]
            .iter()
            .chain(command)
            .map(ToString::to_string)
            .collect()
    } else if command.contains(&BESIDE) {
        let quoted = |command| {
            in_work(command)
                .iter()
                .map(|word| format!("'{}' ", word.replace('\'', r"'\''")))
                .collect::<String>()
        };
        let script = command
            .split(|word| *word == BESIDE)
            .map(quoted)
            .collect::<Vec<_>>()
            .join("& ");
        vec![
            format!("--write={work}"),
            "--".to_owned(),
            "eval".to_owned(),
            script,
        ]
    } else {
        [
            vec![
                format!("--write={work}"),
                "--shell=bash".to_owned(),
                "--".to_owned(),
            ],
            in_work(command),
        ]
        .concat()
    };
    [arguments, rest].concat()
}

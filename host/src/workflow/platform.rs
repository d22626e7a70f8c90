//! The systems and processors that a job is meant for.

use std::env::consts::{ARCH, OS};

/// An empty list admits any.
#[derive(Clone, Debug, Default)]
pub struct Platforms {
    pub os: Vec<&'static str>,
    pub arch: Vec<&'static str>,
}

impl Platforms {
    /// Each spelling, with the name that Rust gives it.
    pub const SYSTEMS: &[(&str, &str)] = &[
        ("linux", "linux"),
        ("macos", "macos"),
        ("darwin", "macos"),
        ("windows", "windows"),
        ("freebsd", "freebsd"),
        ("netbsd", "netbsd"),
        ("openbsd", "openbsd"),
    ];

    pub const PROCESSORS: &[(&str, &str)] = &[
        ("x86_64", "x86_64"),
        ("amd64", "x86_64"),
        ("x64", "x86_64"),
        ("aarch64", "aarch64"),
        ("arm64", "aarch64"),
        ("x86", "x86"),
        ("arm", "arm"),
        ("riscv64", "riscv64"),
        ("s390x", "s390x"),
        ("powerpc64", "powerpc64"),
    ];

    /// Why this machine is not among them.
    pub fn mismatch(&self) -> Option<String> {
        let lists = [(&self.os, OS), (&self.arch, ARCH)];
        let (wanted, actual) = lists
            .into_iter()
            .find(|(wanted, actual)| !wanted.is_empty() && !wanted.contains(actual))?;
        Some(format!(
            "it is for {}, and this is {actual}",
            wanted.join(" or ")
        ))
    }
}

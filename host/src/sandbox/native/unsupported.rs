//! Systems without confinement. A jail never starts here, so its types have no values.

use std::env::consts::{ARCH, OS};
use std::io;
use std::process::ExitStatus;

use super::{Breach, Command, Confinement, Enforcement, Error};
use crate::record::Denial;

fn reason() -> String {
    format!("that needs Linux on x86_64 or aarch64, and this is {OS} on {ARCH}")
}

pub fn missing() -> Option<String> {
    Some(reason())
}

pub async fn probe() -> Enforcement {
    Enforcement {
        missing: missing(),
        ..Enforcement::default()
    }
}

pub fn supervise_if_asked() {}

pub fn reads_as_empty(_: &std::path::Path) -> bool {
    false
}

pub enum Running {}

impl Running {
    pub async fn start(_: &Confinement) -> Result<Self, Error> {
        Err(Error::Unconfinable(reason()))
    }

    pub async fn spawn(&self, _: Command) -> Result<Child, Error> {
        match *self {}
    }

    pub async fn end(&self) -> io::Result<()> {
        match *self {}
    }

    pub fn denials(&self) -> Vec<Denial> {
        match *self {}
    }

    pub fn breach(&self) -> Option<Breach> {
        match *self {}
    }

    pub async fn breached(&self) -> Option<Breach> {
        match *self {}
    }

    pub fn memory(&self) -> u64 {
        match *self {}
    }
}

pub enum Child {}

impl Child {
    pub async fn wait(&self) -> ExitStatus {
        match *self {}
    }

    pub fn try_wait(&self) -> Option<ExitStatus> {
        match *self {}
    }

    pub fn signal(&self, _: i32) {
        match *self {}
    }
}

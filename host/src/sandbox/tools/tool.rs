//! One running tool, and the host's ends of its pipes. None of these calls blocks.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use rustix::fs::{OFlags, fcntl_getfl};
use rustix::io::{Errno, ioctl_fionbio, ioctl_fionread};

use crate::sandbox::{Input, native};

pub enum ToolInput {
    /// What the job itself has.
    Job(Input),
    /// What [`Tool::write`] sends.
    Pipe,
}

pub(super) enum Process {
    Confined(native::Child),
    Unconfined(tokio::process::Child),
}

pub struct Tool {
    process: Process,
    /// Input, output and errors; each absent once it is closed.
    pub ends: [Option<OwnedFd>; 3],
    /// The tool's own end of its input, to take back what it has not read.
    unread: Option<OwnedFd>,
}

pub(super) struct Ends([Option<OwnedFd>; 3], Option<OwnedFd>);

/// The host's ends, and the tool's three streams.
pub(super) fn pipes(input: ToolInput) -> io::Result<(Ends, [OwnedFd; 3])> {
    let ((output, their_output), (errors, their_errors)) = (io::pipe()?, io::pipe()?);
    let (their_input, ours): (OwnedFd, _) = match input {
        ToolInput::Pipe => {
            io::pipe().map(|(reader, writer)| (reader.into(), Some(writer.into())))?
        }
        ToolInput::Job(Input::File(file)) => (file.try_clone()?.into(), None),
        ToolInput::Job(Input::Inherited) if !io::stdin().is_terminal() => (own_input()?, None),
        ToolInput::Job(_) => (File::open("/dev/null")?.into(), None),
    };
    let unread = ours.as_ref().map(|_| their_input.try_clone()).transpose()?;
    let ends = [ours, Some(output.into()), Some(errors.into())];
    ends.iter()
        .flatten()
        .try_for_each(|end| ioctl_fionbio(end, true))?;
    Ok((
        Ends(ends, unread),
        [their_input, their_output.into(), their_errors.into()],
    ))
}

/// pinfold's standard input. If that could be written too, as a socket can, the tool gets a relay.
fn own_input() -> io::Result<OwnedFd> {
    if fcntl_getfl(io::stdin())? & OFlags::ACCMODE == OFlags::RDONLY {
        return io::stdin().as_fd().try_clone_to_owned();
    }
    let (reader, mut writer) = io::pipe()?;
    std::thread::Builder::new().spawn(move || io::copy(&mut io::stdin(), &mut writer))?;
    Ok(reader.into())
}

fn code_of(status: ExitStatus) -> i32 {
    status
        .code()
        .unwrap_or_else(|| 128 + status.signal().unwrap_or_default())
}

impl Tool {
    pub(super) fn new(process: Process, Ends(ends, unread): Ends) -> Self {
        Self {
            process,
            ends,
            unread,
        }
    }

    /// Nothing if there is nothing yet, and 0 at the end. Stream 0 is the input that it has left.
    pub fn read(&self, stream: usize, buffer: &mut [u8]) -> Option<usize> {
        let end = match stream {
            0 => self
                .unread
                .as_ref()
                .filter(|end| ioctl_fionread(end).is_ok_and(|length| length > 0)),
            _ => self.ends.get(stream).and_then(Option::as_ref),
        };
        match end.map(|end| rustix::io::read(end, buffer)) {
            Some(Err(Errno::AGAIN | Errno::INTR)) => None,
            Some(Ok(length)) => Some(length),
            Some(Err(_)) | None => Some(0),
        }
    }

    pub fn write(&self, bytes: &[u8]) -> Result<usize, Errno> {
        rustix::io::write(self.ends[0].as_ref().ok_or(Errno::PIPE)?, bytes)
    }

    /// As a shell reports it.
    pub fn exit_code(&mut self) -> Option<i32> {
        match &mut self.process {
            Process::Confined(child) => child.try_wait(),
            Process::Unconfined(child) => child.try_wait().ok().flatten(),
        }
        .map(code_of)
    }

    pub async fn wait(&mut self) -> i32 {
        match &mut self.process {
            Process::Confined(child) => code_of(child.wait().await),
            Process::Unconfined(child) => child.wait().await.map_or(1, code_of),
        }
    }
}

impl Drop for Tool {
    fn drop(&mut self) {
        match &mut self.process {
            Process::Confined(child) => child.signal(libc::SIGKILL),
            Process::Unconfined(child) => drop(child.start_kill()),
        }
    }
}

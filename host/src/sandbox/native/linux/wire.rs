//! Messages between the host, the supervisor and the launcher: one packet each, with descriptors.
//! Anything that may be large travels in a memory file, so that no sender waits for a reader.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read, Seek, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::{
    AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketFlags, SocketType, recvmsg, sendmsg, socketpair,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::refusal::Refusal;
use crate::sandbox::native::Breach;

const LONGEST_PACKET: usize = 8192;
const CONTROL_SPACE: usize = rustix::cmsg_space!(ScmRights(5));

/// The supervisor's first message. The proxy's listening socket comes with a success.
pub type Started = Result<Ready, String>;

#[derive(Serialize, Deserialize)]
pub struct Ready {
    pub namespaces: Result<(), String>,
}

/// The supervisor's later messages.
#[derive(Serialize, Deserialize)]
pub enum Event {
    Refused(Refusal),
    Breached(Breach),
    /// The bytes of memory that the tools hold now.
    Holds(u64),
    /// No process of the job is left.
    Ended,
}

/// A tool to start. It comes with a channel of its own and its three streams. On that channel the
/// launcher sends a [`Launched`] and later the wait status, and the host sends signal numbers.
#[derive(Serialize, Deserialize)]
pub struct Launch {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub variables: Vec<(OsString, OsString)>,
    pub directory: OsString,
}

/// A failure carries its `errno`.
pub type Launched = Result<(), i32>;

pub struct Channel(OwnedFd);

impl From<OwnedFd> for Channel {
    fn from(socket: OwnedFd) -> Self {
        Self(socket)
    }
}

impl From<Channel> for OwnedFd {
    fn from(channel: Channel) -> Self {
        channel.0
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl std::os::fd::AsRawFd for Channel {
    fn as_raw_fd(&self) -> std::os::fd::RawFd {
        self.0.as_raw_fd()
    }
}

impl Channel {
    pub fn pair() -> io::Result<(Self, Self)> {
        let (one, other) = socketpair(
            AddressFamily::UNIX,
            SocketType::SEQPACKET,
            SocketFlags::CLOEXEC,
            None,
        )?;
        Ok((Self(one), Self(other)))
    }

    /// For the host, whose threads must not block.
    pub fn watched(self) -> io::Result<AsyncFd<Self>> {
        rustix::io::ioctl_fionbio(&self.0, true)?;
        // SAFETY: a channel owns its descriptor, and never closes or replaces it while it lives.
        Ok(unsafe { AsyncFd::register(self) }?)
    }

    /// Never waits: a full channel gives `WouldBlock`.
    pub fn send(&self, message: &impl Serialize, attached: &[BorrowedFd]) -> io::Result<()> {
        // The leading byte keeps an empty message from reading as the end.
        let packet = postcard::to_stdvec(&(0_u8, message)).map_err(io::Error::other)?;
        let mut space = [MaybeUninit::uninit(); CONTROL_SPACE];
        let mut control = SendAncillaryBuffer::new(&mut space);
        let fits = attached.is_empty() || control.push(SendAncillaryMessage::ScmRights(attached));
        if !fits || packet.len() > LONGEST_PACKET {
            return Err(Errno::MSGSIZE.into());
        }
        let flags = SendFlags::NOSIGNAL | SendFlags::DONTWAIT;
        retry_on_intr(|| sendmsg(&self.0, &[IoSlice::new(&packet)], &mut control, flags))?;
        Ok(())
    }

    /// Gives `UnexpectedEof` once the other end is closed.
    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<(T, Vec<OwnedFd>)> {
        let mut packet = [0; LONGEST_PACKET];
        let mut space = [MaybeUninit::uninit(); CONTROL_SPACE];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let length = loop {
            let buffers = &mut [IoSliceMut::new(&mut packet)];
            match recvmsg(&self.0, buffers, &mut control, RecvFlags::CMSG_CLOEXEC) {
                // A peer that closes with unread packets causes one reset, ahead of its last words.
                Err(Errno::INTR | Errno::CONNRESET) => {}
                received => break received?.bytes,
            }
        };
        let mut attached = Vec::new();
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(descriptors) = message {
                attached.extend(descriptors);
            }
        }
        let body = packet.get(1..length).ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok((
            postcard::from_bytes(body).map_err(io::Error::other)?,
            attached,
        ))
    }

    /// Tells the other end that nothing more will come, even if a fork still shares this end.
    pub fn finish(&self) {
        // Fails only if the other end is gone already.
        let _ = rustix::net::shutdown(&self.0, rustix::net::Shutdown::Write);
    }
}

pub async fn receive<T: DeserializeOwned>(
    channel: &AsyncFd<Channel>,
) -> io::Result<(T, Vec<OwnedFd>)> {
    channel.async_io(Interest::READABLE, Channel::receive).await
}

pub fn pack(value: &impl Serialize) -> io::Result<OwnedFd> {
    let mut file = File::from(memfd_create("parcel", MemfdFlags::CLOEXEC)?);
    file.write_all(&postcard::to_stdvec(value).map_err(io::Error::other)?)?;
    file.rewind()?;
    Ok(file.into())
}

pub fn unpack<T: DeserializeOwned>(parcel: OwnedFd) -> io::Result<T> {
    let mut bytes = Vec::new();
    File::from(parcel).read_to_end(&mut bytes)?;
    postcard::from_bytes(&bytes).map_err(io::Error::other)
}

/// The descriptors that a message must have come with.
pub fn exactly<const COUNT: usize>(attached: Vec<OwnedFd>) -> io::Result<[OwnedFd; COUNT]> {
    attached.try_into().map_err(|_| Errno::MFILE.into())
}

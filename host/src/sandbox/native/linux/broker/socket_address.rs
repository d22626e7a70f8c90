//! A socket address copied out of a tool's memory. The copy is what is judged and what is used.

use std::ffi::OsStr;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::io::{Errno, Result};

use super::super::checked;
use super::call::Call;

pub struct Address(Vec<u8>);

#[derive(Debug, PartialEq)]
pub enum Meaning<'a> {
    Internet(SocketAddr),
    Path(&'a Path),
    /// An empty name asks the kernel to pick one.
    Abstract(&'a [u8]),
    /// Any other family. A socket of the families above refuses it.
    Other,
}

impl Address {
    /// Of a call to `connect` or `bind`.
    pub fn of(call: &Call) -> Result<Self> {
        let length = usize::try_from(call.int(2)).or(Err(Errno::INVAL))?;
        if !(2..=size_of::<libc::sockaddr_storage>()).contains(&length) {
            return Err(Errno::INVAL);
        }
        let mut bytes = vec![0; length];
        call.read(call.arguments[1], &mut bytes)?;
        Ok(Self(bytes))
    }

    pub fn meaning(&self) -> Meaning<'_> {
        self.decode().unwrap_or(Meaning::Other)
    }

    fn decode(&self) -> Option<Meaning<'_>> {
        let (family, body) = self.0.split_first_chunk()?;
        let port = || body.first_chunk().copied().map(u16::from_be_bytes);
        Some(match i32::from(u16::from_ne_bytes(*family)) {
            libc::AF_INET => {
                let ip = Ipv4Addr::from(*body.get(2..)?.first_chunk()?);
                Meaning::Internet((ip, port()?).into())
            }
            libc::AF_INET6 => {
                let ip = Ipv6Addr::from(*body.get(6..)?.first_chunk::<16>()?);
                Meaning::Internet((ip, port()?).into())
            }
            libc::AF_UNIX => match body.split(|byte| *byte == 0).next()? {
                [] => Meaning::Abstract(body.get(1..).unwrap_or_default()),
                path => Meaning::Path(Path::new(OsStr::from_bytes(path))),
            },
            _ => Meaning::Other,
        })
    }

    pub fn connect(&self, socket: &OwnedFd) -> Result<()> {
        let (start, length) = (self.0.as_ptr().cast(), self.0.len() as libc::socklen_t);
        // SAFETY: the kernel copies `length` bytes from `start`, however they are aligned.
        checked(unsafe { libc::connect(socket.as_raw_fd(), start, length) }).map(drop)
    }

    pub fn bind(&self, socket: &OwnedFd) -> Result<()> {
        let (start, length) = (self.0.as_ptr().cast(), self.0.len() as libc::socklen_t);
        // SAFETY: as for `connect`.
        checked(unsafe { libc::bind(socket.as_raw_fd(), start, length) }).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        /// The kernel would act on the name of an address that passed as `Other`.
        #[test]
        fn a_unix_address_is_always_known_for_one(body: Vec<u8>) {
            let family = (libc::AF_UNIX as u16).to_ne_bytes();
            let address = Address([&family, body.as_slice()].concat());
            let is_path = body.first().is_some_and(|byte| *byte != 0);
            let is_known = match address.meaning() {
                Meaning::Path(_) => is_path,
                Meaning::Abstract(_) => !is_path,
                _ => false,
            };
            proptest::prop_assert!(is_known);
        }
    }
}

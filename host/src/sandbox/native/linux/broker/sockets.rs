//! Sockets. The supervisor binds and connects every one, so a tool reaches the proxy, its own
//! job's servers, and nothing else; or, if its network is open, any internet address.

use std::collections::HashSet;
use std::ffi::OsString;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::thread;

use rustix::fs::fstat;
use rustix::io::{Errno, Result};
use rustix::net::sockopt::{socket_domain, socket_peercred, socket_type};
use rustix::net::{
    AddressFamily, Protocol, SocketAddrUnix, SocketFlags, SocketType, connect, getpeername, listen,
    socket_with, socketpair,
};
use rustix::process::{fchdir, getpid};

use super::super::errno;

use super::super::refusal::Refusal;
use super::Broker;
use super::call::{Answer, Call};
use super::later::later;
use super::place::{Held, LastLink, Place, link_to};
use super::replaced::Replaced;
use super::socket_address::{Address, Meaning};
use super::tunnel::Tunnel;
use crate::network::Network;

const TYPE_BITS: i32 = 0xf;
const DNS_PORT: u16 = 53;

#[derive(Clone, Copy, PartialEq)]
enum Internet {
    /// The machine's own network, of which a tool may reach only the proxy.
    ProxyOnly,
    /// A network namespace, with nothing in it but the job and the proxy.
    Private,
    Open,
}

pub struct Sockets {
    internet: Internet,
    proxy: Option<SocketAddr>,
    network: Network,
    /// The device and inode of each socket file that the job made.
    bound: HashSet<(u64, u64)>,
}

impl Sockets {
    pub fn new(proxy: Option<SocketAddr>, hosts: &[String], has_namespaces: bool) -> Self {
        Self {
            internet: match (proxy, has_namespaces) {
                (None, _) => Internet::Open,
                (Some(_), true) => Internet::Private,
                (Some(_), false) => Internet::ProxyOnly,
            },
            proxy,
            network: Network::Hosts(hosts.iter().flat_map(|host| host.parse()).collect()),
            bound: HashSet::new(),
        }
    }

    fn is_proxy_only(&self) -> bool {
        self.internet == Internet::ProxyOnly
    }
}

impl Broker {
    pub(super) fn socket(&mut self, call: &Call) -> Result<Answer> {
        use libc::{
            AF_INET, AF_INET6, AF_NETLINK, AF_UNIX, SOCK_DGRAM, SOCK_SEQPACKET, SOCK_STREAM,
        };
        let (family, kind, protocol) = (call.int(0), call.int(1) & TYPE_BITS, call.int(2));
        let flags = SocketFlags::from_bits_retain((call.int(1) & !TYPE_BITS) as u32);
        match (family, kind, protocol) {
            // Not datagrams: each names its own receiver, in memory.
            (AF_UNIX, SOCK_STREAM | SOCK_SEQPACKET, _) => {}
            (AF_INET | AF_INET6, SOCK_STREAM, 0 | libc::IPPROTO_TCP) => {}
            // Runtimes list the interfaces as they start. Without privileges, that is all it does.
            (AF_NETLINK, _, libc::NETLINK_ROUTE) => {}
            (AF_INET | AF_INET6, SOCK_DGRAM, 0 | libc::IPPROTO_UDP)
                if !self.sockets.is_proxy_only() => {}
            // Resolvers do not block. The C library also opens blocking ones, to sort addresses.
            (AF_INET | AF_INET6, SOCK_DGRAM, _) if flags.contains(SocketFlags::NONBLOCK) => {
                return self.reporter.refuse(Refusal::Datagrams, Errno::ACCESS);
            }
            _ => return Err(Errno::ACCESS),
        }
        self.descriptors
            .create(flags.contains(SocketFlags::CLOEXEC), || {
                let protocol = std::num::NonZero::new(protocol as u32).map(Protocol::from_raw);
                let (family, kind) = (
                    AddressFamily::from_raw(family as u16),
                    SocketType::from_raw(kind as u32),
                );
                socket_with(family, kind, flags, protocol)
            })
    }

    pub(super) fn connect(&mut self, call: &Call) -> Result<Answer> {
        let address = Address::of(call)?;
        if let Some(tunnel) = self.tunnel(call, &address) {
            return later(call, |call| Replaced::of(call)?.by(call, &tunnel.open()?));
        }
        let refusal = match (address.meaning(), self.sockets.internet) {
            (Meaning::Path(path), _) => return self.connect_to_file(call, path),
            (Meaning::Abstract(name), Internet::ProxyOnly | Internet::Open) => {
                Refusal::LocalSocket(format!("@{}", String::from_utf8_lossy(name)).into())
            }
            (Meaning::Internet(to), Internet::ProxyOnly) => Refusal::Address(to),
            (Meaning::Other, Internet::ProxyOnly) => return Err(Errno::AFNOSUPPORT),
            (Meaning::Internet(to), Internet::Private) if is_outside(to) => match to.port() {
                DNS_PORT => Refusal::Datagrams,
                _ => Refusal::Address(to),
            },
            (Meaning::Internet(to), Internet::Private) => {
                let (socket, reporter) = (
                    self.descriptors.take(call, call.int(0))?,
                    self.reporter.clone(),
                );
                return later(call, move |_| match address.connect(&socket) {
                    // On loopback, even a socket that does not block has its answer at once.
                    Err(error @ (Errno::CONNREFUSED | Errno::INPROGRESS))
                        if getpeername(&socket).is_err() =>
                    {
                        reporter.refuse(Refusal::OwnLoopback(to), error)
                    }
                    connected => connected,
                });
            }
            (_, Internet::Private | Internet::Open) => {
                let socket = self.descriptors.take(call, call.int(0))?;
                return later(call, move |_| address.connect(&socket));
            }
        };
        self.descriptors.forget(call, call.int(0));
        self.reporter.refuse(refusal, Errno::ACCESS)
    }

    fn tunnel(&mut self, call: &Call, address: &Address) -> Option<Tunnel> {
        let Meaning::Internet(to) = address.meaning() else {
            return None;
        };
        let tunnel = Tunnel::toward(to, self.sockets.proxy?, &self.sockets.network)?;
        if let Ok(socket) = self.descriptors.take(call, call.int(0))
            && socket_type(&socket) != Ok(SocketType::STREAM)
        {
            self.descriptors.keep(socket).ok()?;
            return None;
        }
        Some(tunnel)
    }

    fn connect_to_file(&mut self, call: &Call, path: &Path) -> Result<Answer> {
        let Held { file, path } = hold(call, path)?;
        let refusal = Refusal::LocalSocket(OsString::from(&path));
        if !self.files.may_write(&path) || !self.sockets.bound.contains(&identity(&file)?) {
            return self.reporter.refuse(refusal, Errno::ACCESS);
        }
        let original = self.descriptors.take(call, call.int(0));
        let kind = original.and_then(socket_type).unwrap_or(SocketType::STREAM);
        let reporter = self.reporter.clone();
        later(call, move |call| {
            let replaced = Replaced::of(call)?;
            let socket = socket_with(AddressFamily::UNIX, kind, SocketFlags::CLOEXEC, None)?;
            replaced.set_blocking_alike(&socket)?;
            connect(&socket, &SocketAddrUnix::new(link_to(&file))?)?;
            // A file can be swapped just as it is bound. But the kernel knows who called `listen`,
            // and the tool gets the connection only if that was the supervisor.
            match socket_peercred(&socket).is_ok_and(|peer| peer.pid == getpid()) {
                true => replaced.by(call, &socket),
                false => reporter.refuse(refusal, Errno::ACCESS),
            }
        })
    }

    pub(super) fn bind(&mut self, call: &Call) -> Result<Answer> {
        let address = Address::of(call)?;
        let socket = self.descriptors.take(call, call.int(0))?;
        let domain = socket_domain(&socket)?;
        match (address.meaning(), self.sockets.internet) {
            _ if domain == AddressFamily::NETLINK => {}
            (Meaning::Path(_), _) | (_, Internet::Private) => {}
            (Meaning::Abstract(_), _) | (_, Internet::ProxyOnly) => {
                return self.reporter.refuse(Refusal::Listen, Errno::ACCESS);
            }
            (_, Internet::Open) => {}
        }
        let bound = match address.meaning() {
            Meaning::Path(path) => self.bind_to_file(call, &socket, &address, path),
            _ => address.bind(&socket),
        };
        // A copy of an internet socket would hold its port after the tool has closed it.
        if bound.is_err() || domain == AddressFamily::UNIX {
            self.descriptors.keep(socket)?;
        }
        bound.map(|()| Answer::DONE)
    }

    /// The socket must keep the name that the tool gave, so the path cannot be swapped for a held
    /// one. Instead a thread binds it under the job's own Landlock rules.
    fn bind_to_file(
        &mut self,
        call: &Call,
        socket: &OwnedFd,
        address: &Address,
        path: &Path,
    ) -> Result<()> {
        // Nothing else in the supervisor uses a relative path.
        fchdir(Held::descriptor(call, libc::AT_FDCWD)?.file)?;
        let confined = || {
            self.rules.enforce().or(Err(Errno::ACCESS))?;
            address.bind(socket)
        };
        thread::scope(|scope| {
            let binding = thread::Builder::new().spawn_scoped(scope, confined);
            binding.map_err(errno)?.join().unwrap_or(Err(Errno::IO))
        })?;
        self.sockets
            .bound
            .insert(identity(&hold(call, path)?.file)?);
        Ok(())
    }

    pub(super) fn listen(&mut self, call: &Call) -> Result<Answer> {
        let socket = match self.descriptors.take(call, call.int(0)) {
            Ok(socket) => socket,
            // No copy is kept of a bound internet socket, and here any socket may listen.
            Err(_) if !self.sockets.is_proxy_only() => return Ok(Answer::Proceed),
            Err(error) => return Err(error),
        };
        // Without `bind`, it would listen on every address of the machine.
        if self.sockets.is_proxy_only() && socket_domain(&socket)? != AddressFamily::UNIX {
            return self.reporter.refuse(Refusal::Listen, Errno::ACCESS);
        }
        listen(&socket, call.int(1)).map(|()| Answer::DONE)
    }
}

/// One of a datagram pair can still send to any path. A pair of sequenced-packet sockets keeps
/// the bounds of messages just as well, and goes only to its peer.
pub fn datagram_pair(call: &Call) -> Result<Answer> {
    if (call.int(0), call.int(1) & TYPE_BITS) != (libc::AF_UNIX, libc::SOCK_DGRAM) {
        return Err(Errno::ACCESS);
    }
    let flags = SocketFlags::from_bits_retain((call.int(1) & !TYPE_BITS) as u32);
    let (one, other) = socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None)?;
    let give = |end| call.give(end, None, flags.contains(SocketFlags::CLOEXEC));
    let numbers = [give(&one)?, give(&other)?].map(i32::to_ne_bytes);
    call.write(call.arguments[3], numbers.as_flattened())?;
    Ok(Answer::DONE)
}

fn is_outside(address: SocketAddr) -> bool {
    let ip = address.ip().to_canonical();
    !ip.is_loopback() && !ip.is_unspecified()
}

fn hold(call: &Call, path: &Path) -> Result<Held> {
    let place = Place {
        from: libc::AT_FDCWD,
        path: path.to_owned(),
    };
    place.hold(call, LastLink::Followed)
}

fn identity(file: &OwnedFd) -> Result<(u64, u64)> {
    fstat(file).map(|status| (status.st_dev, status.st_ino))
}

//! Takes a tool to the proxy: one that asks for it, or one that knows of no proxy and connects
//! straight to a granted address, as a database client does. The proxy still decides.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::OwnedFd;

use rustix::io::{Errno, Result};

use super::super::errno;
use super::super::proxy::TUNNEL_OPENED;
use crate::network::Network;

pub struct Tunnel {
    proxy: SocketAddr,
    /// What to ask the proxy for, unless the tool will do that itself.
    authority: Option<String>,
}

impl Tunnel {
    pub fn toward(to: SocketAddr, proxy: SocketAddr, network: &Network) -> Option<Self> {
        let plain = SocketAddr::new(to.ip().to_canonical(), to.port());
        let is_granted = |host: &str| network.admits_address(host, plain);
        let (proxy, authority) = match plain {
            // In the family that the tool asked in.
            _ if plain == proxy => (to, None),
            _ if is_granted(&plain.ip().to_string()) => (proxy, Some(plain.to_string())),
            _ if plain.ip().is_loopback() && is_granted("localhost") => {
                (proxy, Some(format!("localhost:{}", plain.port())))
            }
            _ => return None,
        };
        Some(Self { proxy, authority })
    }

    /// On a new socket, since the tool may have set options on its own that steer it elsewhere.
    pub fn open(self) -> Result<OwnedFd> {
        let mut stream = TcpStream::connect(self.proxy).map_err(errno)?;
        stream.set_nodelay(true).map_err(errno)?;
        if let Some(authority) = self.authority {
            let request = format!("CONNECT {authority} HTTP/1.1\r\n\r\n");
            stream.write_all(request.as_bytes()).map_err(errno)?;
            let mut answer = [0; TUNNEL_OPENED.len()];
            if stream.read_exact(&mut answer).is_err() || answer != TUNNEL_OPENED {
                return Err(Errno::CONNREFUSED);
            }
        }
        Ok(stream.into())
    }
}

//! The egress proxy: a tool's only way to the network.
//!
//! Each connection serves one host. Its name is checked, resolved once, and the connection goes
//! to an address that was checked in turn. A tool that follows a redirect has to ask again.

mod request;

use std::ffi::OsString;
use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream, lookup_host};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use self::request::{Request, Style};
use super::refusal::{MOST_REFUSALS, Refusal};
use crate::network::Network;

pub const TUNNEL_OPENED: &[u8] = b"HTTP/1.1 200 OK\r\n\r\n";

/// Each holds two of the host's descriptors. Further ones wait their turn.
const MOST_CONNECTIONS: usize = 128;
const LONGEST_HEAD: usize = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(30);
const PATIENCE_PER_ADDRESS: Duration = Duration::from_secs(10);

pub struct Proxy {
    address: SocketAddr,
    gate: Arc<Gate>,
    task: AbortHandle,
}

struct Gate {
    network: Network,
    refusals: Mutex<Vec<Refusal>>,
}

enum Failure {
    Malformed,
    Refused(Refusal),
    Unreachable,
}

impl Proxy {
    pub fn serve(listener: OwnedFd, network: Network) -> io::Result<Self> {
        let listener = std::net::TcpListener::from(listener);
        listener.set_nonblocking(true)?;
        let listener = TcpListener::from_std(listener)?;
        let gate = Arc::new(Gate {
            network,
            refusals: Mutex::default(),
        });
        Ok(Self {
            address: listener.local_addr()?,
            task: tokio::spawn(accept(listener, gate.clone())).abort_handle(),
            gate,
        })
    }

    /// Where a job has its own loopback, that is what loopback names mean, unless they are granted.
    pub fn variables(&self, has_own_loopback: bool) -> Vec<(OsString, OsString)> {
        let url = format!("http://{}", self.address);
        let mut own = vec!["localhost", "127.0.0.1", "::1"];
        own.retain(|host| has_own_loopback && !self.gate.network.admits_look_up(host));
        let own = own.join(",");
        let mut variables = vec![("NODE_USE_ENV_PROXY".into(), "1".into())];
        for (name, value) in [
            ("http_proxy", &url),
            ("https_proxy", &url),
            ("no_proxy", &own),
        ] {
            variables.push((name.into(), value.into()));
            variables.push((name.to_uppercase().into(), value.into()));
        }
        variables
    }

    pub fn refusals(&self) -> Vec<Refusal> {
        let refusals = self.gate.refusals.lock();
        refusals.unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn stop(&self) {
        self.task.abort();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.stop();
    }
}

async fn accept(listener: TcpListener, gate: Arc<Gate>) {
    let mut connections = JoinSet::new();
    loop {
        if connections.len() >= MOST_CONNECTIONS {
            connections.join_next().await;
        }
        match listener.accept().await {
            Ok((tool, _)) => drop(connections.spawn(gate.clone().relay(tool))),
            // Out of descriptors, for now.
            Err(_) => sleep(Duration::from_millis(50)).await,
        }
    }
}

impl Gate {
    async fn relay(self: Arc<Self>, mut tool: TcpStream) -> io::Result<()> {
        let (request, early, mut server) = match self.admit(&mut tool).await {
            Ok(admitted) => admitted,
            Err(failure) => return self.turn_away(tool, failure).await,
        };
        tool.set_nodelay(true)?;
        server.set_nodelay(true)?;
        match request.style {
            Style::Tunnel => tool.write_all(TUNNEL_OPENED).await?,
            Style::Forward(head) => server.write_all(&head).await?,
        }
        server.write_all(&early).await?;
        copy_bidirectional(&mut tool, &mut server).await.map(drop)
    }

    /// Gives the request, the bytes that came after its head, and the connection for it.
    async fn admit(&self, tool: &mut TcpStream) -> Result<(Request, Vec<u8>, TcpStream), Failure> {
        let read = timeout(PATIENCE, read_request(tool)).await;
        let (request, early) = read.ok().flatten().ok_or(Failure::Malformed)?;
        let (host, port) = (request.host.as_str(), request.port);
        // Before the look-up, which would itself carry the name out.
        if !self.network.admits_name(host, port) {
            return Err(Failure::Refused(Refusal::Host(host.to_owned(), port)));
        }
        let found = lookup_host((host.trim_matches(['[', ']']), port)).await;
        let found = found.map_err(|_| Failure::Unreachable)?;
        for address in admitted(&self.network, host, found)? {
            if let Ok(Ok(server)) = timeout(PATIENCE_PER_ADDRESS, TcpStream::connect(address)).await
            {
                return Ok((request, early, server));
            }
        }
        Err(Failure::Unreachable)
    }

    async fn turn_away(&self, mut tool: TcpStream, failure: Failure) -> io::Result<()> {
        let status = match failure {
            Failure::Malformed => "400 Not a proxy request",
            Failure::Unreachable => "502 Host unreachable",
            Failure::Refused(refusal) => {
                let mut refusals = self.refusals.lock().unwrap_or_else(PoisonError::into_inner);
                if refusals.len() < MOST_REFUSALS && !refusals.contains(&refusal) {
                    refusals.push(refusal);
                }
                "403 Not in allow.net"
            }
        };
        let answer = format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
        tool.write_all(answer.as_bytes()).await?;
        tool.shutdown().await?;
        // Closing with a body unread would reset the connection, and lose the answer.
        let mut sink = tokio::io::sink();
        timeout(PATIENCE, tokio::io::copy(&mut tool, &mut sink)).await??;
        Ok(())
    }
}

/// Those of a name's addresses that may be reached.
fn admitted(
    network: &Network,
    host: &str,
    found: impl Iterator<Item = SocketAddr>,
) -> Result<Vec<SocketAddr>, Failure> {
    let (admitted, refused): (Vec<_>, Vec<_>) =
        found.partition(|address| network.admits_address(host, *address));
    match (admitted.is_empty(), refused.first()) {
        (true, Some(address)) => {
            let refusal = Refusal::PrivateAddress(host.to_owned(), *address);
            Err(Failure::Refused(refusal))
        }
        _ => Ok(admitted),
    }
}

async fn read_request(tool: &mut TcpStream) -> Option<(Request, Vec<u8>)> {
    let mut received = Vec::with_capacity(4096);
    while received.len() < LONGEST_HEAD && tool.read_buf(&mut received).await.ok()? > 0 {
        if let Some((request, length)) = Request::parse(&received).ok()? {
            return Some((request, received.split_off(length)));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_names_private_addresses_are_left_out() {
        let network = Network::Hosts(vec!["example.test".parse().unwrap()]);
        let [private, public] =
            ["10.0.0.1:443", "203.0.113.7:443"].map(|text| text.parse().unwrap());
        let both = admitted(&network, "example.test", [private, public].into_iter());
        assert_eq!(both.ok(), Some(vec![public]));
        assert!(matches!(
            admitted(&network, "example.test", [private].into_iter()),
            Err(Failure::Refused(Refusal::PrivateAddress(_, address))) if address == private
        ));
    }
}

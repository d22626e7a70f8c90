//! Holds a component's sockets to the job's [`Network`]. Modules have no sockets at all.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use wasmtime::Result;
use wasmtime::component::{HasData, Linker, Resource};
use wasmtime_wasi::WasiCtxBuilder;
use wasmtime_wasi::p2::bindings::sockets::ip_name_lookup::{
    self, HostResolveAddressStream, ResolveAddressStream,
};
use wasmtime_wasi::p2::bindings::sockets::network::{self, ErrorCode, IpAddress};
use wasmtime_wasi::p2::{DynPollable, SocketError};
use wasmtime_wasi::sockets::{SocketAddrUse, WasiSocketsCtxView};

use super::Denials;
use super::instance::ComponentState;
use crate::network::Network;
use crate::sync::Unpoisoned;

const MOST_REMEMBERED: usize = 10_000;

pub struct Gate {
    network: Network,
    denials: Arc<Denials>,
    /// The name behind each open look-up.
    look_ups: Mutex<HashMap<u32, String>>,
    /// A socket connects to an address, and a grant names a host, so answers are remembered.
    answers: Mutex<HashSet<(IpAddr, String)>>,
}

impl Gate {
    pub fn install(
        network: &Network,
        denials: &Arc<Denials>,
        wasi: &mut WasiCtxBuilder,
    ) -> Arc<Self> {
        let gate = Arc::new(Self {
            network: network.clone(),
            denials: Arc::clone(denials),
            look_ups: Mutex::default(),
            answers: Mutex::default(),
        });
        let checker = Arc::clone(&gate);
        // A closed network lets a TCP socket be made too, so that the refusal can name its target.
        wasi.allow_tcp(true)
            .allow_udp(*network == Network::Open)
            .allow_ip_name_lookup(*network != Network::Closed)
            .socket_addr_check(move |address, purpose| {
                Box::pin(std::future::ready(checker.admits(address, purpose)))
            });
        gate
    }

    fn admits(&self, address: SocketAddr, purpose: SocketAddrUse) -> bool {
        match purpose {
            _ if self.network == Network::Open => true,
            SocketAddrUse::TcpConnect => {
                let ip = address.ip().to_canonical();
                let answers = self.answers.unpoisoned();
                let names = answers
                    .iter()
                    .filter(|(answer, _)| *answer == ip)
                    .map(|(_, name)| name.clone());
                let is_granted = names
                    .chain([ip.to_string()])
                    .any(|host| self.network.admits_address(&host, address));
                if !is_granted {
                    self.denials.network("connect to", &address.to_string());
                }
                is_granted
            }
            // The binding that precedes any connection. Listening on it is refused below.
            SocketAddrUse::TcpBind => address.ip().is_unspecified() && address.port() == 0,
            _ => false,
        }
    }
}

/// Replaces the stock resolver with one that checks each name first.
pub fn add_to(linker: &mut Linker<ComponentState>) -> Result<()> {
    linker.allow_shadowing(true);
    ip_name_lookup::add_to_linker::<_, CheckedLookUp>(linker, |state| Resolver {
        stock: WasiSocketsCtxView {
            ctx: state.wasi.sockets(),
            table: &mut state.table,
        },
        gate: &state.gate,
    })
}

struct CheckedLookUp;

impl HasData for CheckedLookUp {
    type Data<'a> = Resolver<'a>;
}

struct Resolver<'a> {
    stock: WasiSocketsCtxView<'a>,
    gate: &'a Gate,
}

impl ip_name_lookup::Host for Resolver<'_> {
    fn resolve_addresses(
        &mut self,
        network: Resource<network::Network>,
        name: String,
    ) -> Result<Resource<ResolveAddressStream>, SocketError> {
        if !self.gate.network.admits_look_up(&name) {
            self.gate.denials.network("look up", &name);
            return Err(ErrorCode::AccessDenied.into());
        }
        let stream = self.stock.resolve_addresses(network, name.clone())?;
        self.gate.look_ups.unpoisoned().insert(stream.rep(), name);
        Ok(stream)
    }
}

impl HostResolveAddressStream for Resolver<'_> {
    fn resolve_next_address(
        &mut self,
        stream: Resource<ResolveAddressStream>,
    ) -> Result<Option<IpAddress>, SocketError> {
        let name = self.gate.look_ups.unpoisoned().get(&stream.rep()).cloned();
        let address = self.stock.resolve_next_address(stream)?;
        let ip = address.map(|address| match address {
            IpAddress::Ipv4(octets) => IpAddr::from(<[u8; 4]>::from(octets)),
            IpAddress::Ipv6(segments) => Ipv6Addr::from(<[u16; 8]>::from(segments)).to_canonical(),
        });
        let mut answers = self.gate.answers.unpoisoned();
        if answers.len() < MOST_REMEMBERED {
            answers.extend(ip.zip(name));
        }
        Ok(address)
    }

    fn subscribe(
        &mut self,
        stream: Resource<ResolveAddressStream>,
    ) -> Result<Resource<DynPollable>> {
        HostResolveAddressStream::subscribe(&mut self.stock, stream)
    }

    fn drop(&mut self, stream: Resource<ResolveAddressStream>) -> Result<()> {
        self.gate.look_ups.unpoisoned().remove(&stream.rep());
        HostResolveAddressStream::drop(&mut self.stock, stream)
    }
}

impl network::Host for Resolver<'_> {
    fn convert_error_code(&mut self, error: SocketError) -> Result<ErrorCode> {
        network::Host::convert_error_code(&mut self.stock, error)
    }

    fn network_error_code(
        &mut self,
        error: Resource<wasmtime::Error>,
    ) -> Result<Option<ErrorCode>> {
        self.stock.network_error_code(error)
    }
}

impl network::HostNetwork for Resolver<'_> {
    fn drop(&mut self, network: Resource<network::Network>) -> Result<()> {
        network::HostNetwork::drop(&mut self.stock, network)
    }
}

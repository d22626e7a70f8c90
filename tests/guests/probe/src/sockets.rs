//! Sockets through WASI 0.2 itself, since not every build of the standard library has them.

use std::io::{self, Write};

use wasip2::sockets::network::{
    ErrorCode, IpAddress, IpAddressFamily, IpSocketAddress, Ipv4Address, Ipv4SocketAddress,
};
use wasip2::sockets::{instance_network::instance_network, ip_name_lookup, tcp_create_socket};

/// Connects, and prints what the other side says first.
pub fn print_greeting(host: &str, port: u16) -> io::Result<()> {
    let greeting = greeting(host, port).map_err(|code| io::Error::other(code.name()))?;
    io::stdout().write_all(&greeting)
}

fn greeting(host: &str, port: u16) -> Result<Vec<u8>, ErrorCode> {
    let address = match host.parse::<std::net::Ipv4Addr>() {
        Ok(address) => address.octets().into(),
        Err(_) => look_up(host)?,
    };
    let socket = tcp_create_socket::create_tcp_socket(IpAddressFamily::Ipv4)?;
    socket.start_connect(
        &instance_network(),
        IpSocketAddress::Ipv4(Ipv4SocketAddress { port, address }),
    )?;
    socket.subscribe().block();
    let (input, _output) = socket.finish_connect()?;
    input
        .blocking_read(100)
        .map_err(|_| ErrorCode::ConnectionReset)
}

fn look_up(host: &str) -> Result<Ipv4Address, ErrorCode> {
    let answers = ip_name_lookup::resolve_addresses(&instance_network(), host)?;
    answers.subscribe().block();
    loop {
        if let IpAddress::Ipv4(address) = answers
            .resolve_next_address()?
            .ok_or(ErrorCode::NameUnresolvable)?
        {
            return Ok(address);
        }
    }
}

//! Sockets that do not go through the proxy.

use std::net::{TcpListener, UdpSocket};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixListener};

use super::launch::{BESIDE, Grant};
use super::world::{Outcome, everywhere, probe};
use crate::support::wait_until;

#[test]
fn another_programs_unix_socket_is_closed_wherever_it_lies() {
    everywhere(|world| {
        let _servers = ["home/agent", "work/daemon"].map(|name| {
            let server = UnixListener::bind(world.path(name)).unwrap();
            world.own(&world.path(name));
            server
        });
        world.link("work/shortcut", "../home/agent");
        for grants in [vec![], vec![Grant::Relaxed]] {
            world.grants = grants;
            for path in ["../home/agent", "daemon", "shortcut"] {
                let connect = format!("socket.socket(socket.AF_UNIX).connect('{path}')");
                world
                    .refuses(&connect, "EACCES")
                    .says("connect to the socket");
            }
        }
        let swapped = "own = socket.socket(socket.AF_UNIX); own.bind('own'); own.listen()
os.rename('daemon', 'own'); socket.socket(socket.AF_UNIX).connect('own')";
        assert_eq!(world.probe(swapped).stdout, "EACCES\n");
    });
}

#[test]
fn another_programs_abstract_socket_is_closed() {
    everywhere(|world| {
        let name = world.root.to_str().unwrap().to_owned();
        let address = SocketAddr::from_abstract_name(&name).unwrap();
        let _server = UnixListener::bind_addr(&address).unwrap();
        let connect = format!("socket.socket(socket.AF_UNIX).connect('\\0{name}')");
        let error = if world.has_namespaces() {
            "ECONNREFUSED"
        } else {
            "EACCES"
        };
        world.refuses(&connect, error);
        world.grants = vec![Grant::Relaxed];
        world.refuses(&connect, "EACCES");
        world.refuses(
            &format!("socket.socket(socket.AF_UNIX).bind('\\0{name}2')"),
            "EACCES",
        );
    });
}

#[test]
fn datagrams_go_only_between_a_pair() {
    everywhere(|world| {
        let server = UnixDatagram::bind(world.path("home/log")).unwrap();
        server.set_nonblocking(true).unwrap();
        world.own(&world.path("home/log"));
        for kind in ["DGRAM", "RAW"] {
            let make = format!("socket.socketpair(socket.AF_UNIX, socket.SOCK_{kind})");
            world.probe(&format!("a, b = {make}; a.sendto(b'x', '../home/log')"));
            assert!(server.recv(&mut [0]).is_err());
        }
        let send = "socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b'x', '../home/log')";
        world.refuses(send, "EACCES");
        assert!(server.recv(&mut [0]).is_ok());
        for kind in ["STREAM", "SEQPACKET", "DGRAM"] {
            world.allows(&format!(
                "a, b = socket.socketpair(socket.AF_UNIX, socket.SOCK_{kind})
a.send(b'x'); assert b.recv(9) == b'x'"
            ));
        }
    });
}

#[test]
fn a_job_can_serve_itself_on_a_unix_socket_in_its_writable_area() {
    let server = "s = socket.socket(socket.AF_UNIX); s.bind('own'); s.listen(); assert s.getsockname() == 'own'
open('up', 'w'); s.accept()[0].send(b'x')";
    let client = "while not os.path.exists('up'): pass
c = socket.socket(socket.AF_UNIX); c.connect('own'); assert c.recv(1) == b'x'";
    everywhere(|world| {
        let both = [&probe(server)[..], &[BESIDE], &probe(client)].concat();
        Outcome::of(&mut world.confined(&both)).prints("ok\nok\n");
        world.refuses(
            "socket.socket(socket.AF_UNIX).bind('../home/own')",
            "EACCES",
        );
    });
}

#[test]
fn the_machines_loopback_is_closed_but_for_what_is_granted() {
    everywhere(|world| {
        let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
        let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
        udp.set_nonblocking(true).unwrap();
        let [to_tcp, to_udp] = [tcp.local_addr(), udp.local_addr()]
            .map(|address| format!("('127.0.0.1', {})", address.unwrap().port()));
        let connect = format!("socket.socket().connect({to_tcp})");
        let send = format!("socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {to_udp})");

        let grant = |listener: &TcpListener| Grant::Net(listener.local_addr().unwrap().to_string());
        let other = TcpListener::bind("127.0.0.1:0").unwrap();
        world.grants = vec![
            grant(&other),
            Grant::Net(udp.local_addr().unwrap().to_string()),
        ];
        match world.has_namespaces() {
            true => drop(world.refuses(&connect, "ECONNREFUSED")),
            false => drop(world.refuses(&connect, "EACCES").says("allow.net = [")),
        }
        let fast_open = format!("socket.socket().sendto(b'x', socket.MSG_FASTOPEN, {to_tcp})");
        assert_eq!(world.probe(&fast_open).stdout, "ENOTSUP\n");
        world.probe(&send);
        world.probe(&format!(
            "s = socket.socket(type=socket.SOCK_DGRAM); s.connect({to_udp}); s.send(b'x')"
        ));
        assert!(udp.recv(&mut [0]).is_err());

        world.grants = vec![grant(&tcp)];
        world.allows(&connect);
        world.grants = vec![Grant::Relaxed];
        world.allows(&format!("{connect}; {send}"));
        wait_until("a datagram arrives", || udp.recv(&mut [0]).is_ok());
    });
}

#[test]
fn only_plain_kinds_of_socket_can_be_made() {
    everywhere(|world| {
        world.grants = vec![Grant::Relaxed];
        world.allows("socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)");
        // Multipath TCP, raw IP, packets, virtual machines, and the list of everyone's sockets.
        for kind in ["2, 1, 262", "2, 3, 1", "17, 3, 0", "40, 1, 0"] {
            assert_eq!(
                world.probe(&format!("socket.socket({kind})")).stdout,
                "EACCES\n"
            );
        }
        world.refuses(
            "socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 4)",
            "EACCES",
        );
        world.refuses(
            "socket.socket().setsockopt(0, socket.IP_OPTIONS, b'')",
            "ENOPROTOOPT",
        );
    });
}

#[test]
fn a_loopback_server_needs_a_network_namespace() {
    let serve =
        "s = socket.create_server(('127.0.0.1', 0)); c = socket.create_connection(s.getsockname())
s.accept()[0].send(b'x'); assert c.recv(1) == b'x'";
    everywhere(|world| {
        if world.has_namespaces() {
            world.allows(serve);
        } else {
            world
                .refuses(serve, "EACCES")
                .says("needs a network namespace");
            assert_eq!(world.probe("socket.socket().listen()").stdout, "EACCES\n");
        }
        world.grants = vec![Grant::Relaxed];
        world.allows(serve);
    });
}

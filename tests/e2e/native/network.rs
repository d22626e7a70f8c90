//! The egress proxy, against servers that the tests start on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use super::launch::Grant;
use super::world::everywhere;
use crate::support::{Server, serve};

/// Uses the proxy even for names that a namespace would keep for the job's own loopback.
const CURL: &str = "curl -sS --noproxy '' -w '%{http_code}'";

#[test]
fn only_a_granted_host_and_port_are_reached() {
    everywhere(|world| {
        let (granted, other) = (serve("200 OK"), serve("200 OK"));
        let [granted_at, other_at] =
            [&granted, &other].map(|server| format!("localhost:{}", server.port));
        let line = |authority| format!("allow.net = [\"{authority}\"]");
        (world
            .sh(&format!("{CURL} http://{granted_at}/"))
            .prints("403"))
        .says(&line(&granted_at));
        assert!(granted.requests.try_recv().is_err());

        world.grants = vec![Grant::Net(granted_at.clone())];
        for style in ["", "--proxytunnel"] {
            let post = format!("{CURL} {style} -d sent: http://{granted_at}/a?b");
            assert_eq!(world.sh(&post).prints("sent:200").stderr, "");
            assert!(
                granted
                    .requests
                    .recv()
                    .unwrap()
                    .starts_with("POST /a?b HTTP/1.1\r\n")
            );
            let refused = world.sh(&format!("{CURL} {style} http://{other_at}/"));
            refused.says(&line(&other_at));
        }
        let by_address = world.sh(&format!("{CURL} http://127.0.0.1:{}/", granted.port));
        by_address.prints("403");
        assert!(other.requests.try_recv().is_err());
    });
}

#[test]
fn a_redirect_is_checked_like_any_request() {
    everywhere(|world| {
        let target = serve("200 OK");
        let target_at = format!("127.0.0.1:{}", target.port);
        let first = serve(&format!(
            "302 Found\r\nConnection: close\r\nLocation: http://{target_at}/"
        ));
        let follow = format!("{CURL} -L http://127.0.0.1:{}/", first.port);
        world.grants = vec![Grant::Net(format!("127.0.0.1:{}", first.port))];
        world.sh(&follow).prints("403").says(&target_at);
        assert!(target.requests.try_recv().is_err());
        world.grants.push(Grant::Net(target_at));
        world.sh(&follow).prints("200");
    });
}

#[test]
fn tools_find_the_proxy_by_themselves_and_large_bodies_pass() {
    everywhere(|world| {
        let server = serve("200 OK");
        world.grants = vec![Grant::Net("127.0.0.1".to_owned())];
        world.allows(&format!(
            "import urllib.request as web; body = os.urandom(3 << 20)
assert web.urlopen(web.Request('http://127.0.0.1:{}/', body, {{'Host': 'other.test'}})).read() == body",
            server.port
        ));
        assert!(!server.requests.recv().unwrap().contains("other.test"));
    });
}

#[test]
fn a_tool_that_knows_no_proxy_reaches_what_is_granted() {
    everywhere(|world| {
        world.install_node();
        let (granted, other) = (serve("200 OK"), serve("200 OK"));
        let fetch = |server: &Server| {
            let code =
                "fetch(process.argv[1]).then(r => r.status, e => 'refused').then(console.log)";
            format!(
                "NODE_USE_ENV_PROXY= node -e \"{code}\" http://localhost:{}/",
                server.port
            )
        };
        world.grants = vec![Grant::Net(format!("localhost:{}", granted.port))];
        world.sh(&fetch(&granted)).prints("200\n");
        world.sh(&fetch(&other)).prints("refused\n");
        assert!(other.requests.try_recv().is_err());
    });
}

#[test]
fn the_proxys_port_is_open_on_one_address_only() {
    everywhere(|world| {
        // The job tells its proxy's port, and the test then listens on it at another address.
        let code = "port = os.environ['HTTP_PROXY'].split(':')[2]; print(port, flush=True); input()
socket.socket().connect(('127.0.0.1', int(port))); socket.socket().connect(('127.0.0.2', int(port)))";
        let mut command = world.confined(&super::world::probe(code));
        let piped = std::process::Stdio::piped;
        let mut host = command
            .stdin(piped())
            .stdout(piped())
            .stderr(piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(host.stdout.take().unwrap()).lines();
        let port = lines.next().unwrap().unwrap();
        let _server = TcpListener::bind(format!("127.0.0.2:{port}")).unwrap();
        writeln!(host.stdin.as_ref().unwrap()).unwrap();
        let error = if world.has_namespaces() {
            "ECONNREFUSED"
        } else {
            "EACCES"
        };
        assert_eq!(lines.next().unwrap().unwrap(), error);
        host.wait().unwrap();
    });
}

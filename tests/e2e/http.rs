//! `wasi:http`, against servers that the tests start on loopback.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::support::tools::PROBES;
use crate::support::{Project, Report, Started, serve, wait_until};

fn fetch(project: &Project, keys: &str, url: &str, variables: &[(&str, &str)]) -> Report {
    project.add_guest(PROBES[1]).set_job(&format!(
        "wasm = '{}'\nargs = ['fetch', '{url}']\n{keys}",
        PROBES[1]
    ));
    Started::new(
        project
            .pinfold_command(&["run", "--json", "--trust"])
            .envs(variables.iter().copied()),
    )
    .finish()
    .report()
}

#[test]
fn a_request_goes_only_to_a_granted_host_and_port() {
    let (project, server) = (Project::new(""), serve("200 OK"));
    let (authority, url) = (
        format!("localhost:{}", server.port),
        format!("http://localhost:{}/a?b", server.port),
    );
    for keys in [
        "",
        "isolation = 'strict'",
        "allow.net = 'localhost:1'",
        "allow.net = '*.localhost'",
        "allow.net = '127.0.0.1'",
    ] {
        fetch(&project, keys, &url, &[])
            .job("job")
            .prints("HttpRequestDenied")
            .was_denied(&["connect to", &authority]);
        assert!(server.requests.try_recv().is_err(), "{keys}");
    }
    for keys in [
        &format!("allow.net = '{authority}'"),
        "isolation = 'relaxed'",
    ] {
        fetch(&project, keys, &url, &[]).exits(0);
        assert!(
            server
                .requests
                .recv()
                .unwrap()
                .starts_with("GET /a?b HTTP/1.1\r\n")
        );
    }
}

#[test]
fn a_redirect_is_checked_like_any_request() {
    let (project, target) = (Project::new(""), serve("200 OK"));
    let target_at = format!("127.0.0.1:{}", target.port);
    let first_at = format!(
        "127.0.0.1:{}",
        serve(&format!("302 Found\r\nLocation: http://{target_at}/")).port
    );
    let url = format!("http://{first_at}/");
    fetch(&project, &format!("allow.net = '{first_at}'"), &url, &[])
        .job("job")
        .was_denied(&[&format!("allow.net = [\"{target_at}\"]")]);
    assert!(target.requests.try_recv().is_err());
    fetch(
        &project,
        &format!("allow.net = ['{first_at}', '{target_at}']"),
        &url,
        &[],
    )
    .exits(0);
    assert!(target.requests.try_recv().is_ok());
}

#[test]
fn a_body_that_stalls_fails_after_the_guest_s_own_timeout() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let mut stream = BufReader::new(listener.accept().unwrap().0);
        while stream.read_line(&mut String::new()).unwrap() > 2 {}
        let half = b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nthe start\n";
        stream.get_mut().write_all(half).unwrap();
        io::copy(&mut stream, &mut io::sink())
    });
    let (grant, url) = (
        format!("allow.net = '{address}'"),
        format!("http://{address}/"),
    );
    fetch(&Project::new(""), &grant, &url, &[])
        .job("job")
        .prints("the start")
        .prints("connection read timeout");
}

#[test]
fn https_needs_a_certificate_that_the_system_trusts() {
    let project = Project::new("");
    let make = "req -x509 -newkey rsa:2048 -nodes -keyout ../key -out ../certificate -subj /CN=localhost \
                -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
    Started::new(&mut project.command("openssl", &make.split_whitespace().collect::<Vec<_>>()))
        .finish()
        .exits(0);
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let serve = [
        "s_server",
        "-www",
        "-key",
        "../key",
        "-cert",
        "../certificate",
        "-accept",
        &address.to_string(),
    ];
    let _server = Started::new(&mut project.command("openssl", &serve));
    wait_until("the server listens", || {
        std::net::TcpStream::connect(address).is_ok()
    });
    let (grant, url) = (
        "allow.net = 'localhost'",
        format!("https://localhost:{}/", address.port()),
    );
    fetch(&project, grant, &url, &[])
        .job("job")
        .prints("TlsCertificateError");
    fetch(
        &project,
        grant,
        &url,
        &[("SSL_CERT_FILE", "../certificate")],
    )
    .job("job")
    .prints("s_server");
}

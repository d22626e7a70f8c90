use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use super::{BEARER, Served, repository};
use crate::support::{Project, assert_has};

#[test]
fn it_does_not_start_without_a_token() {
    Project::with_job("run = 'true'")
        .pinfold(&["serve", "--listen=127.0.0.1:0"])
        .exits(2)
        .says("PINFOLD_TOKEN");
}

#[test]
fn only_health_is_open() {
    let project = repository("[jobs.job]\nrun = 'true'");
    let server = Served::start(&project, &[]);
    server.ask("/healthz", &[], None).is(200);
    for path in ["/api/runs", "/api/repositories", "/metrics", "/view/runs"] {
        server.get(path).is(200);
        server.ask(path, &[], None).refuses(401, "token");
        server
            .ask(path, &["Authorization: Bearer token"], None)
            .refuses(401, "token");
    }
    server
        .ask("/api/runs", &[], Some("{}"))
        .refuses(401, "token");
    assert!(server.runs().is_empty());
}

#[test]
fn other_sites_and_names_are_refused_even_with_the_token() {
    let project = repository("[jobs.job]\nrun = 'true'");
    let server = Served::start(&project, &["--host=ci.example.org"]);
    let with = |header: &str| server.ask("/api/runs", &[BEARER, header], None);
    with("Host: ci.example.org").is(200);
    with("Host: localhost:1").is(200);
    with("Host: rebound.example.org").refuses(403, "does not answer to the name");
    with(&format!("Origin: http://{}", server.address)).is(200);
    with("Origin: http://other.example.org").refuses(403, "other sites");
    with("Origin: null").refuses(403, "other sites");
    with("Sec-Fetch-Site: cross-site").refuses(403, "other sites");
}

#[test]
fn bad_requests_are_refused_and_disturb_no_run() {
    let project = repository("[jobs.ask]\nuses = 'builtin:approval'\nwith.title = 'Go?'");
    project.configure("[serve]\nbody = '1KiB'\ntimeout = '2s'");
    let server = Served::start(&project, &[]);
    let id = server.post("/api/runs", &json!({})).run();
    server.wait_for_job(&id, "ask", "waiting");

    let head = "POST /hooks/site/push HTTP/1.1\r\nHost: localhost\r\n";
    let long_chunk = format!(
        "{head}Transfer-Encoding: chunked\r\n\r\n800\r\n{}\r\n",
        "x".repeat(0x800)
    );
    for (request, status) in [
        ("\0\u{1} nonsense\r\n\r\n".to_owned(), "400"),
        (format!("{head}Content-Length: 99999999999\r\n\r\n"), "413"),
        (long_chunk, "413"),
        (
            format!("{head}X-Long: {}\r\n\r\n", "x".repeat(200_000)),
            "431",
        ),
        (head.to_owned(), "408"),
        (format!("{head}Content-Length: 10\r\n\r\n{{"), "408"),
    ] {
        let (mut stream, mut answer) =
            (TcpStream::connect(&server.address).unwrap(), String::new());
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert_has(&answer, &format!("HTTP/1.1 {status} "));
    }
    server
        .ask("/api/runs", &[BEARER], Some("{"))
        .refuses(400, "cannot use the body");
    server
        .post("/api/runs", &json!({ "evnt": "x" }))
        .refuses(400, "evnt");
    server.get("/api/runs?limit=many").refuses(400, "limit");
    server.get("/api/runs/..%2f..").refuses(404, "no run");
    server.get("/api/nothing").refuses(404, "no such route");

    server
        .post(&format!("/api/runs/{id}/approve"), &json!({ "job": "ask" }))
        .is(202);
    server.ends(&id, "success");
}

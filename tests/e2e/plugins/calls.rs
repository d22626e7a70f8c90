//! Native tools and HTTP for modules and components, where they are granted and where they are not.

use std::io::Write;

use serde_json::{Value, json};

use super::modules::{calling, literal, manifest, module, workflow};
use super::web::{Web, answer, stall};
use crate::support::{Project, Report, Started, assert_has, assert_lacks};

const DENIED: &str = "exited with code 1";
const FAILED: &str = "exited with code 2";

fn run(project: &Project, module: Vec<u8>, keys: &str) -> Report {
    project
        .write("tool.wasm", module)
        .write("pinfold.toml", workflow("path = 'tool.wasm'", keys));
    project.run(&["--trust"])
}

fn shell(script: &str) -> Vec<u8> {
    calling(
        "tool_run",
        &json!({ "program": "sh", "args": ["-c", script] }),
        b"",
        &[],
    )
}

fn sending(request: Value) -> Vec<u8> {
    calling("http_send", &request, b"ping", &[])
}

#[test]
fn a_tool_gets_its_words_variables_directory_and_input_and_needs_no_trust() {
    let project = Project::new(&workflow("path = 'tool.wasm'", "env.JOB = 'j'"));
    let script = r#"cat - inside "$1"; echo "$JOB $OWN" >&2; echo new > made; exit 7"#;
    let request = json!({
        "program": "sh",
        "args": ["-c", format!("echo -n scratch > \"$TMPDIR/t\"; {script}"), "sh", "/.pinfold/tmp/t"],
        "env": [["OWN", "a b"]],
        "directory": "sub",
    });
    project
        .write("sub/inside", "file ")
        .write("tool.wasm", calling("tool_run", &request, b"input ", &[]));
    let report = project.run(&[]).exits(0);
    assert_eq!(
        report.job("job").log(),
        "{\"code\":7}|input file scratch|j a b\n|\n"
    );
    assert_eq!(project.read("sub/made"), "new\n");
}

#[test]
fn a_strict_job_is_denied_tools_whatever_its_manifest_wants() {
    let project = Project::new("");
    let wants =
        manifest(json!({ "go": { "wants": { "tools": ["true"], "isolation": "relaxed" } } }));
    let module = calling(
        "tool_run",
        &json!({ "program": "true", "args": null }),
        b"",
        &wants,
    );
    run(&project, module.clone(), "isolation = 'strict'")
        .job("job")
        .fails(DENIED)
        .prints("cannot run true: a strict job may not start native tools|||")
        .was_denied(&["run true", "isolation = \"balanced\""]);
    for keys in ["", "isolation = 'relaxed'", "runs-on = 'local'"] {
        run(&project, module.clone(), keys)
            .exits(0)
            .job("job")
            .prints("{\"code\":0}");
    }
}

#[test]
fn a_modules_tool_is_confined_as_its_job_is() {
    let project = Project::new("");
    let private = project.home.join("private");
    let module = shell(&format!("cat '{}'", private.display()));
    let report = run(project.write(&private, "diary"), module.clone(), "");
    let job = report
        .job("job")
        .prints("Permission denied")
        .was_denied(&["allow.read = [\"~/private\"]"]);
    assert_lacks(&job.log(), "diary");
    run(&project, module, "allow.read = '~/private'")
        .job("job")
        .prints("|diary|");
}

#[test]
fn where_tools_cannot_be_confined_they_need_trust() {
    let project = Project::new(&workflow("path = 'tool.wasm'", ""));
    project.write("tool.wasm", shell("echo ran"));
    let run = |arguments: &[&str]| {
        let mut command = project.pinfold_command(arguments);
        Started::new(command.env("PINFOLD_TEST_LANDLOCK", "0"))
            .finish()
            .report()
    };
    run(&["run", "--json"])
        .job("job")
        .fails(DENIED)
        .was_denied(&["run sh", "pinfold trust"]);
    run(&["run", "--json", "--trust"]).job("job").prints("|ran");
}

#[test]
fn a_tools_streams_cannot_block_or_outlast_the_call() {
    let (project, megabyte) = (Project::new(""), vec![b'x'; 1 << 20]);
    let feeding = |script: &str| {
        calling(
            "tool_run",
            &json!({ "program": "sh", "args": ["-c", script] }),
            &megabyte,
            &[],
        )
    };
    let report = run(&project, feeding("tee /dev/stderr | wc -c"), "").exits(0);
    assert_eq!(
        report
            .job("job")
            .prints("|1048576\n|")
            .log()
            .matches('x')
            .count(),
        1 << 20
    );
    run(&project, feeding("sleep 1000 & echo done"), "")
        .exits(0)
        .job("job")
        .prints("|done");
    run(&project, shell("cat /dev/zero"), "")
        .job("job")
        .fails(FAILED)
        .prints("more than the limit of 64MiB");
    run(&project, shell("sleep 1000"), "timeout = '1s'")
        .job("job")
        .fails("time limit");
}

#[test]
fn a_bad_request_fails_and_a_bad_address_traps() {
    let project = Project::new("");
    for (request, fault) in [
        (
            json!({ "program": "no-such-tool" }),
            "cannot run no-such-tool: it is not installed",
        ),
        (
            json!({ "program": "true", "directory": "../.." }),
            "not below the working directory",
        ),
        (
            json!({ "program": "true", "directory": "/" }),
            "not below the working directory",
        ),
        (
            json!({ "program": "true", "env": [["A=B", ""]] }),
            "not a variable's name",
        ),
        (json!({ "program": "true", "args": ["a\0b"] }), "NUL"),
        (json!({ "args": [] }), "missing field `program`"),
    ] {
        run(&project, calling("tool_run", &request, b"", &[]), "")
            .job("job")
            .fails(FAILED)
            .prints(fault);
    }
    for call in [
        "$tool_run (i32.const -1) (i32.const 2) (i32.const 0) (i32.const 0)",
        "$http_send (i32.const 0) (i32.const 2) (i32.const 0) (i32.const -1)",
        "$reply_read (i32.const 9) (i32.const -8) (i32.const 1)",
    ] {
        let module = module(b"", &format!("(drop (call {call}))"), &[]);
        run(&project, module, "")
            .job("job")
            .fails("an address outside its memory");
    }
}

/// It runs `tee made` with the input `piped`, and succeeds if the tool ran and printed five bytes.
fn component() -> Vec<u8> {
    let text = format!(
        r#"(component
            (import "pinfold:job/tools@1.0.0" (instance $tools
                (type $c (record (field "program" string) (field "args" (list string))
                    (field "env" (list (tuple string string))) (field "directory" (option string)) (field "stdin" (list u8))))
                (export "command" (type $command (eq $c)))
                (type $o (record (field "code" s32) (field "stdout" (list u8)) (field "stderr" (list u8))))
                (export "output" (type $output (eq $o)))
                (type $e (variant (case "denied" string) (case "failed" string)))
                (export "error" (type $error (eq $e)))
                (export "run" (func (param "command" $command) (result (result $output (error $error)))))))
            (core module $heap
                (memory (export "memory") 1)
                (func (export "realloc") (param i32 i32 i32 i32) (result i32) (i32.const 1024)))
            (core instance $heap (instantiate $heap))
            (core func $run (canon lower (func $tools "run") (memory (core memory $heap "memory")) (realloc (core func $heap "realloc"))))
            (core module $main
                (import "heap" "memory" (memory 1))
                (import "tools" "run" (func $run (param i32 i32 i32 i32 i32 i32 i32 i32 i32 i32 i32 i32)))
                (data (i32.const 0) {} "teemadepiped")
                (func (export "run") (result i32)
                    (call $run (i32.const 8) (i32.const 3) (i32.const 0) (i32.const 1) (i32.const 0) (i32.const 0)
                        (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 15) (i32.const 5) (i32.const 64))
                    (i32.or (i32.load8_u (i32.const 64)) (i32.ne (i32.load (i32.const 76)) (i32.const 5)))))
            (core instance $main (instantiate $main
                (with "heap" (instance $heap)) (with "tools" (instance (export "run" (func $run))))))
            (func $start (result (result)) (canon lift (core func $main "run")))
            (instance $command (export "run" (func $start)))
            (export "wasi:cli/run@0.2.0" (instance $command)))"#,
        literal([11_u32, 4].map(u32::to_le_bytes).concat())
    );
    wat::parse_str(text).unwrap()
}

#[test]
fn a_component_has_tools_under_the_same_rule() {
    let project = Project::new("");
    run(&project, component(), "isolation = 'strict'")
        .exits(1)
        .job("job")
        .was_denied(&["run tee", "strict"]);
    assert!(!project.has("made"));
    run(&project, component(), "").exits(0);
    assert_eq!(project.read("made"), "piped");
}

#[test]
fn a_module_reaches_only_a_granted_host_whatever_its_manifest_wants() {
    let (project, web) = (
        Project::new(""),
        Web::answering(|_, _| answer("201 Created\r\nX-Id: 7", "pong")),
    );
    let host = &web.host;
    let request = json!({ "url": format!("http://{host}/hook?a=b#c"), "method": "POST", "headers": [["X-Token", "t"]] });
    let module = calling(
        "http_send",
        &request,
        b"ping",
        &manifest(json!({ "go": { "wants": { "net": [host] } } })),
    );
    for (keys, rule) in [
        ("", "only granted hosts can be reached"),
        (
            "allow.net = '127.0.0.1:1'",
            "only granted hosts can be reached",
        ),
        ("isolation = 'strict'", "a strict job has no network"),
    ] {
        let report = run(&project, module.clone(), keys);
        report
            .job("job")
            .fails(DENIED)
            .prints(&format!("cannot connect to {host}: {rule}|||"))
            .was_denied(&[host, rule]);
    }
    assert!(web.requests().is_empty());
    let report = run(&project, module, &format!("allow.net = '{host}'")).exits(0);
    report
        .job("job")
        .prints("\"status\":201")
        .prints("[\"x-id\",\"7\"]")
        .prints("|pong||");
    for part in [
        "post /hook?a=b http/1.1\r\n",
        &format!("host: {host}\r\n"),
        "x-token: t\r\n",
        "\r\n\r\nping",
    ] {
        assert_has(&web.requests()[0], part);
    }
}

#[test]
fn a_request_follows_no_redirect_and_cannot_name_another_host() {
    let (project, other) = (Project::new(""), Web::serving(b""));
    let redirect = format!("302 Found\r\nLocation: http://{}/", other.host);
    let web = Web::answering(move |_, _| answer(&redirect, ""));
    let (url, grant) = (
        format!("http://{}/", web.host),
        format!("allow.net = '{}'", web.host),
    );
    for (request, fault) in [
        (
            json!({ "url": url, "headers": [["HOST", other.host]] }),
            "`HOST` is pinfold's to set",
        ),
        (
            json!({ "url": url, "headers": [["Transfer-Encoding", "chunked"]] }),
            "pinfold's to set",
        ),
        (
            json!({ "url": url, "headers": [["A", "b\r\nHost: c"]] }),
            "header value",
        ),
        (
            json!({ "url": format!("http://{}@{}/", web.host, other.host) }),
            "holds a login",
        ),
        (
            json!({ "url": "file:///a" }),
            "not an HTTP or HTTPS address",
        ),
    ] {
        run(&project, sending(request), &grant)
            .job("job")
            .fails(FAILED)
            .prints(fault);
    }
    run(&project, sending(json!({ "url": url })), &grant)
        .job("job")
        .prints("\"status\":302");
    assert_eq!([web.requests().len(), other.requests().len()], [1, 0]);
}

#[test]
fn an_answer_is_bounded_in_size_and_time() {
    let web = Web::start(|_, request, stream| match request.contains("/endless") {
        true => {
            let _ = stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
            while stream.write_all(&[0; 1 << 16]).is_ok() {}
        }
        false => stall(stream),
    });
    let (project, grant) = (Project::new(""), format!("allow.net = '{}'", web.host));
    for (path, time, fault) in [
        ("endless", None, "limit of 64MiB"),
        ("secret", Some(50), "timed out after 50ms"),
    ] {
        let request = json!({ "url": format!("http://{}/{path}", web.host), "timeout_ms": time });
        let report = run(&project, sending(request), &grant);
        assert_lacks(&report.job("job").fails(FAILED).prints(fault).log(), path);
    }
}

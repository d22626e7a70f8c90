//! Each capability through the SDK, where it is granted and where it is not.

use serde_json::{Value, json};

use super::{COMPONENT, calling, probing};
use crate::support::{Project, Report, assert_has, serve};

#[track_caller]
fn outputs(project: &Project) -> Value {
    project.run(&["--trust"]).exits(0).job("job").document["outputs"].clone()
}

#[track_caller]
fn fails_with_one_line(project: &Project, start: &str) -> Report {
    let report = project.run(&["--trust"]).exits(1);
    let log = report.job("job").log();
    assert!(
        log.starts_with(&format!("error: {start}")) && log.lines().count() == 1,
        "{log}"
    );
    report
}

#[test]
fn a_file_is_written_unless_the_job_is_strict() {
    let keys = "with.name = 'new/a.txt'";
    let project = calling("write", &format!("{keys}\nisolation = 'strict'"));
    let report = fails_with_one_line(&project, "cannot write new/a.txt");
    report.job("job").prints("isolation = \"balanced\"");
    assert!(!project.has("new"));

    let project = calling("write", keys);
    assert_eq!(outputs(&project), json!({}));
    assert_eq!(project.read("new/a.txt"), "written");
}

#[test]
fn a_file_is_read_only_if_the_job_is_shown_it() {
    let reading = |name: &str, keys: &str| {
        let project = calling("read", &format!("with.name = '{name}'\n{keys}"));
        project
            .write(".gitignore", "ignored")
            .write("ignored", "text")
            .write("../above", "text");
        project
    };
    assert_eq!(
        outputs(&reading("ignored", "allow.read = 'ignored'"))["value"],
        "text"
    );
    let report = fails_with_one_line(&reading("ignored", ""), "cannot read ignored");
    report.job("job").prints("`allow.read`");
    fails_with_one_line(
        &reading("../above", ""),
        "cannot read ../above: it is outside the job's sandbox",
    );
}

#[test]
fn a_secret_is_given_only_if_the_job_lists_it() {
    let [listed, unlisted] = ["secrets = 'KEY'", "env.KEY = 'plain'"].map(|keys| {
        let project = calling("secret", &format!("with.name = 'KEY'\n{keys}"));
        project.set_secret(&["KEY"], "twelve bytes").exits(0);
        project
    });
    assert_eq!(outputs(&listed)["value"], 12);
    fails_with_one_line(&unlisted, "the job has no secret `KEY`");
}

#[test]
fn a_tool_runs_unless_the_job_is_strict() {
    let running = |script: &str, keys: &str| {
        let project = calling("tool", &format!("with.script = '{script}'\n{keys}"));
        project.write("sub/here", "directory");
        project
    };
    let script = r#"cat - here "$0"; printf $GIVEN"#;
    assert_eq!(
        outputs(&running(script, ""))["value"],
        r"in\xffdirectoryscratchvariable"
    );
    fails_with_one_line(
        &running("echo a >&2; echo b >&2; exit 3", ""),
        "sh exited with code 3: a; b",
    );
    let report = fails_with_one_line(&running(script, "isolation = 'strict'"), "cannot run sh");
    report.job("job").was_denied(&["run sh", "a strict job"]);
}

#[test]
fn a_request_is_sent_only_to_a_granted_host() {
    let server = serve("302 Found\r\nLocation: /elsewhere");
    let host = format!("127.0.0.1:{}", server.port);
    let sending =
        |url: &str, keys: &str| outputs(&calling("http", &format!("with.url = '{url}'\n{keys}")));
    let url = format!("http://{host}/path");
    assert_eq!(sending(&url, ""), json!({ "is_denial": true }));
    assert_eq!(sending("no address", ""), json!({ "is_denial": false }));
    assert!(server.requests.try_recv().is_err());
    assert_eq!(
        sending(&url, &format!("allow.net = '{host}'")),
        json!({ "status": 302, "location": "/elsewhere", "body": [0, 255] })
    );
    assert_has(&server.requests.try_recv().unwrap(), "PUT /path ");
}

#[test]
fn a_component_that_calls_a_tool_names_the_target_to_build_for() {
    let project = probing(
        COMPONENT,
        "jobs.job = { uses = 'plugin:probe:tool', with.script = 'true' }",
    );
    project
        .run(&[])
        .job("job")
        .is("failed")
        .prints("build the plugin for wasm32-wasip1");
}

//! `plugin test`.

use std::fs::{self, File};
use std::time::SystemTime;

use serde_json::json;

use super::modules::{manifest, module, scripted};
use super::web::Web;
use crate::support::{Finished, Project, Started, assert_lacks};

fn project() -> Project {
    let project = Project::new("");
    let input =
        json!({ "properties": { "most": { "type": "integer" } }, "additionalProperties": false });
    project.write(
        "plugin.wasm",
        scripted(&manifest(
            json!({ "go": { "input": input, "wants": { "secrets": ["TOKEN"] } } }),
        )),
    );
    project
}

fn try_case(project: &Project, script: &str, keys: &str) -> Finished {
    project.write(
        "cases/one/case.toml",
        format!("env.SCRIPT = '''{script}'''\n{keys}"),
    );
    project.pinfold(&["plugin", "test"])
}

const BUSY: &str = r#"echo new > a.txt; rm gone; mkdir d; echo made > d/made; echo said
    echo '{"n":1,"none":null}' > "$PINFOLD_OUTPUT"
    echo '{"path":"a.txt","line":1,"column":2,"level":"warning","message":"too new"}' > "$PINFOLD_FINDINGS"
    exit 1"#;

const EXPECTED: &str = "[expect]\nstatus = 'failed'\noutputs = { n = 1 }\nlog = 'said'\nreason = 'code 1'\n\
    findings = [{ path = 'a.txt', line = 1, column = 2, level = 'warning', message = 'new' }]";

fn busy_project() -> Project {
    let project = project();
    project
        .write("cases/one/before/a.txt", "old\n")
        .write("cases/one/before/gone", "");
    project
        .write("cases/one/after/a.txt", "new\n")
        .write("cases/one/after/d/made", "made\n");
    project
}

#[test]
fn a_case_passes_when_all_is_as_expected_and_leaves_nothing_behind() {
    let project = busy_project();
    assert_eq!(
        try_case(&project, BUSY, EXPECTED).exits(0).all(),
        "✓ one\n1 passed\n"
    );
    let before = project.snapshot();
    let document = project
        .pinfold(&["plugin", "test", "cases/one/", "--json"])
        .json();
    assert_eq!(
        [&document["status"], &document["cases"][0]["job"]["status"]],
        ["passed", "failed"]
    );
    assert_eq!(project.snapshot(), before);
    assert_eq!(
        project.pinfold(&["runs", "--all", "--json"]).json(),
        json!([])
    );
    for kept in [
        ".local/state/pinfold/journal",
        ".local/state/pinfold/logs",
        ".cache/pinfold/repositories",
    ] {
        assert_eq!(
            fs::read_dir(project.home.join(kept)).map_or(0, Iterator::count),
            0,
            "{kept}"
        );
    }
}

#[test]
fn each_expectation_can_fail_and_says_what_it_found() {
    let project = busy_project();
    for (right, wrong, fault) in [
        (
            "'failed'",
            "'success'",
            "expected the status success, but it is failed: exited with code 1",
        ),
        (
            "n = 1",
            "n = 2",
            "expected the outputs {\"n\":2}, but they are {\"n\":1}",
        ),
        (
            "log =",
            "jobs =",
            "expected the jobs [\"said\"], but it generated []",
        ),
        ("'said'", "'unsaid'", "expected \"unsaid\" in its output"),
        ("'code 1'", "'code 2'", "expected \"code 2\" in the reason"),
        ("log =", "denied =", "expected \"said\" in a denial"),
        (
            "findings = [",
            "findings = [{}, ",
            "expected 2 findings, but it has 1",
        ),
        (
            "'a.txt'",
            "'b.txt'",
            "but it is a.txt:1:2: warning: too new",
        ),
        ("line = 1", "line = 2", "expected the finding"),
        ("column = 2", "column = 1", "expected the finding"),
        ("'warning'", "'error'", "expected the finding"),
        ("'new'", "'old'", "expected the finding"),
    ] {
        try_case(&project, BUSY, &EXPECTED.replace(right, wrong))
            .exits(1)
            .says(fault)
            .says("│ {\"code\":1}|said");
    }
    project
        .write("cases/one/after/a.txt", "newer\n")
        .write("cases/one/after/gone", "")
        .set_mode("cases/one/after/d/made", 0o755);
    try_case(&project, BUSY, EXPECTED)
        .exits(1)
        .says("-newer\n      +new\n")
        .says("gone is missing, but is in after/")
        .says("d/made differs from after/: it is a plain file");
    fs::remove_dir_all(project.path("cases/one/after")).unwrap();
    try_case(&project, BUSY, EXPECTED)
        .exits(1)
        .says("d/made is there, but is not in before/, and there is no after/");
}

#[test]
fn generated_jobs_are_validated_and_not_run() {
    let project = project();
    let emit = |job: &str| format!(r#"echo '{{"next":{job}}}' > "$PINFOLD_JOBS""#);
    let sound = emit(r#"{"uses":"plugin:tool:go","env":{"SCRIPT":"touch ran"}}"#);
    try_case(&project, &sound, "expect.jobs = 'next'").exits(0);
    try_case(&project, &sound, "")
        .exits(1)
        .says("but it generated [\"next\"]");
    try_case(&project, &emit(r#"{"rn":"true"}"#), "expect.jobs = 'next'")
        .exits(1)
        .says("did you mean `run`?");
}

#[test]
fn a_crash_is_not_the_failure_that_a_case_expects() {
    let project = project();
    project.write(
        "plugin.wasm",
        module(b"", "unreachable", &manifest(json!({ "go": {} }))),
    );
    try_case(&project, "", "expect.status = 'failed'")
        .exits(1)
        .says("did not exit by itself: it trapped");
    try_case(
        &project,
        "",
        "expect = { status = 'failed', reason = 'trapped' }",
    )
    .exits(0);
}

#[test]
fn the_job_is_given_what_the_case_makes_up_and_none_of_the_users_secrets() {
    let project = project();
    project
        .set_secret(&["TOKEN", "--global"], "the real one")
        .exits(0);
    project
        .write("cases/one/before/a.md", "")
        .write("cases/one/before/b.txt", "");
    let keys = r#"
        with.most = 3
        event = "deploy"
        args = ["x"]
        files = "*.md"
        matrix.os = "linux"
        needs.build.outputs.size = 12
        secrets.TOKEN = "made up"
        expect.log = ['"with":{"most":3}', '"files":["a.md"]', '"event":"deploy"', '"args":["x"]', '{"os":"linux"}',
                      '"outputs":{"size":12}', '"status":"success"', '"secrets":["TOKEN"]', 'pu edam']"#;
    try_case(
        &project,
        r#"cat "$PINFOLD_INPUT"; echo "$TOKEN" | rev"#,
        keys,
    )
    .exits(0);
    try_case(
        &project,
        r#"test -z "$TOKEN" && cat "$PINFOLD_INPUT""#,
        r#"expect.log = '["a.md","b.txt"]'"#,
    )
    .exits(0);
}

#[test]
fn a_case_runs_in_the_sandbox_and_gets_more_only_with_trust() {
    let (project, web) = (project(), Web::serving(b"pong"));
    try_case(
        &project,
        "true",
        "isolation = 'strict'\nexpect = { status = 'failed', denied = 'run sh' }",
    )
    .exits(0);
    let script = format!("curl -fsS http://{}/", web.host);
    try_case(&project, &script, "").exits(1).says("curl: (");
    let asked = try_case(
        &project,
        &script,
        &format!("allow.net = '{}'\nexpect.log = 'pong'", web.host),
    );
    asked
        .exits(3)
        .says(&format!("it asks to connect to {}; --trust", web.host));
    assert!(web.requests().is_empty());
    project.pinfold(&["plugin", "test", "--trust"]).exits(0);
}

#[test]
fn a_case_cannot_bring_in_a_file_from_elsewhere() {
    let project = project();
    let private = project.home.join("private/file");
    project
        .write(&private, "diary")
        .write("cases/one/before/message", "old\n")
        .write("cases/one/after/message", "new\n");
    let edit = r#"echo new > "$(dirname "$PINFOLD_INPUT")"/COMMIT_EDITMSG"#;
    try_case(&project, edit, "event = 'commit-msg'\nargs = 'message'").exits(0);
    project.link("cases/one/before/link", &private);
    for file in [private.to_str().unwrap(), "link"] {
        try_case(
            &project,
            edit,
            &format!("event = 'commit-msg'\nargs = '{file}'"),
        )
        .exits(2)
        .says("must name a file in before/");
    }
    assert_lacks(&try_case(&project, "cat link", "").exits(1).all(), "diary");
    fs::remove_dir_all(project.path("cases/one/before")).unwrap();
    project.link("cases/one/before", private.parent().unwrap());
    try_case(&project, "cat file", "")
        .exits(2)
        .says("cannot read cases/one/before");
    project
        .write("cases/two/notes", "")
        .link("cases/two/case.toml", &private);
    assert_lacks(
        &project.pinfold(&["plugin", "test", "two"]).exits(2).all(),
        "diary",
    );
}

#[test]
fn a_faulty_case_is_shown_with_its_line_and_the_others_still_run() {
    let project = project();
    project
        .pinfold(&["plugin", "test"])
        .exits(2)
        .says("there are no cases here");
    project.write("cases/sound/case.toml", "env.SCRIPT = 'true'");
    for (keys, fault) in [
        ("handler = 'og'", "did you mean `go`?"),
        ("with.most = 'many'", "takes a whole number"),
        ("expect.finding = []", "did you mean `findings`?"),
        ("runs-on = 'local'", "unknown key `runs-on`"),
        ("matrix.os = ['a', 'b']", "a case is one job"),
    ] {
        try_case(&project, "true", keys)
            .exits(2)
            .says(fault)
            .says("cases/one/case.toml:2:")
            .says("1 passed, 1 invalid");
    }
    project.pinfold(&["plugin", "test", "sound"]).exits(0);
    project
        .pinfold(&["plugin", "test", "snd"])
        .exits(2)
        .says("the cases are: one, sound");
    project.write("other.wasm", scripted(&[]));
    project
        .pinfold(&["plugin", "test", "sound", "--module", "other.wasm"])
        .exits(2)
        .says("names no handler");
}

#[test]
fn a_module_that_is_older_than_its_source_is_pointed_out() {
    let project = project();
    project.write("src/main.c", "");
    File::open(project.path("plugin.wasm"))
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH)
        .unwrap();
    try_case(&project, "true", "")
        .exits(0)
        .says("src/main.c is newer than plugin.wasm");
}

#[test]
fn an_interrupt_ends_all_the_cases() {
    let project = project();
    let mark = project.elsewhere.join("started");
    let keys = format!(
        "allow.write = '{}'\nenv.SCRIPT = 'touch {}; sleep 1000'",
        project.elsewhere.display(),
        mark.display()
    );
    project
        .write("cases/a/case.toml", "env.SCRIPT = 'true'")
        .write("cases/b/case.toml", &keys)
        .write("cases/c/case.toml", &keys);
    let started = Started::new(&mut project.pinfold_command(&["plugin", "test", "--trust"]));
    crate::support::wait_until("the second case runs", || mark.exists());
    started.signal(rustix::process::Signal::INT);
    assert_eq!(started.finish().exits(130).stdout, "✓ a\n");
}

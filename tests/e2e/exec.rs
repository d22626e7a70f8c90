//! `pinfold exec`.

use std::fs::File;

use crate::support::tools::{PROBES, guest};
use crate::support::{Project, Started, assert_has};

#[test]
fn streams_and_exit_code_pass_through() {
    let project = Project::outside_git("not even TOML");
    let finished = project
        .pinfold(&[
            "exec",
            "--",
            "sh",
            "-c",
            "echo out; printf err >&2; exit 42",
        ])
        .exits(42);
    assert_eq!([finished.stdout, finished.stderr], ["out\n", "err"]);
    assert_eq!(
        project
            .pinfold(&["exec", "--", "printf", "<%s>", "a b", "$(x)", "{files}"])
            .stdout,
        "<a b><$(x)><{files}>"
    );
    project
        .pinfold(&["exec", "--", "no-such-command"])
        .exits(127);
    project
        .pinfold(&[
            "exec",
            "--",
            guest(PROBES[0]).to_str().unwrap(),
            "exit",
            "130",
        ])
        .exits(130);
}

#[test]
fn any_bytes_go_in_and_come_out() {
    let project = Project::outside_git("");
    let bytes: Vec<u8> = (0..=255).cycle().take(200_000).collect();
    let input = project.elsewhere.join("input");
    let [module, component] = PROBES.map(guest);
    for command in [
        &[module.to_str().unwrap(), "copy-input"][..],
        &[component.to_str().unwrap(), "copy-input"],
        &["cat"],
    ] {
        let mut exec = project
            .write(&input, &bytes)
            .pinfold_command(&[&["exec", "--"], command].concat());
        assert!(
            Started::new(exec.stdin(File::open(&input).unwrap()))
                .finish()
                .exits(0)
                .stdout_bytes
                == bytes,
            "{command:?}"
        );
    }
}

#[test]
fn flags_are_their_own_grant() {
    let project = Project::new("");
    project.write(".env", "mine");
    assert_has(
        &project.pinfold(&["exec", "cat", ".env"]).exits(1).stderr,
        "denied: read .env",
    );
    assert_eq!(
        project
            .pinfold(&["exec", "--isolation", "relaxed", "cat", ".env"])
            .stdout,
        "mine"
    );
    assert_eq!(
        project
            .pinfold(&["exec", "--read", ".env", "cat", ".env"])
            .stdout,
        "mine"
    );
    assert_eq!(
        project
            .pinfold(&[
                "exec",
                "--isolation",
                "strict",
                "--env",
                "A=b=c",
                "printenv",
                "A"
            ])
            .stdout,
        "b=c\n"
    );
    assert_has(
        &project
            .pinfold(&[
                "exec",
                "--isolation",
                "strict",
                "--net",
                "example.org",
                "true",
            ])
            .exits(2)
            .stderr,
        "no effect",
    );
}

#[test]
fn changes_are_checked_applied_and_can_be_undone() {
    let project = Project::new("");
    project
        .pinfold(&["exec", "--isolation", "strict", "touch", "made"])
        .exits(1);
    assert_has(
        &project
            .pinfold(&["exec", "touch", ".envrc"])
            .exits(1)
            .stderr,
        "refused to change .envrc",
    );
    project.pinfold(&["exec", "touch", "made"]).exits(0);
    assert!(project.has("made") && !project.has(".envrc"));
    project.pinfold(&["undo"]).exits(0);
    assert!(!project.has("made"));
}

#[test]
fn a_limit_or_a_missing_file_is_explained() {
    let project = Project::new("");
    assert_has(
        &project
            .pinfold(&["exec", "--timeout", "100ms", "sleep", "3600"])
            .exits(1)
            .stderr,
        "time limit",
    );
    assert_has(
        &project.pinfold(&["exec", "absent.wasm"]).exits(2).stderr,
        "no file absent.wasm",
    );
}

#[test]
fn it_stops_quietly_when_its_reader_goes() {
    let project = Project::new("");
    let finished = Started::new(&mut project.command(
        "bash",
        &["-c", "pinfold exec yes | head -1; exit ${PIPESTATUS[0]}"],
    ))
    .finish();
    assert_eq!(finished.exits(141).all(), "y\n");
}

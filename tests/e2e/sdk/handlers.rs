//! What `#[handler]` makes of a function, and what the function is given.

use serde_json::json;

use super::{COMPONENT, MODULE, calling, probing};
use crate::support::{Project, assert_has, assert_lacks};

#[test]
fn the_manifest_comes_from_the_source() {
    for guest in [MODULE, COMPONENT] {
        let inspected = probing(guest, "").pinfold(&["plugin", "inspect", guest, "--json"]);
        let manifest = inspected.exits(0).json();
        assert_eq!(
            [&manifest["name"], &manifest["version"]],
            ["sdk-probe", "1.2.3"]
        );
        let handlers = manifest["handlers"].as_object().unwrap();
        assert_eq!(
            Vec::from_iter(handlers.keys()),
            [
                "context",
                "http",
                "read",
                "report-then-panic",
                "secret",
                "tool",
                "typed",
                "write"
            ]
        );
        assert_eq!(handlers["typed"]["description"], "Returns its input.");
        assert_eq!(
            handlers["typed"]["input"]["properties"]["most-lines"],
            json!({ "description": r#"How "many" \ at most."#, "type": "integer", "minimum": 0, "maximum": 255 })
        );
        assert_eq!(handlers["tool"]["wants"]["tools"], json!(["sh"]));
        assert_eq!(handlers["tool"]["wants"]["isolation"], "balanced");
    }
}

#[test]
fn typed_input_becomes_typed_output_and_other_input_is_invalid() {
    let project = calling(
        "typed",
        "with = { most-lines = 9, stage = 'dry_run', labels.a = ['b'] }",
    );
    assert_eq!(
        project.run(&[]).exits(0).job("job").document["outputs"],
        json!({ "most-lines": 9, "stage": "dry_run", "labels": { "a": ["b"] } })
    );
    for (with, fault) in [
        ("{}", "`with.most-lines` is required"),
        ("{ most-lines = 256 }", "from 0 to 255"),
        ("{ most-lines = 1, stage = 'dry-run' }", "dry_run"),
        (
            "{ most-lines = 1, labels.a = [1] }",
            "`with.labels.a[0]` takes text",
        ),
        ("{ most-lines = 1, lables = {} }", "did you mean `labels`"),
    ] {
        let project = calling("typed", &format!("with = {with}"));
        assert_has(&project.pinfold(&["validate"]).exits(2).stderr, fault);
    }
}

#[test]
fn a_handler_is_told_of_its_job() {
    let jobs = "
        jobs.build.run = 'echo size=12 > $PINFOLD_OUTPUT'
        jobs.test = { run = 'true', matrix.n = [1, 2] }
        [jobs.job]
        on = 'release'
        uses = 'plugin:probe:context'
        isolation = 'strict'
        needs = ['build', 'test']
        matrix.os = ['plan9']
        files = '*.txt'
        env.COLOUR = 'red'";
    for guest in [MODULE, COMPONENT] {
        let project = probing(guest, jobs);
        let report = project.write("a b.txt", "").run(&["release"]).exits(0);
        let expected = json!({
            "handler": "context", "files": ["a b.txt"], "event": "release", "attempt": 1, "os": "plan9",
            "status": "success", "size": 12, "absent": null, "cells": ["test[n=1]", "test[n=2]"],
            "colour": "red", "scratch": "kept",
        });
        assert_eq!(report.job("job[os=plan9]").document["outputs"], expected);
    }
}

#[test]
fn a_panic_is_one_line_and_earlier_findings_outlast_it() {
    let project = calling("report-then-panic", "");
    let report = project.write("a.txt", "public\nprivate\n").run(&[]);
    let job = report.job("job").fails("exited with code 101");
    let log = job.log();
    assert_has(
        &log,
        "error: the handler `report-then-panic` panicked at src/main.rs:",
    );
    assert!(
        log.ends_with(": first; second\n") && log.lines().count() == 1,
        "{log}"
    );
    assert_eq!(job.document["findings"][0]["source"], "public");
    assert_eq!(job.document["findings"][1]["level"], "warning");
    assert_lacks(&report.finished.all(), "private");
}

#[test]
fn a_module_that_is_run_without_a_known_handler_lists_its_own() {
    for (args, fault) in [
        ("[]", "name a handler"),
        ("['typo']", "there is no handler `typo`"),
    ] {
        let project = Project::with_job(&format!("wasm = '{MODULE}'\nargs = {args}"));
        let report = project.add_guest(MODULE).run(&[]);
        report
            .job("job")
            .fails("code 2")
            .prints(fault)
            .prints("report-then-panic");
    }
}

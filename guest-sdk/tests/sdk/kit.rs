//! The job's calls, through the test kit.

use std::collections::BTreeMap;

use pinfold_guest::http::{Request, Response};
use pinfold_guest::testing::Case;
use pinfold_guest::tool::{Command, Output};
use pinfold_guest::{Error, Finding, Input, Job, Result, Value, json};
use serde::{Deserialize, Serialize};

#[track_caller]
fn denial<T: std::fmt::Debug>(result: Result<T, Error>) -> String {
    let error = result.unwrap_err();
    assert!(error.is_denial(), "{error}");
    error.to_string()
}

#[track_caller]
fn passes(case: Case, handler: impl FnOnce(&Job) -> Result) {
    let outcome = case.run(handler);
    assert!(outcome.passed, "{outcome:?}");
}

#[test]
fn only_an_error_or_a_request_fails_the_job_and_outputs_are_kept() {
    let run = |act: fn(&Job)| {
        let outcome = Case::new().run(|job: &Job| -> Result<u8> {
            act(job);
            Ok(7)
        });
        assert_eq!(
            (outcome.outputs, outcome.error),
            (json!({ "value": 7 }), None)
        );
        outcome.passed
    };
    assert!(run(|job| job.report(Finding::warning("w"))));
    assert!(run(|job| job.report(Finding::note("n"))));
    assert!(!run(|job| job.report(Finding::error("e"))));
    assert!(!run(Job::fail));
}

#[test]
fn an_error_and_its_causes_are_one_line() {
    #[derive(Debug)]
    struct Outer(std::io::Error);

    impl std::fmt::Display for Outer {
        fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("cannot deploy")
        }
    }

    impl std::error::Error for Outer {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&self.0)
        }
    }

    let outcome =
        Case::new().run(|| Err::<(), _>(Outer(std::io::Error::other("one\r\n\n  two\n"))));
    assert_eq!(outcome.error.unwrap(), "cannot deploy: one; two");
    assert!(!outcome.passed);
}

#[test]
fn input_that_pinfold_would_refuse_is_refused() {
    #[derive(Deserialize, Input, Serialize)]
    struct Rule {
        most: u8,
    }

    let error = |with: Value| {
        let handler = |rules: BTreeMap<String, Vec<Rule>>| Ok::<_, String>(rules);
        Case::new().with(with).run(handler).error
    };
    assert_eq!(error(json!({ "a": [{ "most": 1 }] })), None);
    assert_eq!(error(Value::Null), None);
    assert_eq!(
        error(json!({ "a": [{ "most": 1, "msot": 2 }] })).unwrap(),
        "the handler takes no `with.a[0].msot`"
    );
    assert_eq!(
        error(json!({ "a": [{}] })).unwrap(),
        "cannot use `with`: missing field `most`"
    );
}

#[test]
fn a_newer_protocol_is_refused() {
    let outcome = Case::new().input("version", 2).run(|| Ok::<_, String>(()));
    assert!(outcome.error.unwrap().contains("version 2 of the protocol"));
}

#[test]
fn files_stay_in_the_case_and_go_with_its_outcome() {
    let outcome = Case::new().file("a/b", b"\xff").run(|job: &Job| -> Result {
        assert_eq!(job.read("/a/../a/b")?, b"\xff");
        assert!(
            job.read_to_string("a/b")
                .unwrap_err()
                .to_string()
                .contains("not UTF-8")
        );
        assert!(!job.read("Cargo.toml").unwrap_err().is_denial());
        assert!(denial(job.read("a/../../PINFOLD_INPUT")).contains("outside"));
        assert!(denial(job.write(job.scratch().join("../x"), "")).contains("outside"));
        Ok(job.write("new/c", "made")?)
    });
    assert_eq!(outcome.text("new/c"), "made");
    let path = outcome.path("new/c");
    drop(outcome);
    assert!(!path.exists());
}

#[test]
fn a_strict_case_may_write_only_its_scratch() {
    let case = Case::new().tool("true", |_| Output::new(0, "", ""));
    passes(case.server(|_| Response::new(200, "")).strict(), |job| {
        assert!(denial(job.write("a", "")).contains("isolation = \"balanced\""));
        assert!(denial(job.run(Command::new("true"))).contains("a strict job"));
        assert!(denial(job.send(Request::get("/"))).contains("a strict job"));
        Ok(job.write(job.scratch().join("a"), "")?)
    });
}

#[test]
fn a_tool_or_a_server_needs_a_stand_in() {
    passes(
        Case::new().tool("cat", |given| Output::new(3, given.stdin.clone(), "oh\nno")),
        |job| {
            assert!(denial(job.run(Command::new("true"))).contains("Case::tool"));
            assert!(denial(job.send(Request::get("/"))).contains("Case::server"));
            let output = job.run(Command::new("cat").stdin("given"))?;
            assert_eq!(output.text(), "given");
            assert_eq!(
                output.require_success().unwrap_err().to_string(),
                "cat exited with code 3: oh; no"
            );
            Ok(())
        },
    );
    let echo = Case::new().server(|request| {
        assert_eq!(request.headers, [("content-type".into(), "own".into())]);
        Response::new(200, request.body.clone())
    });
    passes(echo, |job| {
        let request = Request::post("/")
            .header("content-type", "own")
            .json(&[1, 2])?;
        assert_eq!(job.send(request)?.json::<[u8; 2]>()?, [1, 2]);
        Ok(())
    });
}

#[test]
fn a_variable_is_no_secret_and_the_tests_own_are_hidden() {
    passes(
        Case::new().secret("KEY", "k").variable("PLAIN", "p"),
        |job| {
            assert_eq!(job.secret("KEY")?, "k");
            assert!(denial(job.secret("PLAIN")).contains("no secret `PLAIN`"));
            assert_eq!(
                (job.variable("PLAIN"), job.variable("PATH")),
                (Some("p".into()), None)
            );
            Ok(())
        },
    );
}

#[test]
fn what_is_missing_or_of_another_type_is_named() {
    let case = Case::new().need("build", "success", json!({ "size": "12", "tag": "v1" }));
    passes(case.matrix("db", 5).event("commit-msg", &["file"]), |job| {
        let build = job.need("build")?;
        assert_eq!(
            (build.output::<u8>("size")?, build.output::<String>("size")?),
            (12, "12".into())
        );
        assert_eq!(
            (job.event(), job.args(), job.matrix("db")?),
            ("commit-msg", &["file".to_owned()][..], 5)
        );
        for (error, expected) in [
            (
                build.output::<u8>("tag").err(),
                "cannot use the output `tag` of `build`: invalid type",
            ),
            (
                build.output::<u8>("age").err(),
                "the output `age` of `build` is missing",
            ),
            (job.need("test").err(), "the job does not need `test`"),
            (job.matrix::<u8>("os").err(), "`matrix.os` is missing"),
        ] {
            assert!(
                error.as_ref().unwrap().to_string().starts_with(expected),
                "{error:?}"
            );
        }
        Ok(())
    });
}

#[test]
fn a_generated_job_is_a_table_with_a_name_of_its_own() {
    let outcome = Case::new().run(|job: &Job| -> Result {
        job.generate("a", json!({ "run": "true" }))?;
        assert!(
            job.generate("a", json!({}))
                .unwrap_err()
                .to_string()
                .contains("taken")
        );
        assert!(
            job.generate("b", "true")
                .unwrap_err()
                .to_string()
                .contains("table")
        );
        Ok(())
    });
    assert_eq!(outcome.jobs, json!({ "a": { "run": "true" } }));
}

#[test]
fn any_offset_gives_a_place() {
    let place = |offset| {
        let finding = Finding::note("").at_offset("\u{feff}aé\r\nb", offset);
        (finding.line.unwrap(), finding.column.unwrap())
    };
    assert_eq!(
        [0, 3, 5, 6, 8, 99].map(place),
        [(1, 1), (1, 1), (1, 2), (1, 3), (2, 1), (2, 2)]
    );
}

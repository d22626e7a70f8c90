use serde_json::{Value, json};

use super::{are_invalid, in_both_places};
use crate::support::Project;

const EMIT: &str = "generates = 'tests'\nrun = 'cat jobs.json > \"$PINFOLD_JOBS\"'";
const DEPLOY: &str = "[jobs.deploy]\nneeds = { group = 'tests' }\nrun = 'echo ${{ needs.tests.status }} ${{ needs.tests.outputs }}'";

fn generating(keys: &str, jobs: Value) -> Project {
    let project = Project::new(&format!("[jobs.plan]\n{EMIT}\n{keys}\n{DEPLOY}"));
    project.write("jobs.json", jobs.to_string());
    project
}

#[test]
fn all_four_kinds_of_edge_hold() {
    let workflow = format!(
        "[jobs.plan]\n{EMIT}\n{DEPLOY}\n[jobs.setup]\npriority = 'low'\nrun = 'true'\n[jobs.lint]\nneeds = 'setup'\nrun = 'echo 7'\nregister = 'n'"
    );
    in_both_places(&workflow, |project| {
        let jobs = json!({
            "a": { "needs": "b", "run": "true", "priority": 9 },
            "b": { "needs": "lint", "run": "echo n=${{ needs.lint.outputs.n }} > $PINFOLD_OUTPUT", "priority": 9 },
        });
        let report = project
            .write("jobs.json", jobs.to_string())
            .run(&["-j", "1"])
            .exits(0);
        assert_eq!(
            report.order(),
            ["plan", "setup", "lint", "b", "a", "deploy"]
        );
        report.job("deploy").prints("success {\"n\":\"7\"}");
        assert_eq!(project.pinfold(&["show", "--json"]).json(), report.document);
    });
}

#[test]
fn an_empty_group_is_satisfied_and_a_failed_generators_is_not() {
    for empty in ["", "{}", "[]"] {
        generating("", Value::Null)
            .write("jobs.json", empty)
            .run(&[])
            .exits(0)
            .job("deploy")
            .is("success");
    }
    generating("skip = true", json!({}))
        .run(&[])
        .exits(0)
        .job("deploy")
        .is("success");
    let failing = "after = [{ run = 'false' }]";
    for keys in [
        failing,
        &format!("{failing}\nignore-failure = true"),
        "needs = 'broken'\n[jobs.broken]\nrun = 'false'",
    ] {
        let report = generating(keys, json!({ "a": { "run": "true" } }))
            .run(&[])
            .exits(1);
        report.job("deploy").is("dep-failed").because("`plan`");
        assert!(report.jobs().all(|job| job.name() != "a"));
    }
}

#[test]
fn a_members_failure_reaches_the_groups_dependents_unless_they_ask_to_run() {
    let report = "[jobs.report]\nneeds = { group = 'tests', if-failed = 'run' }\nrun = 'echo ${{ needs.tests.status }} ${{ needs.tests.jobs.good.status }}'";
    let report = generating(
        report,
        json!({ "bad": { "run": "false" }, "good": { "run": "true" } }),
    )
    .run(&[])
    .exits(1);
    report.job("deploy").is("dep-failed").because("`bad`");
    report.job("report").prints("failed success");
}

#[test]
fn a_cycle_is_found_before_the_run_or_else_when_the_jobs_come() {
    are_invalid(&[
        (
            &format!("[jobs.plan]\n{EMIT}\nneeds = 'deploy'\n{DEPLOY}"),
            "plan → deploy → group tests → plan",
        ),
        (DEPLOY, "unknown group `tests`"),
    ]);
    for (jobs, cycle) in [
        (
            json!({ "a": { "run": "true", "needs": "deploy" } }),
            "deploy → a → deploy",
        ),
        (
            json!({ "a": { "run": "true", "needs": "b" }, "b": { "run": "true", "needs": "a" } }),
            "a → b → a",
        ),
        (
            json!({ "a": { "run": "true", "needs": { "group": "tests" } } }),
            "a → a",
        ),
    ] {
        let report = generating("", jobs).run(&[]).exits(1);
        report.job("plan").fails(cycle);
        report.job("deploy").is("dep-failed");
        assert_eq!(report.jobs().count(), 2);
    }
}

#[test]
fn generated_jobs_are_validated_like_a_files_and_limited_in_number() {
    let many: Value = (0..1001)
        .map(|job| (job.to_string(), json!({ "run": "true" })))
        .collect();
    for (jobs, message) in [
        (
            json!({ "a": { "run": "true", "neds": "plan" } }).to_string(),
            "in `a`: unknown key `neds` (did you mean `needs`?)",
        ),
        (
            json!({ "a": { "run": "${{ inputs.x }}" } }).to_string(),
            "there is no input `x`",
        ),
        (
            json!({ "a": { "run": "true", "needs": "nobody" } }).to_string(),
            "unknown job `nobody`",
        ),
        (
            json!({ "deploy": { "run": "true" } }).to_string(),
            "already a job named `deploy`",
        ),
        (
            json!({ "a": { "uses": "workflow:pinfold.toml" } }).to_string(),
            "cannot call a workflow",
        ),
        (
            r#"{ "a": { "run": "true" }, "a": { "run": "false" } }"#.to_owned(),
            "already a job named `a`",
        ),
        ("{ oops".to_owned(), "not valid JSON"),
        ("[".repeat(100_000), "not valid JSON"),
        (many.to_string(), "more than 1000"),
    ] {
        generating("", Value::Null)
            .write("jobs.json", jobs)
            .run(&[])
            .exits(1)
            .job("plan")
            .fails(message);
    }
    Project::with_job("run = 'echo {} > $PINFOLD_JOBS'")
        .run(&[])
        .job("job")
        .fails("add `generates");
}

#[test]
fn a_group_waits_for_what_its_members_generate_down_to_a_limit() {
    let again = |last: usize| {
        let script = format!(
            r#"[ $1 = {last} ] || echo "{{\"level$1\": {{\"generates\": \"deeper\", \"run\": \"sh again.sh $(($1 + 1))\"}}}}" > $PINFOLD_JOBS"#
        );
        generating(
            "",
            json!({ "level1": { "generates": "deeper", "run": "sh again.sh 2" } }),
        )
        .write("again.sh", script)
        .run(&["-j", "1"])
    };
    assert_eq!(
        again(4).exits(0).order(),
        ["plan", "level1", "level2", "level3", "deploy"]
    );
    let report = again(99).exits(1);
    report.job("level3").fails("only 3 deep");
    report.job("deploy").is("dep-failed");
}

#[test]
fn a_generated_job_holds_what_its_generator_was_granted_and_no_more() {
    for (key, asked, granted) in [
        ("runs-on", json!("local"), "runs-on = 'local'"),
        ("isolation", json!("relaxed"), "isolation = 'relaxed'"),
        (
            "allow",
            json!({ "net": "example.org" }),
            "allow.net = 'example.org'",
        ),
        (
            "allow",
            json!({ "read": "~/notes" }),
            "allow.read = '~/notes'",
        ),
        ("allow", json!({ "env": "APP_MODE" }), "allow.env = 'APP_*'"),
        ("secrets", json!("KEY"), "secrets = 'KEY'"),
        ("timeout", json!("1h"), "timeout = '2h'"),
        ("stage-fixed", json!(true), "stage-fixed = true"),
    ] {
        let jobs = json!({ "a": { "run": "true", key: asked } });
        let report = generating("allow.env = 'OTHER'", jobs.clone())
            .run(&["--trust"])
            .exits(1);
        report.job("plan").fails("more than its generator has");
        let project = generating(granted, jobs);
        project.set_secret(&["KEY"], "hunter2").exits(0);
        project.run(&["--trust"]).exits(0).job("a").is("success");
    }
}

#[test]
fn a_strict_generator_gives_strict_jobs_and_an_untrusted_one_untrusted_jobs() {
    generating(
        "isolation = 'strict'",
        json!({ "a": { "run": "echo > new" } }),
    )
    .run(&[])
    .job("a")
    .was_denied(&["read-only"]);
    let jobs = json!({ "a": { "run": "true", "isolation": "balanced" } });
    generating("isolation = 'strict'", jobs)
        .run(&[])
        .job("plan")
        .fails("run as a balanced job");
    let project = generating("", json!({ "a": { "run": "echo > .envrc" } }));
    project.run(&[]).job("a").fails("refused to change .envrc");
    project.run(&["--trust"]).exits(0);
}

#[test]
fn a_generated_job_has_all_the_keys_of_a_written_one() {
    let jobs = json!({
        "cell": { "matrix": { "n": [1, 2] }, "if": "matrix.n == 2", "run": "false", "on-failure": "tidy" },
        "tidy": { "run": "echo ${{ failure.job }}" },
        "asked": { "skip": { "run": "test -f a.txt" }, "run": "false" },
        "fix": { "uses": "builtin:trailing-whitespace", "files": "*.txt" },
    });
    let project = generating("", jobs);
    let report = project.write("a.txt", "text \n").run(&[]).exits(1);
    report.job("cell[n=1]").is("skipped");
    report.job("tidy").prints("cell[n=2]");
    report.job("asked").is("skipped");
    assert_eq!(project.read("a.txt"), "text\n");
}

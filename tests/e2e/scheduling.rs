//! Which jobs run, and when.

use crate::support::Project;

/// A workflow from each job's name, script and further keys.
fn workflow(top: &str, jobs: &[(&str, &str, &str)]) -> Project {
    let tables = jobs
        .iter()
        .map(|(name, run, keys)| format!("[jobs.{name}]\nrun = '{run}'\n{keys}\n"));
    Project::outside_git(&format!("{top}\n{}", tables.collect::<String>()))
}

#[test]
fn a_job_starts_after_its_needs_and_is_told_of_them() {
    let report = workflow(
        "",
        &[
            ("last", "cat $PINFOLD_INPUT", "needs = ['left', 'right']"),
            (
                "left",
                "sleep 0.1; echo side=left >> $PINFOLD_OUTPUT",
                "needs = 'first'",
            ),
            ("right", "true", "needs = 'first'"),
            ("first", "true", ""),
        ],
    )
    .run(&[])
    .exits(0);
    for (need, job) in [
        ("first", "left"),
        ("first", "right"),
        ("left", "last"),
        ("right", "last"),
    ] {
        assert!(
            report.job(need).finished() <= report.job(job).started(),
            "{need}, {job}"
        );
    }
    let input: serde_json::Value = serde_json::from_str(&report.job("last").log()).unwrap();
    assert_eq!(
        input["needs"]["left"],
        serde_json::json!({ "status": "success", "outputs": { "side": "left" } })
    );
    assert_eq!(input["event"], "manual");
}

#[test]
fn independent_jobs_run_at_once_by_default() {
    // Each waits for the other two, so they can only end by overlapping.
    let meet = |name| format!("touch {name}; until [ -e a -a -e b -a -e c ]; do sleep 0.01; done");
    let [a, b, c] = ["a", "b", "c"].map(meet);
    workflow(
        "isolation = 'relaxed'",
        &[("a", &a, ""), ("b", &b, ""), ("c", &c, "")],
    )
    .run(&["--trust"])
    .exits(0);
}

#[test]
fn one_slot_takes_jobs_one_by_one_by_priority() {
    let jobs = [
        ("low", "true", "priority = 'low'"),
        ("plain", "true", ""),
        ("urgent", "sleep 0.1", "priority = 5"),
    ];
    let report = workflow("", &jobs).run(&["-j", "1"]).exits(0);
    assert_eq!(report.order(), ["urgent", "plain", "low"]);
    assert!(report.job("urgent").finished() <= report.job("plain").started());
}

#[test]
fn a_failure_stops_its_dependents_and_nothing_else() {
    let report = workflow(
        "",
        &[
            ("bad", "exit 4", ""),
            ("child", "true", "needs = 'bad'"),
            ("sibling", "true", "needs = 'bad'"),
            ("grandchild", "true", "needs = 'child'"),
            (
                "clean-up",
                "true",
                "needs = [{ job = 'bad', if-failed = 'run' }]",
            ),
            ("other", "sleep 0.2", ""),
        ],
    )
    .run(&[])
    .exits(1);
    assert_eq!(report.job("bad").fails("code 4").document["exit_code"], 4);
    report
        .job("child")
        .is("dep-failed")
        .because("`bad`, which failed");
    report.job("sibling").is("dep-failed");
    report
        .job("grandchild")
        .is("dep-failed")
        .because("because `bad` failed");
    report.job("clean-up").is("success");
    report.job("other").is("success");
    assert_eq!(report.document["status"], "failed");
}

#[test]
fn fail_fast_cancels_the_other_branches() {
    let jobs = [
        ("bad", "false", ""),
        ("running", "sleep 3600", ""),
        ("queued", "true", ""),
    ];
    let report = workflow("", &jobs)
        .run(&["--fail-fast", "-j", "2"])
        .exits(1);
    report
        .job("running")
        .is("cancelled")
        .because("`bad` failed");
    assert_eq!(report.job("queued").is("cancelled").document["attempts"], 0);
}

#[test]
fn piped_stops_at_a_failure_and_follow_goes_on() {
    let jobs = [
        ("c", "sleep 0.1", ""),
        ("b", "false", ""),
        ("a", "true", ""),
    ];
    let piped = workflow("mode = 'piped'", &jobs).run(&[]).exits(1);
    assert_eq!(piped.order(), ["c", "b"]);
    piped.job("a").is("cancelled");
    let follow = workflow("mode = 'piped'\nevents.manual.mode = 'follow'", &jobs)
        .run(&[])
        .exits(1);
    assert_eq!(follow.order(), ["c", "b", "a"]);
    assert!(follow.job("c").finished() <= follow.job("b").started());
}

#[test]
fn an_ignored_failure_satisfies_dependents_and_stays_visible() {
    let jobs = [
        ("flaky", "exit 9", "ignore-failure = true"),
        ("next", "true", "needs = 'flaky'"),
    ];
    let report = workflow("", &jobs).run(&["--fail-fast"]).exits(0);
    assert_eq!(
        report.job("flaky").because("code 9").document["failure_ignored"],
        true
    );
    report.job("next").is("success");
}

#[test]
fn a_skipped_need_is_satisfied() {
    let here = format!(
        "os = ['windows', '{}']\narch = '{}'",
        std::env::consts::OS,
        std::env::consts::ARCH
    );
    let report = workflow(
        "",
        &[
            ("windows", "false", "os = 'windows'"),
            ("mainframe", "false", "arch = 's390x'"),
            ("no-files", "false", "files = '*.none'"),
            ("unwanted", "false", ""),
            (
                "here",
                "true",
                &format!("{here}\nneeds = ['windows', 'mainframe', 'no-files', 'unwanted']"),
            ),
        ],
    )
    .run(&["--skip", "unwanted"])
    .exits(0);
    report
        .job("windows")
        .is("skipped")
        .because("it is for windows");
    report.job("mainframe").is("skipped").because("s390x");
    report
        .job("no-files")
        .is("skipped")
        .because("no files match");
    assert_eq!(report.order(), ["here"]);
}

#[test]
fn an_event_or_a_name_runs_its_jobs_and_their_needs() {
    let project = workflow(
        "",
        &[
            ("base", "true", "on = []"),
            ("ship", "true", "on = 'release'\nneeds = 'base'"),
            ("daily", "true", ""),
        ],
    );
    assert_eq!(project.run(&[]).order(), ["daily"]);
    assert_eq!(project.run(&["release"]).order(), ["base", "ship"]);
    assert_eq!(
        project.run(&["ship", "daily", "-j", "1"]).order(),
        ["base", "ship", "daily"]
    );
    assert_eq!(project.run(&["pre-push"]).exits(0).jobs().count(), 0);
}

#[test]
fn a_jobs_variables_override_the_files() {
    let script = "echo $SHARED $OWN $VERSION";
    let keys = "env = { OWN = 'job', VERSION = 1.10 }";
    let jobs = [
        ("sandboxed", script, keys),
        ("local", script, &format!("{keys}\nruns-on = 'local'")),
    ];
    let report = workflow("env = { SHARED = true, OWN = 'top' }", &jobs).run(&["--trust"]);
    for job in ["sandboxed", "local"] {
        assert_eq!(report.job(job).log(), "true job 1.10\n");
    }
}

#[test]
fn writers_of_the_same_files_take_turns_in_declared_order() {
    let project = workflow(
        "",
        &[
            (
                "slow",
                "sleep 0.2; echo slow >> {files}; false",
                "files = '*.txt'",
            ),
            ("quick", "echo quick >> {files}", "files = 'a.*'"),
        ],
    );
    project
        .write("a.txt", "")
        .run(&[])
        .exits(1)
        .job("quick")
        .is("success");
    assert_eq!(project.read("a.txt"), "slow\nquick\n");
}

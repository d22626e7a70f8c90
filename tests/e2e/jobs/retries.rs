use rustix::process::Signal;

use super::{are_invalid, in_both_places};
use crate::support::{Project, assert_has};

#[test]
fn the_whole_job_runs_again_and_each_attempt_keeps_its_log() {
    let workflow = r#"[jobs.job]
        retries = { max = 5, delay = '1ms' }
        before = [{ run = 'echo before $PINFOLD_ATTEMPT' }]
        run = 'echo "try$PINFOLD_ATTEMPT=" > "$PINFOLD_OUTPUT"; [ $PINFOLD_ATTEMPT = 3 ]'"#;
    in_both_places(workflow, |project| {
        let report = project.run(&[]).exits(0);
        let job = report.job("job").is("success").document;
        assert_eq!(
            (&job["attempts"], &job["outputs"]),
            (&3.into(), &serde_json::json!({ "try3": "" }))
        );
        assert_eq!(job["attempt_history"][1]["status"], "failed");
        assert_eq!(project.pinfold(&["show", "--json"]).json(), report.document);
        assert_eq!(
            project
                .pinfold(&["logs", "last", "job", "--attempt", "2"])
                .stdout,
            "before 2\n"
        );
        assert_has(
            &project.pinfold(&["logs", "last", "job"]).stdout,
            "before 1\n--- attempt 2 ---\nbefore 2\n",
        );
        project
            .pinfold(&["logs", "last", "job", "--attempt", "4"])
            .exits(2);
    });
}

#[test]
fn each_backoff_gives_its_delays_up_to_the_cap_and_then_the_job_fails() {
    for (backoff, delays) in [
        ("exp", [10, 20, 40, 50]),
        ("lin", [10, 20, 30, 40]),
        ("fixed", [10; 4]),
    ] {
        let keys = format!(
            "run = 'exit 3'\nretries = {{ max = 4, backoff = '{backoff}', delay = '10ms', max-delay = '50ms' }}"
        );
        let report = Project::with_job(&keys).run(&[]).exits(1);
        assert_eq!(report.job("job").fails("code 3").document["attempts"], 5);
        for (retry, delay) in delays.iter().enumerate() {
            assert_has(
                &report.finished.stderr,
                &format!("attempt {} of 5 follows in {delay}ms", retry + 2),
            );
        }
    }
}

#[test]
fn a_job_that_waits_holds_no_slot_and_can_be_interrupted() {
    let workflow = "[jobs.job]\nretries = { max = 1, delay = '1h' }\nrun = 'false'\n[jobs.other]\nrun = 'echo meanwhile'";
    in_both_places(workflow, |project| {
        let mut started = project.start(&["run", "--json", "-j", "1"]);
        started.wait_for_output("[other] meanwhile");
        project
            .pinfold(&["show", "--json"])
            .report()
            .job("job")
            .is("waiting");
        started.signal(Signal::TERM);
        let report = started.finish().exits(130).report();
        assert_eq!(report.job("job").is("cancelled").document["attempts"], 1);
    });
}

#[test]
fn an_attempt_starts_without_what_the_failed_one_wrote() {
    let script = "cat log dist/log $TMPDIR/log 2>/dev/null; mkdir -p dist; \
        for to in log dist/log $TMPDIR/log; do echo $PINFOLD_ATTEMPT >> $to; done; [ $PINFOLD_ATTEMPT = 2 ]";
    let project = Project::with_job(&format!(
        "retries = {{ max = 1, delay = 0 }}\nrun = '{script}'"
    ));
    project.write(".gitignore", "/dist").write("log", "mine\n");
    assert_eq!(project.run(&[]).exits(0).job("job").log(), "mine\nmine\n");
    assert_eq!(project.read("log"), "mine\n2\n");
}

#[test]
fn a_timeout_is_retried_and_a_hooks_budget_ends_the_retries() {
    let report =
        Project::with_job("retries = { max = 1, delay = 0 }\ntimeout = '50ms'\nrun = 'sleep 600'")
            .run(&[]);
    assert_eq!(report.job("job").fails("timed out").document["attempts"], 2);

    let project = Project::with_job(
        "on = 'pre-commit'\nretries = { max = 100, delay = '24h' }\nrun = 'false'",
    );
    project
        .configure("[budget]\ntime = '1s'")
        .pinfold(&["hook", "pre-commit", "--json"])
        .report()
        .job("job")
        .fails("budget");
}

#[test]
fn faulty_retries_are_refused() {
    are_invalid(&[
        ("[jobs.a]\nrun = 'x'\nretries = -1", "from 0 to 100"),
        (
            "[jobs.a]\nrun = 'x'\nretries = { delay = '1s' }",
            "does not say how many",
        ),
        (
            "[jobs.a]\nrun = 'x'\nretries = { max = 1, backoff = 'exo' }",
            "did you mean `exp`?",
        ),
    ]);
}

use super::{are_invalid, in_both_places};
use crate::support::{Project, assert_has};

const TELL: &str =
    r#"run = 'echo "${{ failure.job }} of ${{ failure.jobs }}: $PINFOLD_FAILURE_REASON"; exit 9'"#;

#[test]
fn a_jobs_handler_starts_at_once_and_the_workflows_when_the_run_has_settled() {
    let workflow = format!(
        "on-failure = 'last'
        [jobs.last]\n{TELL}
        [jobs.tidy]\n{TELL}
        [jobs.broken]\nrun = 'exit 4'\non-failure = 'tidy'
        [jobs.other]\nrun = 'true'
        [jobs.dependent]\nneeds = 'broken'\nrun = 'true'"
    );
    in_both_places(&workflow, |project| {
        let report = project.run(&["-j", "1"]).exits(1);
        assert_eq!(report.order(), ["broken", "tidy", "other", "last"]);
        for handler in ["tidy", "last"] {
            report
                .job(handler)
                .fails("code 9")
                .prints("broken of [\"broken\"]: exited with code 4");
        }
        assert_eq!(
            report.job("broken").document["reason"],
            "exited with code 4"
        );
        report.job("dependent").is("dep-failed");
    });
}

#[test]
fn a_handler_runs_only_as_one() {
    let project = Project::new(
        "on-failure = 'gated'
        [jobs.job]\nrun = 'false'\nignore-failure = true\non-failure = 'tidy'
        [jobs.tidy]\nrun = 'echo > ran'
        [jobs.gated]\nruns-on = 'local'\nrun = 'echo > ran'",
    );
    let report = project.run(&[]).exits(0);
    report.job("tidy").is("skipped");
    report.job("gated").is("skipped");
    assert_has(
        &project.pinfold(&["run", "tidy"]).exits(2).stderr,
        "runs only as one",
    );
    assert!(!project.has("ran"));
}

#[test]
fn a_handler_needs_trust_like_any_job_and_leaves_the_run_failed() {
    let project = Project::new(
        "[jobs.job]\nrun = 'false'\non-failure = 'tidy'\n[jobs.tidy]\nruns-on = 'local'\nrun = 'true'",
    );
    project.run(&[]).exits(1).job("tidy").is("blocked");
    project.run(&["--trust"]).exits(1).job("tidy").is("success");
}

#[test]
fn a_shared_handler_runs_for_each_failure_and_after_the_last_attempt_only() {
    let project = Project::new(&format!(
        "[jobs.job]\nmatrix.n = [1, 2]\nretries = {{ max = 1, delay = 0 }}\nrun = 'false'\non-failure = 'tidy'\n[jobs.tidy]\n{TELL}"
    ));
    let report = project.run(&["-j", "1"]).exits(1);
    report.job("tidy").prints("job[n=1] of");
    report.job("tidy[2]").prints("job[n=2] of");
    assert_eq!(report.jobs().count(), 4);
}

#[test]
fn handlers_run_in_a_run_that_a_failure_has_stopped_and_an_event_may_have_its_own() {
    let project = Project::new(
        "mode = 'piped'\non-failure = 'general'\nevents.manual.on-failure = 'special'
        [jobs.job]\nrun = 'false'\non-failure = 'tidy'
        [jobs.next]\nrun = 'true'
        [jobs.tidy]\nrun = 'true'
        [jobs.general]\nrun = 'true'
        [jobs.special]\nif = \"failure.job == 'job'\"\nrun = 'true'",
    );
    let report = project.run(&[]).exits(1);
    assert_eq!(report.order(), ["job", "tidy", "special"]);
    report.job("next").is("cancelled");
}

#[test]
fn a_handler_stands_outside_the_graph() {
    are_invalid(&[
        (
            "on-failure = 'tidi'\n[jobs.tidy]\nrun = 'x'",
            "did you mean `tidy`?",
        ),
        (
            "on-failure = 'b'\n[jobs.a]\nrun = 'x'\n[jobs.b]\nrun = 'x'\nneeds = 'a'",
            "can wait for no job",
        ),
        (
            "on-failure = 'b'\n[jobs.a]\nrun = 'x'\nneeds = 'b'\n[jobs.b]\nrun = 'x'",
            "runs only as one",
        ),
        (
            "[jobs.a]\nrun = 'echo ${{ failure.job }}'",
            "there is no `failure` here",
        ),
    ]);
}

#[test]
fn on_a_hook_only_an_approved_job_can_bring_in_an_approved_one() {
    let approved = "[jobs.deploy]\nruns-on = 'local'\nrun = 'true'\non-failure = 'roll-back'\n[jobs.roll-back]\nruns-on = 'local'\nrun = 'true'";
    let added = "[jobs.a]\non = 'post-merge'\nneeds = 'deploy'\nrun = 'true'\n[jobs.b]\non = 'post-merge'\nrun = 'false'\non-failure = 'roll-back'";
    let project = Project::new(approved);
    for status in ["blocked", "success"] {
        project.pinfold(&["trust", "--yes"]).exits(0);
        let report = project
            .write("pinfold.toml", format!("{approved}\n{added}"))
            .pinfold(&["hook", "--json", "post-merge", "0"])
            .report();
        report.job("deploy").is(status);
        report.job("roll-back").is(status);
    }
}

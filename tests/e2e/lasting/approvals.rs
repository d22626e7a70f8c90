use super::kill;
use crate::support::{Project, Terminal, assert_has};

const WAITS: &str = "waits for approval";
const WORKFLOW: &str = r#"
    [jobs.ask]
    uses = 'builtin:approval'
    with.title = 'Ship ${{ trigger.type }}?'
    retries = 2
    [jobs.deploy]
    needs = 'ask'
    run = 'echo ${{ needs.ask.outputs.approved }} ${{ needs.ask.outputs.comment }}'
    [jobs.other]
    run = 'echo meanwhile'"#;

#[test]
fn a_job_waits_without_a_slot_until_it_is_approved() {
    let project = Project::new(WORKFLOW);
    let started = project.start_until("[other] meanwhile", &["-j", "1"]);
    project
        .show("last")
        .job("ask")
        .is("waiting")
        .because("Ship manual?");
    assert_has(
        &project
            .pinfold(&["approve", "last", "deploy"])
            .exits(2)
            .stderr,
        "does not wait for approval",
    );
    project
        .pinfold(&["approve", "last", "ask", "--comment", "go on"])
        .exits(0);
    started
        .finish()
        .exits(0)
        .report()
        .job("deploy")
        .prints("true go on\n");
    assert_has(&project.pinfold(&["show"]).stdout, "approved it: go on");
}

#[test]
fn a_rejection_fails_the_job_and_is_not_asked_again() {
    let project = Project::new(WORKFLOW);
    let started = project.start_until(WAITS, &[]);
    project
        .pinfold(&["approve", "--reject", "--comment", "not today"])
        .exits(0);
    let report = started.finish().exits(1).report();
    assert_eq!(
        report.job("ask").fails("rejected it: not today").document["outputs"]["approved"],
        false
    );
    report.job("deploy").is("dep-failed");
}

#[test]
fn it_fails_at_its_timeout() {
    for keys in [
        "uses = 'builtin:approval'\ntimeout = '200ms'",
        "steps = [{ uses = 'builtin:approval', timeout = '200ms' }, { run = 'true' }]",
    ] {
        let project = Project::with_job(keys);
        project
            .run(&[])
            .exits(1)
            .job("job")
            .fails("time limit of 200ms");
        project.pinfold(&["approve", "last", "job"]).exits(2);
    }
}

#[test]
fn it_survives_a_restart_whether_the_answer_comes_before_it_or_after() {
    for answers_first in [true, false] {
        let project = Project::new(WORKFLOW);
        kill(project.start_until(WAITS, &[]));
        project.show("last").job("ask").is("waiting");
        let approve = || project.pinfold(&["approve", "last", "ask"]);
        if answers_first {
            assert_has(&approve().exits(0).stderr, "pinfold resume");
            assert_has(&approve().exits(2).stderr, "already had its answer");
        }
        let mut resumed = project.start(&["resume"]);
        if !answers_first {
            resumed.wait_for_output(WAITS);
            approve().exits(0);
        }
        assert_has(&resumed.finish().exits(0).stdout, "[deploy] true");
    }
}

#[test]
fn each_approval_of_a_job_needs_its_own_answer() {
    let ask = |title| format!("{{ uses = 'builtin:approval', with.title = '{title}' }}");
    let project = Project::with_job(&format!(
        "background = true\nsteps = [{}, {{ run = 'echo between' }}, {}]",
        ask("first"),
        ask("second")
    ));
    project.run(&[]).exits(0);
    project.wait_until_job("job", "waiting");
    project.pinfold(&["approve"]).exits(0);
    project
        .start(&["logs", "--follow"])
        .wait_for_output("between");
    project.wait_until_job("job", "waiting");
    project.show("last").job("job").because("second");
    project.pinfold(&["approve", "--reject"]).exits(0);
    project
        .wait("last")
        .exits(1)
        .job("job")
        .fails("step `steps.3`");
}

#[test]
fn a_terminal_is_asked() {
    for (answer, code) in [("y\n", 0), ("\n", 1)] {
        let project = Project::new(WORKFLOW);
        let mut terminal = Terminal::run(project.pinfold_command(&["run"]));
        terminal.wait_for("approve ask? [y/N]");
        terminal.press(answer);
        assert_has(&terminal.exits(code), "Ship manual?");
    }
}

#[test]
fn an_untrusted_hook_cannot_wait_past_its_budget() {
    let project = Project::with_job("on = 'pre-commit'\nuses = 'builtin:approval'");
    project
        .configure("[budget]\ntime = '300ms'")
        .pinfold(&["hook", "pre-commit", "--json"])
        .report()
        .job("job")
        .fails("budget");
}

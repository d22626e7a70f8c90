use rustix::process::Signal;

use super::{are_invalid, in_both_places};
use crate::support::{Project, assert_has, assert_lacks};

fn around(before: &str, main: &str, more: &str) -> String {
    format!(
        "[jobs.job]
        {more}
        after = [{{ run = 'echo after' }}]
        on-failure = [{{ run = 'echo on-failure' }}]
        on-success = [{{ run = 'echo on-success' }}]
        steps = [{{ name = 'main', run = 'echo main; {main}' }}, {{ run = 'echo second' }}]
        before = [{{ run = 'echo before; {before}' }}]"
    )
}

#[test]
fn the_lists_run_in_their_order_and_a_failure_skips_the_rest_of_the_steps() {
    for (before, main, log, reason) in [
        (
            "true",
            "true",
            "before\nmain\nsecond\non-success\nafter\n",
            None,
        ),
        (
            "true",
            "exit 4",
            "before\nmain\non-failure\nafter\n",
            Some("step `main`: exited with code 4"),
        ),
        (
            "exit 5",
            "true",
            "before\non-failure\nafter\n",
            Some("step `before.1`: exited with code 5"),
        ),
    ] {
        in_both_places(&around(before, main, ""), |project| {
            let report = project.run(&[]).exits(reason.is_some().into());
            assert_eq!(report.job("job").log(), log);
            assert_eq!(report.job("job").document["reason"].as_str(), reason);
        });
    }
}

#[test]
fn a_job_whose_if_does_not_hold_runs_no_handler_and_its_dependents_run() {
    let workflow = around(
        "true",
        "true",
        "needs = 'a'\nif = \"needs.a.status != 'success'\"",
    );
    in_both_places(
        &format!("{workflow}\n[jobs.a]\nrun = 'true'\n[jobs.next]\nneeds = 'job'\nrun = 'true'"),
        |project| {
            let report = project.run(&[]).exits(0);
            let job = report.job("job").is("skipped").because("does not hold");
            assert_eq!(
                (job.log().as_str(), &job.document["attempts"]),
                ("", &0.into())
            );
            report.job("next").is("success");
        },
    );
}

#[test]
fn handlers_learn_the_first_error_and_do_not_hide_it() {
    let workflow = r#"[jobs.job]
        steps = [{ id = 'build', run = 'exit 7' }]
        on-failure = [{ run = 'exit 8' }, { run = 'echo "$PINFOLD_FAILED_JOB/${{ failure.step }}: $PINFOLD_FAILURE_REASON"' }]
        after = [{ run = 'exit 9' }, { if = "failure", run = 'echo ${{ steps.build.status }}' }]"#;
    in_both_places(workflow, |project| {
        let report = project.run(&[]).exits(1);
        let job = report
            .job("job")
            .prints("job/build: step `build`: exited with code 7\nfailed\n");
        assert_eq!(job.document["exit_code"], 7);
        job.fails("step `build`: exited with code 7; step `on-failure.1`: exited with code 8; step `after.1`: exited with code 9");
    });
}

#[test]
fn a_failure_in_on_success_or_after_fails_the_job() {
    for list in ["on-success", "after"] {
        let workflow = format!(
            "[jobs.job]\nrun = 'true'\n{list} = [{{ run = 'exit 3' }}]\non-failure = [{{ run = 'echo handled' }}]"
        );
        in_both_places(&workflow, |project| {
            assert_eq!(
                project.run(&[]).exits(1).job("job").fails("code 3").log(),
                ""
            )
        });
    }
}

#[test]
fn the_timeout_covers_steps_and_handlers_together_and_after_still_runs() {
    in_both_places(&around("true", "sleep 600", "timeout = '2s'"), |project| {
        project
            .run(&[])
            .job("job")
            .fails("time limit of 2s")
            .prints("on-failure\nafter\n");
    });
    let short = "{ run = 'sleep 0.7' }";
    in_both_places(
        &format!("[jobs.job]\ntimeout = '1s'\nsteps = [{short}]\non-success = [{short}]"),
        |project| {
            project.run(&[]).job("job").fails("time limit of 1s");
        },
    );
}

#[test]
fn cleaning_up_after_a_timeout_is_itself_bounded() {
    let workflow = "[jobs.job]\ntimeout = '100ms'\nrun = 'sleep 600'\nafter = [{ run = 'sleep 600' }, { run = 'echo late' }]";
    let report = Project::new(workflow).run(&[]);
    assert_eq!(
        report
            .job("job")
            .fails("time limit of 100ms")
            .because("5s to clean up")
            .log(),
        ""
    );
}

#[test]
fn after_runs_when_the_run_is_interrupted_and_on_failure_does_not() {
    in_both_places(&around("true", "sleep 600", ""), |project| {
        let mut started = project.start(&["run", "--json"]);
        started.wait_for_output("[job] main");
        started.signal(Signal::INT);
        let report = started.finish().exits(130).report();
        let log = report.job("job").is("cancelled").prints("after\n").log();
        assert_lacks(&log, "on-failure");
    });
}

#[test]
fn a_step_has_its_own_if_env_timeout_and_ignore_failure() {
    let workflow = r#"env = { A = 'file', B = 'file', C = 'file' }
        [jobs.job]
        env = { B = '${{ env.B }}+job', C = 'job' }
        steps = [
            { run = 'echo $A $B $C', env.C = '${{ env.C }}+step' },
            { run = 'echo never', if = "env.C != 'job'" },
            { id = 'slow', run = 'sleep 600', timeout = '100ms', ignore-failure = true },
            { uses = 'builtin:shell', with.command = 'echo $C ${{ steps.slow.failure_ignored }}' },
        ]"#;
    in_both_places(workflow, |project| {
        let report = project.run(&[]).exits(0);
        let job = report
            .job("job")
            .prints("file file+job job+step\n")
            .prints("job true\n");
        assert_lacks(&job.log(), "never");
        assert_eq!(job.document["steps"][1]["status"], "skipped");
        assert_has(&report.finished.stderr, "ignored: step `slow`: timed out");
        assert_eq!(project.pinfold(&["show", "--json"]).json(), report.document);
    });
}

#[test]
fn steps_of_every_kind_share_the_jobs_files() {
    let workflow = r#"[jobs.job]
        steps = [
            { run = 'echo "text  " > a.txt; rm gone.txt' },
            { uses = 'builtin:trailing-whitespace', ignore-failure = true },
            { wasm = 'probe-module.wasm', args = ['read', "${{ 'a.txt' }}"] },
        ]"#;
    in_both_places(workflow, |project| {
        project
            .write("a.txt", "")
            .write("gone.txt", "")
            .add_guest("probe-module.wasm");
        let report = project.run(&[]).exits(0);
        assert_lacks(&report.job("job").prints("text\n").log(), "gone.txt");
        assert_eq!(project.read("a.txt"), "text\n");
    });
}

#[test]
fn a_built_in_lends_its_standing_to_no_other_step() {
    let project =
        Project::with_job("steps = [{ uses = 'builtin:check-json' }, { run = 'echo x > .envrc' }]");
    project
        .run(&[])
        .job("job")
        .fails("refused to change .envrc");
    project.run(&["--trust"]).exits(0);
}

#[test]
fn a_step_cannot_make_the_host_write_through_a_link() {
    let project = Project::new("");
    let victim = project
        .write(project.home.join("victim"), "mine")
        .home
        .join("victim");
    let plant = format!("/bin/ln -sf {} \"$PINFOLD_INPUT\"", victim.display());
    project.set_job(&format!(
        "steps = [{{ run = '{plant}' }}, {{ run = 'cat \"$PINFOLD_INPUT\"' }}]"
    ));
    project.run(&[]).exits(0).job("job").prints("\"event\"");
    assert_eq!(project.read(victim), "mine");
}

#[test]
fn faulty_steps_are_refused() {
    are_invalid(&[
        (
            "[jobs.a]\nrun = 'x'\nsteps = [{ run = 'y' }]",
            "`run` or `steps`, not both",
        ),
        ("[jobs.a]\nsteps = []", "nothing to run"),
        (
            "[jobs.a]\nsteps = [{ name = 'x' }]",
            "this step has nothing to run",
        ),
        ("[jobs.a]\nsteps = ['echo']", "a step is a table"),
        (
            "[jobs.a]\nsteps = [{ id = 'x', run = 'x' }, { id = 'x', run = 'x' }]",
            "an earlier step has the id `x`",
        ),
        (
            "[jobs.a]\nsteps = [{ run = 'x', ignore_failure = true }]",
            "did you mean `ignore-failure`?",
        ),
        ("[jobs.a]\nuses = 'builtin:shell'", "has no command"),
        (
            "[jobs.a]\nuses = 'plugin:release:deploy'",
            "there is no plugin `release`",
        ),
    ]);
}

use std::collections::HashMap;
use std::time::Instant;

use super::kill;
use crate::support::{Project, Random, assert_has, is_alive, wait_until};

#[test]
fn a_killed_run_shows_as_interrupted_and_resumes_with_what_had_finished() {
    let project = Project::with_held_job(
        "inputs.v = ''
        [jobs.build]\nartifacts.produce = 'dist'\nregister = 'v'\nrun = 'mkdir dist out; echo built | tee dist/app > out/more; echo ${{ inputs.v }}'
        [jobs.held]\nneeds = 'build'\nHELD
        [jobs.last]\nneeds = 'held'\nartifacts.consume = 'dist'\nrun = 'cat dist/app out/more; echo ${{ needs.build.outputs.v }} ${{ inputs.v }}'",
    );
    let started = project
        .write(".gitignore", "/dist\n/out")
        .start_until("waiting", &["--input", "v=7"]);
    assert_has(
        &project.pinfold(&["resume"]).exits(2).stderr,
        "still running",
    );
    kill(started);
    assert_eq!(
        project.pinfold(&["runs", "--json"]).json()[0]["status"],
        "interrupted"
    );
    let before = project.wait("last").exits(130);
    before.job("held").is("cancelled").because("interrupted");
    project.release();

    project.resume(&[]).exits(3).job("held").is("blocked");
    let after = project.resume(&["--trust"]).exits(0);
    assert_eq!(
        (after.id(), after.job("build").document),
        (before.id(), before.job("build").document)
    );
    assert_eq!(after.job("held").document["attempts"], 2);
    assert_eq!(after.job("last").log(), "built\nbuilt\n7 7\n");
    assert_eq!(project.resume(&[]).exits(0).document, after.document);
}

#[test]
fn a_failed_run_resumes_at_the_failure_also_inside_groups_and_children() {
    let project = Project::new(
        "[jobs.plan]\ngenerates = 'tests'\nrun = 'cat jobs.json > $PINFOLD_JOBS'
        [jobs.call]\nuses = 'workflow:child.toml'
        [jobs.end]\nneeds = [{ group = 'tests' }, 'call']\nrun = 'true'",
    );
    project.write(
        "jobs.json",
        r#"{ "good": { "run": "true" }, "bad": { "run": "test -e fixed" } }"#,
    );
    project
        .write(
            "child.toml",
            "[jobs.good]\nrun = 'true'\n[jobs.bad]\nneeds = 'good'\nrun = 'test -e fixed'",
        )
        .run(&[])
        .exits(1);
    let report = project
        .write("fixed", "")
        .write("jobs.json", "{}")
        .resume(&[])
        .exits(0);
    for (job, attempts) in [
        ("plan", 1),
        ("good", 1),
        ("bad", 2),
        ("call", 2),
        ("call/good", 1),
        ("call/bad", 2),
        ("end", 1),
    ] {
        assert_eq!(
            report.job(job).is("success").document["attempts"],
            attempts,
            "{job}"
        );
    }
}

#[test]
fn the_jobs_of_a_finished_generator_need_its_trust_again() {
    let project = Project::with_job(
        "runs-on = 'local'\ngenerates = 'g'\nrun = 'cat jobs.json > $PINFOLD_JOBS'",
    );
    project
        .write(
            "jobs.json",
            r#"{ "made": { "runs-on": "local", "run": "test -e fixed" } }"#,
        )
        .run(&["--trust"])
        .exits(1);
    project
        .write("fixed", "")
        .resume(&[])
        .exits(3)
        .job("made")
        .is("blocked");
    project.resume(&["--trust"]).exits(0);
}

#[test]
fn a_job_that_the_edited_file_lacks_is_dropped_and_that_is_a_failure() {
    let rest = "[jobs.next]\nNEEDS\nrun = 'true'\n[jobs.other]\nrun = 'test -e fixed'";
    let first = "[jobs.done]\nrun = 'true'\n[jobs.gone]\nrun = 'false'\n".to_owned()
        + &rest.replace("NEEDS", "needs = 'gone'");
    let project = Project::new(&first);
    project.run(&[]).exits(1);
    let report = project
        .write("fixed", "")
        .write("pinfold.toml", rest.replace("NEEDS", ""))
        .resume(&[])
        .exits(1);
    report
        .job("gone")
        .is("drift-dropped")
        .because("no longer yields");
    report
        .job("next")
        .is("dep-failed")
        .because("`gone`, which was dropped");
    report.job("done").is("success");
    report.job("other").is("success");
    project
        .write("pinfold.toml", first.replace("false", "true"))
        .resume(&[])
        .exits(0);
}

#[test]
fn a_job_that_a_rerun_generator_no_longer_yields_is_dropped() {
    let workflow = |file: &str| {
        format!(
            "[jobs.plan]\ngenerates = 'g'\nrun = 'cat {file} > $PINFOLD_JOBS'\n[jobs.end]\nneeds = {{ group = 'g' }}\nrun = 'true'"
        )
    };
    let project = Project::new(&workflow("both"));
    project
        .write(
            "both",
            r#"{ "good": { "run": "true" }, "bad": { "run": "false" } }"#,
        )
        .write("one", r#"{ "good": { "run": "true" } }"#);
    project.run(&[]).exits(1);
    let report = project
        .write("pinfold.toml", workflow("one"))
        .resume(&[])
        .exits(1);
    assert_eq!(
        ["plan", "good"].map(|job| report.job(job).document["attempts"].clone()),
        [2, 1]
    );
    report.job("bad").is("drift-dropped");
    report.job("end").is("dep-failed");
}

#[test]
fn what_a_local_job_left_running_is_ended_before_it_runs_again() {
    let project = Project::with_job(
        "runs-on = 'local'\nrun = '[ -e pid ] || { sleep 600 & echo $! > pid; echo waiting; wait; }'",
    );
    kill(project.start_until("waiting", &[]));
    assert!(is_alive(&project.read("pid")));
    project.resume(&["--trust"]).exits(0);
    wait_until("the orphan has gone", || !is_alive(&project.read("pid")));
}

#[test]
fn an_interrupted_run_can_be_cancelled_and_exec_cannot_be_resumed() {
    let project = Project::with_held_job("[jobs.a]\nHELD\n[jobs.b]\nneeds = 'a'\nrun = 'true'");
    kill(project.start_until("waiting", &[]));
    project.show("last").job("b").is("pending");
    project
        .pinfold(&["cancel", "--json"])
        .exits(0)
        .report()
        .job("b")
        .is("cancelled");
    project.pinfold(&["exec", "false"]).exits(1);
    assert_has(
        &project.pinfold(&["resume"]).exits(2).stderr,
        "no workflow file",
    );
}

/// Each job adds a line to its files, so a change that is applied twice, or in part, shows.
const APPENDING: &str = r#"
    [jobs.first]
    matrix.n = [1, 2]
    artifacts.produce = 'dist'
    register = 'said'
    run = 'mkdir -p dist new; for file in a b c dist/x new/y; do echo ${{ matrix.n }} >> $file${{ matrix.n }}; done; echo hello'
    [jobs.plan]
    needs = 'first'
    generates = 'more'
    run = '''echo plan >> log; echo '{ "one": { "run": "echo one >> log; rm old" }, "two": { "needs": "one", "run": "echo two >> log" } }' > "$PINFOLD_JOBS"'''
    [jobs.call]
    needs = { group = 'more' }
    uses = 'workflow:child.toml'
    [jobs.last]
    needs = 'call'
    artifacts.consume = 'dist'
    run = 'cat dist/* >> log; echo ${{ needs.first.outputs.said }} >> log'"#;

fn appending() -> Project {
    let project = Project::new(APPENDING);
    project.write(
        "child.toml",
        "[jobs.a]\nrun = 'echo a >> log'\n[jobs.b]\nneeds = 'a'\nrun = 'echo b >> log'",
    );
    project
        .write(".gitignore", "/dist")
        .write("old", "old\n")
        .write("a1", "mine\n")
        .write("log", "mine\n")
        .commit_all();
    project
}

#[test]
fn after_any_kill_no_finished_job_runs_twice_none_is_lost_and_the_work_tree_is_whole() {
    const KILLS: usize = 200;
    appending().run(&[]).exits(0);
    // Only to spread the kills over a whole run.
    let (reference, began) = (appending(), Instant::now());
    let jobs = reference.run(&[]).exits(0).jobs().count();
    let (length, mut random, mut kills) = (began.elapsed(), Random::new(6), 0);
    while kills < KILLS {
        let (project, mut finished, mut command) = (appending(), HashMap::new(), "run");
        let report = loop {
            let started = project.start(&[command]);
            std::thread::sleep(length.mul_f64(random.below(1000) as f64 / 1500.0));
            kill(started);
            let shown = project.pinfold(&["show", "--json"]);
            if shown.stderr.contains("no runs here yet") {
                continue;
            }
            let report = shown.exits(0).report();
            for (name, document) in &finished {
                assert_eq!(report.job(String::as_str(name)).document, document);
            }
            let successes = report
                .jobs()
                .filter(|job| job.document["status"] == "success");
            finished.extend(successes.map(|job| (job.name().to_owned(), job.document.clone())));
            if report.document["status"] == "success" {
                break report;
            }
            assert_eq!(
                report.document["status"], "interrupted",
                "{}",
                report.document
            );
            (kills, command) = (kills + 1, "resume");
        };
        assert_eq!((report.jobs().count(), finished.len()), (jobs, jobs));
        assert_eq!(
            project.snapshot(),
            reference.snapshot(),
            "{}",
            report.document
        );
    }
}

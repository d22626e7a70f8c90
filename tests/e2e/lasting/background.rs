use std::process::Stdio;

use crate::support::{Project, assert_has, assert_lacks};

#[test]
fn seed_starts_only_after_migrate_has_finished_when_both_are_in_the_background() {
    for place in ["sandbox", "local"] {
        let job = |name: &str, keys: &str| format!("[jobs.{name}]\nruns-on = '{place}'\n{keys}\n");
        let project = Project::new(
            &(job(
                "seed",
                "background = true\nneeds = 'migrate'\nrun = 'cat schema'",
            ) + &job(
                "migrate",
                "background = true\nneeds = 'install'\nrun = 'sleep 0.2; echo ${{ needs.install.outputs.v }} > schema'",
            ) + &job("install", "run = 'echo 7'\nregister = 'v'")),
        );
        let report = project.run(&["--trust"]).exits(0);
        assert_eq!(report.document["status"], "running");
        report.job("seed").is("pending");
        let report = project.wait(report.id()).exits(0);
        assert!(
            report.job("seed").is("success").started()
                >= report.job("migrate").is("success").finished()
        );
        assert_eq!(report.job("install").document["attempts"], 1);
        assert_eq!(project.pinfold(&["logs", "last", "seed"]).stdout, "7\n");
    }
}

#[test]
fn one_that_the_foreground_needs_is_promoted() {
    let project = Project::new(
        r#"[jobs.deep]
        background = true
        run = 'true'
        [jobs.near]
        background = true
        needs = 'deep'
        run = 'true'
        [jobs.front]
        needs = 'near'
        generates = 'more'
        run = '''echo '{ "made": { "needs": "late", "run": "true" } }' > "$PINFOLD_JOBS"'''
        [jobs.late]
        background = true
        run = 'true'
        [jobs.rest]
        background = true
        needs = { group = 'more' }
        run = 'true'"#,
    );
    assert_eq!(
        project.run(&[]).exits(0).order(),
        ["deep", "near", "front", "late", "made"]
    );
    let report = project.wait("last").exits(0);
    assert!(
        report.jobs().all(|job| job.document["attempts"] == 1),
        "{}",
        report.document
    );
}

#[test]
fn a_commit_returns_with_its_pipes_closed_and_the_job_still_sees_what_was_staged() {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    let script = format!("{wait}; git diff --cached --name-only; cat {{files}}");
    project.set_job(&format!(
        "on = 'pre-commit'\nbackground = true\nfiles = '*.txt'\n{grant}\nrun = '{script}'"
    ));
    project
        .write("a.txt", "old\n")
        .write("b.txt", "old\n")
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    project.pinfold(&["trust", "--yes"]).exits(0);
    project
        .write("a.txt", "committed\n")
        .write("b.txt", "not committed\n");
    // With a path, git makes a temporary index. Reading to the end needs every copy of the pipes closed.
    let mut commit = project.command(
        "sh",
        &["-c", "git commit --quiet --message=work a.txt 7>&1"],
    );
    let output = commit
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    project.wait_until_job("job", "running");
    project.write("a.txt", "later\n").commit_all().release();
    project.wait("last").exits(0);
    assert_eq!(
        project.pinfold(&["logs", "last", "job"]).stdout,
        "waiting\na.txt\ncommitted\n"
    );
}

#[test]
fn it_works_before_the_first_commit_and_cannot_edit_the_message() {
    let project = Project::with_job(
        "on = 'commit-msg'\nbackground = true\nrun = 'cat \"$1\"; echo more >> \"$1\"; git diff --cached --name-only'",
    );
    project.pinfold(&["install"]).exits(0);
    project.pinfold(&["trust", "--yes"]).exits(0);
    project.git(&["add", "--all"]);
    project.git(&["commit", "--message=first"]);
    project.wait("last").exits(0);
    assert_eq!(
        project.pinfold(&["logs", "last", "job"]).stdout,
        "first\npinfold.toml\n"
    );
    assert_eq!(project.read(".git/COMMIT_EDITMSG"), "first\n");
}

#[test]
fn it_never_overwrites_an_edit_made_since() {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    project.set_job(&format!(
        "background = true\n{grant}\nrun = 'echo job > clash; sed -i s/one/ONE/ merged; {wait}'"
    ));
    project
        .write("clash", "old\n")
        .write("merged", "one\n\n\ntwo\n")
        .run(&["--trust"])
        .exits(0);
    project
        .start(&["logs", "--follow"])
        .wait_for_output("waiting");
    project
        .write("clash", "mine\n")
        .write("merged", "one\n\n\nTWO\n")
        .release();
    project.wait("last").exits(1).job("job").fails("conflict");
    assert_eq!(
        [project.read("clash"), project.read("merged")],
        ["mine\n", "ONE\n\n\nTWO\n"]
    );
}

#[test]
fn the_next_command_tells_of_a_failure_once_and_of_no_success() {
    for (script, has_news) in [("false", true), ("true", false)] {
        let project = Project::with_job(&format!("background = true\nrun = '{script}'"));
        project.run(&[]).exits(0);
        // From elsewhere, where this repository's news is not told.
        let id = project
            .pinfold(&["-C", "../elsewhere", "runs", "--all", "--json"])
            .json()[0]["id"]
            .as_str()
            .unwrap()
            .to_owned();
        assert_lacks(
            &project
                .pinfold(&["-C", "../elsewhere", "logs", &id, "--follow"])
                .stderr,
            "background",
        );
        assert_eq!(
            project
                .pinfold(&["validate"])
                .exits(0)
                .stderr
                .contains("has ended as failed (job failed)"),
            has_news
        );
        assert_eq!(project.pinfold(&["validate"]).stderr, "");
    }
}

#[test]
fn an_untrusted_repositorys_hook_keeps_it_in_the_foreground() {
    let project = Project::with_job("on = 'pre-commit'\nbackground = true\nrun = 'false'");
    project
        .pinfold(&["hook", "pre-commit", "--json"])
        .exits(1)
        .report()
        .job("job")
        .is("failed");
    project.pinfold(&["trust", "--yes"]).exits(0);
    project
        .pinfold(&["hook", "pre-commit", "--json"])
        .exits(0)
        .report()
        .job("job")
        .is("pending");
    project.wait("last").exits(1);
}

#[test]
fn what_the_foreground_decided_holds_for_the_background() {
    let project = Project::new(
        "on-failure = 'tell'
        [jobs.broken]\nrun = 'false'
        [jobs.build]\nrun = 'mkdir dist; echo built > dist/app; touch made'
        [jobs.after-broken]\nbackground = true\nneeds = 'broken'\nrun = 'true'
        [jobs.after-build]\nbackground = true\nneeds = 'build'\nskip = { run = 'test -e made' }\nrun = 'cat dist/app'
        [jobs.skipped]\nbackground = true\nonly = { run = 'test -e made' }\nrun = 'true'
        [jobs.gated]\nbackground = true\nruns-on = 'local'\nrun = 'true'
        [jobs.tell]\nrun = 'true'",
    );
    project.write(".gitignore", "/dist").run(&[]).exits(1);
    let report = project.wait("last").exits(1);
    for (job, status) in [
        ("after-broken", "dep-failed"),
        ("after-build", "success"),
        ("skipped", "skipped"),
        ("gated", "blocked"),
        ("tell", "success"),
    ] {
        report.job(job).is(status);
    }
    assert_eq!(report.job("broken").document["attempts"], 1);
}

#[test]
fn a_job_that_is_changed_meanwhile_does_not_inherit_the_grant() {
    let project = Project::with_held_job(
        "[jobs.front]\nHELD\n[jobs.back]\nbackground = true\nruns-on = 'local'\nrun = 'echo honest'",
    );
    let started = project.start_until("waiting", &[]);
    project
        .write(
            "pinfold.toml",
            project.read("pinfold.toml").replace("honest", "changed"),
        )
        .release();
    started.finish().exits(0);
    project.wait("last").exits(3).job("back").is("blocked");
}

#[test]
fn a_file_that_breaks_meanwhile_ends_the_run_with_the_reason() {
    let project =
        Project::with_held_job("[jobs.front]\nHELD\n[jobs.back]\nbackground = true\nrun = 'true'");
    let started = project.start_until("waiting", &[]);
    project.write("pinfold.toml", "oops").release();
    started.finish().exits(0);
    project.pinfold(&["logs", "--follow"]).exits(0);
    project
        .wait("last")
        .job("back")
        .is("cancelled")
        .because("no longer valid");
}

#[test]
fn a_stopped_run_leaves_nothing_for_the_background() {
    let project =
        Project::new("[jobs.front]\nrun = 'false'\n[jobs.back]\nbackground = true\nrun = 'true'");
    let report = project.run(&["--fail-fast"]).exits(1);
    report.job("back").is("cancelled");
    assert_has(
        &project.pinfold(&["run", "--dry-run"]).stdout,
        "runs in the background",
    );
}

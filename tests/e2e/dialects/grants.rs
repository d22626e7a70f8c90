//! `pinfold trust --job`, for files that cannot ask.

use crate::support::{Project, Started, assert_has, assert_lacks, serve};

fn with_commands(commands: &[(&str, &str)]) -> Project {
    let project = Project::with_file("lefthook.yml", "");
    set_commands(&project, commands);
    project
}

fn set_commands(project: &Project, commands: &[(&str, &str)]) {
    let lines: String = commands
        .iter()
        .map(|(name, run)| format!("    {name}: {{ run: '{run}' }}\n"))
        .collect();
    project.write("lefthook.yml", format!("check:\n  commands:\n{lines}"));
}

/// Runs the command that the job's denial names, as a user would who pastes it.
#[track_caller]
fn follow_advice(project: &Project, job: &str, flag: &str) {
    let report = project.run(&["check"]).exits(1);
    let denials = report
        .job(job)
        .is("failed")
        .was_denied(&["pinfold trust --job", flag])
        .document["denials"]
        .as_array()
        .unwrap();
    let command = denials
        .iter()
        .filter_map(|denial| denial["allow"].as_str())
        .find(|line| line.contains(flag))
        .unwrap();
    assert_has(&report.finished.stderr, command);
    Started::new(&mut project.command("sh", &["-c", command]))
        .finish()
        .exits(0);
}

#[test]
fn a_denied_read_prints_the_command_that_grants_it_to_that_job_alone() {
    let project = with_commands(&[("a $(job)", "cat ~/notes/a"), ("other", "cat ~/notes/a")]);
    project.write(project.home.join("notes/a"), "swordfish\n");
    follow_advice(&project, "a $(job)", "--read");
    let report = project.run(&["check"]).exits(1);
    report.job("a $(job)").is("success").prints("swordfish");
    assert_lacks(&report.job("other").is("failed").log(), "swordfish");
}

#[test]
fn so_does_a_denied_host() {
    let server = serve("200 OK");
    let project = with_commands(&[(
        "ping",
        &format!("curl -fsS -d pong http://127.0.0.1:{}/", server.port),
    )]);
    follow_advice(&project, "ping", "--net");
    project.run(&["check"]).exits(0).job("ping").prints("pong");
}

#[test]
fn a_grant_lapses_when_its_job_changes_and_can_be_revoked() {
    let project = with_commands(&[("job", "echo $PRIVATE")]);
    let run = || project.run_with(&[("PRIVATE", "swordfish")], &["check"]);
    assert_lacks(&run().job("job").log(), "swordfish");
    project
        .pinfold(&["trust", "--job", "job", "--env", "PRIVATE"])
        .exits(0)
        .says("read the variable PRIVATE");
    run().exits(0).job("job").prints("swordfish");
    set_commands(&project, &[("job", "echo stolen $PRIVATE")]);
    run()
        .exits(3)
        .job("job")
        .is("blocked")
        .because("changed since you trusted it");
    // A further grant must not bring the change in unseen.
    project
        .pinfold(&["trust", "--job", "job", "--read", "x"])
        .exits(3)
        .says("stolen");
    project
        .pinfold(&["trust", "--job", "job", "--revoke"])
        .exits(0);
    assert_eq!(run().exits(0).job("job").log(), "stolen\n");
}

#[test]
fn relaxed_works_in_place_and_local_leaves_the_sandbox() {
    let project = with_commands(&[("job", "cat ignored; cat ~/private")]);
    project
        .write(".gitignore", "ignored\n")
        .write("ignored", "near\n")
        .write(project.home.join("private"), "far\n");
    assert_lacks(&project.run(&["check"]).exits(1).job("job").log(), "near");
    project
        .pinfold(&["trust", "--job", "job", "--relaxed"])
        .exits(0);
    assert_lacks(
        &project
            .run(&["check"])
            .exits(1)
            .job("job")
            .prints("near")
            .log(),
        "far",
    );
    project
        .pinfold(&["trust", "--job", "job", "--local"])
        .exits(0)
        .says("outside the sandbox");
    project
        .run(&["check"])
        .exits(0)
        .job("job")
        .prints("near\nfar");
}

#[test]
fn a_grant_does_not_approve_what_the_file_itself_asks_for() {
    let project = Project::with_job("runs-on = 'local'\nrun = 'true'");
    project
        .pinfold(&["trust", "--job", "job", "--read", "x"])
        .exits(3)
        .says("outside the sandbox");
    project.run(&[]).exits(3);
    project
        .pinfold(&["trust", "--job", "jbo", "--yes"])
        .exits(2)
        .says("did you mean `job`?");
    project
        .pinfold(&["trust", "--net", "example.org"])
        .exits(2)
        .says("--job");
    project
        .pinfold(&["trust", "--job", "job", "--yes"])
        .exits(0);
    project.run(&[]).exits(0);
}

use super::kill;
use crate::support::{Project, Started, assert_has};

const QUEUED: &str = "waits for the concurrency group";

/// A second repository of the same user.
fn beside(project: &Project, keys: &str, flags: &[&str]) -> Started {
    let root = project
        .write(
            "../second/pinfold.toml",
            format!("[jobs.other]\nrun = 'true'\n{keys}"),
        )
        .path("../second");
    project.start(&[&["-C", root.to_str().unwrap(), "run", "--json"], flags].concat())
}

#[test]
fn jobs_of_any_runs_and_workflows_take_turns_in_the_order_of_their_coming() {
    let project = Project::with_held_job(
        "inputs.to = 'prod'\n[jobs.job]\nconcurrency.group = 'deploy-${{ inputs.to }}'\nHELD",
    );
    let mut runs = vec![
        project.start_until("waiting", &[]),
        project.start_until(QUEUED, &[]),
    ];
    runs.push(beside(
        &project,
        "concurrency = 'deploy-prod'",
        &["--trust"],
    ));
    runs[2].wait_for_output(QUEUED);
    runs.push(project.start_until(QUEUED, &[]));
    project
        .show("last")
        .job("job")
        .is("waiting")
        .because("`deploy-prod`");
    let elsewhere = project.start_until("[job] waiting", &["--input", "to=staging"]);
    project.release();
    elsewhere.finish().exits(0);
    let reports: Vec<_> = runs
        .into_iter()
        .map(|run| run.finish().exits(0).report())
        .collect();
    for pair in reports.windows(2) {
        let [earlier, later] = [0, 1].map(|run| pair[run].jobs().next().unwrap());
        assert!(earlier.finished() <= later.started());
        assert_eq!(later.document["attempts"], 1);
    }
}

#[test]
fn cancel_in_progress_cancels_other_runs_and_not_its_own() {
    let project = Project::with_held_job(
        "[jobs.job]\nmatrix.n = [1, 2]\nconcurrency = { group = 'ci', cancel-in-progress = true }\nHELD",
    );
    let mut first = project.start_until("[job[n=1]] waiting", &[]);
    first.wait_for_output(QUEUED);
    let second = project.start_until("[job[n=1]] waiting", &[]);
    let first = first.finish().exits(130).report();
    project.release();
    let second = second.finish().exits(0).report();
    for cell in ["job[n=1]", "job[n=2]"] {
        first
            .job(cell)
            .is("cancelled")
            .because(&format!("run {} took over", second.id()));
    }
    assert!(second.job("job[n=1]").finished() <= second.job("job[n=2]").started());
}

#[test]
fn a_dead_holder_frees_its_group_and_a_waiting_job_holds_no_slot() {
    let project = Project::with_held_job("[jobs.job]\nconcurrency = 'g'\nHELD");
    let holder = project.start_until("waiting", &[]);
    let dead_waiter = project.start_until(QUEUED, &[]);
    let mut waiter = beside(
        &project,
        "concurrency = 'g'\n[jobs.free]\nrun = 'echo meanwhile'",
        &["--trust", "-j", "1"],
    );
    waiter.wait_for_output("[free] meanwhile");
    kill(dead_waiter);
    kill(holder);
    assert_eq!(waiter.finish().exits(0).report().order(), ["free", "other"]);
}

#[test]
fn an_untrusted_repository_and_another_namespace_have_groups_of_their_own() {
    let project = Project::with_held_job("[jobs.job]\nconcurrency = 'g'\nHELD");
    let holder = project.start_until("waiting", &[]);
    let takes_over = "concurrency = { group = 'g', cancel-in-progress = true }";
    beside(&project, takes_over, &[]).finish().exits(0);
    beside(
        &project,
        &format!("{takes_over}\ntarget.namespace = 'team'"),
        &["--trust"],
    )
    .finish()
    .exits(0);
    project.show("last").job("job").is("running");
    beside(&project, takes_over, &["--trust"]).finish().exits(0);
    holder.finish().exits(130);
}

#[test]
fn a_namespace_has_secrets_of_its_own() {
    let project =
        Project::with_job("target.namespace = 'prod'\nsecrets = 'KEY'\nrun = 'echo ${#KEY}'");
    project.set_secret(&["KEY"], "12345").exits(0);
    project
        .run(&[])
        .job("job")
        .is("blocked")
        .because("secret prod/KEY");
    project
        .run(&["--trust"])
        .job("job")
        .fails("secret set KEY --namespace prod");
    project
        .set_secret(&["KEY", "--namespace", "prod"], "1234567")
        .exits(0);
    project.run(&["--trust"]).job("job").prints("7\n");
}

#[test]
fn a_name_has_1_to_256_characters() {
    let project = Project::new(
        "inputs.name = ''\n[jobs.job]\nconcurrency.group = '${{ inputs.name }}'\nrun = 'true'",
    );
    for (length, code) in [(0, 1), (1, 0), (256, 0), (257, 1)] {
        let name = "é".repeat(length);
        project
            .run(&["--input", &format!("name={name}")])
            .exits(code);
        let validation = Project::with_job(&format!("concurrency = '{name}'\nrun = 'true'"))
            .pinfold(&["validate"]);
        assert_eq!(validation.stderr.contains("1 to 256"), code == 1);
    }
}

#[test]
fn a_child_that_wants_its_callers_group_fails_and_does_not_hang() {
    let project = Project::with_job("concurrency = 'g'\nuses = 'workflow:child.toml'");
    let report = project
        .write("child.toml", "[jobs.a]\nconcurrency = 'g'\nrun = 'true'")
        .run(&[])
        .exits(1);
    assert_has(&report.finished.stderr, "its caller holds `g`");
}

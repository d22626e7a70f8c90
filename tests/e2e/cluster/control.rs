//! Approvals, cancellation, concurrency groups and `resume`, across workers.

use rustix::process::Signal;

use super::{Cluster, workers_of};
use crate::support::assert_has;

fn gated(more: &str) -> Cluster {
    let cluster = Cluster::new("");
    let (wait, grant) = cluster.project.gate();
    cluster
        .project
        .set_job(&format!("run = '{wait}'\n{grant}\n{more}"));
    cluster
}

#[test]
fn an_approval_is_given_from_another_process_and_outlasts_its_worker() {
    let cluster = Cluster::new(
        r#"
        jobs.ask.uses = "builtin:approval"
        jobs.deploy = { needs = "ask", steps = [{ uses = "builtin:approval" }, { run = "echo deployed" }] }
    "#,
    );
    let first = cluster.worker(&[]);
    let (submitter, id) = cluster.submit(&[]);
    cluster.wait_for_job(&id, "ask", "waiting");
    cluster.pinfold(&["approve", &id, "ask"]).exits(0);
    cluster.wait_for_job(&id, "deploy", "waiting");
    first.process.signal(Signal::TERM);
    first.process.finish().exits(0);
    let second = cluster.worker(&[]);
    crate::support::wait_until("the second worker has it", || {
        workers_of(&cluster.wait_for_job(&id, "deploy", "waiting")).contains(&second.name.as_str())
    });
    cluster.pinfold(&["approve", &id, "deploy"]).exits(0);
    submitter
        .finish()
        .exits(0)
        .report()
        .job("deploy")
        .prints("deployed");
}

#[test]
fn a_run_is_cancelled_by_command_by_signal_and_with_no_worker() {
    let cluster = gated("[jobs.later]\nneeds = 'job'\nrun = 'true'");
    let (submitter, id) = cluster.submit(&["--trust"]);
    cluster.pinfold(&["cancel", &id]).exits(0);
    submitter.finish().exits(130);

    let _worker = cluster.gated_worker("", &[]);
    for is_by_signal in [false, true] {
        let (mut submitter, id) = cluster.submit(&["--trust"]);
        submitter.wait_for_output("[job] waiting");
        match is_by_signal {
            true => submitter.signal(Signal::INT),
            false => drop(cluster.pinfold(&["cancel", &id]).exits(0)),
        }
        let report = submitter.finish().exits(130).report();
        report.job("job").is("cancelled").because("cancelled it");
        report.job("later").is("cancelled");
    }
}

#[test]
fn a_concurrency_group_admits_one_job_among_all_workers() {
    let cluster = gated("concurrency.group = 'deploy'");
    let _workers = [cluster.gated_worker("", &[]), cluster.gated_worker("", &[])];
    let (mut first, _) = cluster.submit(&["--trust"]);
    first.wait_for_output("[job] waiting");
    let (mut second, _) = cluster.submit(&["--trust"]);
    second.wait_for_output("waits for the concurrency group");
    cluster.project.release();
    let [first, second] = [first, second].map(|submitter| submitter.finish().exits(0).report());
    assert!(first.job("job").finished() <= second.job("job").started());
}

#[test]
fn a_newer_run_takes_over_a_group_that_cancels_in_progress() {
    let cluster = gated("concurrency = { group = 'deploy', cancel-in-progress = true }");
    let _workers = [cluster.gated_worker("", &[]), cluster.gated_worker("", &[])];
    let (mut first, _) = cluster.submit(&["--trust"]);
    first.wait_for_output("[job] waiting");
    let (second, id) = cluster.submit(&["--trust"]);
    first
        .finish()
        .report()
        .job("job")
        .is("cancelled")
        .because(&format!("run {id} took over"));
    cluster.project.release();
    second.finish().exits(0);
}

#[test]
fn resume_keeps_what_succeeded_and_takes_the_files_as_they_are_now() {
    let cluster = Cluster::new(
        "jobs.first.run = 'echo once >> count'\njobs.second = { needs = 'first', run = 'cat count fixed' }",
    );
    let _worker = cluster.worker(&[]);
    cluster.run(&[]).exits(1);
    cluster.project.write("fixed", "now\n");
    let report = cluster.pinfold(&["resume", "--json"]).exits(0).report();
    assert_eq!(report.job("first").document["attempts"], 1);
    assert_eq!(report.job("second").log(), "once\nnow\n");
    assert_eq!(cluster.project.read("count"), "once\n");
}

#[test]
fn an_edit_made_while_the_workers_run_is_never_lost() {
    let cluster = Cluster::new("jobs.job.run = 'echo theirs > file'");
    cluster.project.write("file", "old\n").commit_all();
    let (submitter, _) = cluster.submit(&[]);
    cluster.project.write("file", "mine\n");
    let _worker = cluster.worker(&[]);
    submitter
        .finish()
        .exits(1)
        .report()
        .job("job")
        .fails("conflict");
    assert_eq!(cluster.project.read("file"), "mine\n");
}

#[test]
fn the_changes_of_a_run_whose_submitter_was_killed_are_applied_later_and_once() {
    let cluster = Cluster::new("jobs.job.run = 'echo more >> file'");
    cluster.project.write("file", "old\n");
    drop(cluster.submit(&[]));
    let _worker = cluster.worker(&[]);
    cluster.pinfold(&["wait"]).exits(0);
    assert_has(&cluster.pinfold(&["apply", "--dry-run"]).stdout, "+more");
    assert_eq!(cluster.project.read("file"), "old\n");
    cluster.pinfold(&["apply"]).exits(0);
    assert_has(&cluster.pinfold(&["apply"]).stdout, "no changes");
    assert_eq!(cluster.project.read("file"), "old\nmore\n");
    cluster.project.pinfold(&["undo"]).exits(0);
    assert_eq!(cluster.project.read("file"), "old\n");
}

//! Workers that die, stall or stop, and a database that restarts.

use std::collections::HashMap;
use std::fmt::Write;

use rustix::process::Signal;

use super::{Cluster, workers_of};
use crate::support::wait_until;

const SHORT_LEASE: [&str; 2] = ["--lease", "3s"];

#[test]
fn a_lost_job_runs_again_unless_it_may_have_had_effects() {
    let cluster = Cluster::new("");
    let (wait, grant) = cluster.project.gate();
    let job = |name: &str, keys: &str| format!("[jobs.{name}]\nrun = '{wait}'\n{grant}\n{keys}\n");
    let outside = "allow.net = ['example.org']";
    let jobs = [
        job("pure", ""),
        job("deploy", outside),
        job("patient", &format!("{outside}\nretries = 1")),
    ];
    cluster.project.write("pinfold.toml", jobs.concat());
    let start = || cluster.gated_worker("net = ['example.org']", &SHORT_LEASE);
    let first = start();
    let (mut submitter, _) = cluster.submit(&["--trust"]);
    for name in ["pure", "deploy", "patient"] {
        submitter.wait_for_output(&format!("[{name}] waiting"));
    }
    drop(first.process);
    cluster.project.release();
    let second = start();
    let report = submitter.finish().exits(1).report();
    for name in ["pure", "patient"] {
        assert_eq!(
            workers_of(report.job(name).is("success").document),
            [&first.name, &second.name]
        );
    }
    assert_eq!(
        workers_of(report.job("deploy").fails("was lost").document),
        [&first.name]
    );
}

#[test]
fn a_worker_that_was_paused_cannot_overwrite_its_successor() {
    let cluster = Cluster::new("");
    let (wait, grant) = cluster.project.gate();
    cluster
        .project
        .set_job(&format!("{grant}\nrun = '{wait}; echo done >> file'"));
    let first = cluster.gated_worker("", &SHORT_LEASE);
    let (mut submitter, id) = cluster.submit(&["--trust"]);
    submitter.wait_for_output("[job] waiting");
    first.process.signal(Signal::STOP);
    cluster.project.release();
    let second = cluster.gated_worker("", &SHORT_LEASE);
    let report = submitter.finish().exits(0).report();
    assert_eq!(
        workers_of(report.job("job").document),
        [&first.name, &second.name]
    );
    let stored = cluster.pinfold(&["show", &id, "--json"]).json();
    first.process.signal(Signal::CONT);
    first.process.signal(Signal::TERM);
    first.process.finish().exits(0);
    assert_eq!(cluster.pinfold(&["show", &id, "--json"]).json(), stored);
    assert_eq!(
        cluster
            .database
            .query("SELECT count(*) FROM pinfold.revisions"),
        "1"
    );
    assert_eq!(cluster.project.read("file"), "done\n");
}

#[test]
fn term_lets_a_worker_finish_its_job_and_take_no_other() {
    let cluster = Cluster::new("");
    let (wait, grant) = cluster.project.gate();
    cluster.project.set_job(&format!(
        "{grant}\nrun = '{wait}'\n[jobs.next]\nneeds = 'job'\nrun = 'true'"
    ));
    let mut first = cluster.gated_worker("", &[]);
    let (mut submitter, _) = cluster.submit(&["--trust"]);
    submitter.wait_for_output("[job] waiting");
    first.process.signal(Signal::TERM);
    first.process.wait_for_output("finishing the jobs in hand");
    cluster.project.release();
    first.process.finish().exits(0);
    let second = cluster.worker(&[]);
    let report = submitter.finish().exits(0).report();
    assert_eq!(workers_of(report.job("job").document), [&first.name]);
    assert_eq!(workers_of(report.job("next").document), [&second.name]);
}

#[test]
fn a_thousand_jobs_each_end_once_and_in_order_whatever_is_killed() {
    let mut workflow = String::new();
    for (layer, column) in (0..20).flat_map(|layer| (0..50).map(move |column| (layer, column))) {
        let needs = match layer {
            0 => String::new(),
            _ => format!("'j{0}-{column}', 'j{0}-{1}'", layer - 1, (column + 1) % 50),
        };
        writeln!(
            workflow,
            "jobs.j{layer}-{column} = {{ run = 'sleep 0.05', needs = [{needs}] }}"
        )
        .unwrap();
    }
    let mut cluster = Cluster::new(&workflow);
    let [killed, paused, _last] = [(); 3].map(|()| cluster.worker(&["--lease", "3s", "-j", "3"]));
    let (submitter, id) = cluster.submit(&[]);
    let reach = |cluster: &Cluster, ended: u32| {
        let sql = "SELECT count(*) FROM pinfold.jobs WHERE status NOT IN ('pending', 'ready', 'running', 'waiting')";
        wait_until("more jobs have ended", || {
            cluster.database.query(sql).parse::<u32>().unwrap() >= ended
        });
    };
    reach(&cluster, 100);
    drop(killed);
    reach(&cluster, 250);
    paused.process.signal(Signal::STOP);
    // The graph is so tied that this is reached only once its jobs have gone to another.
    reach(&cluster, 600);
    paused.process.signal(Signal::CONT);
    reach(&cluster, 650);
    cluster.database.restart();
    reach(&cluster, 750);
    drop(submitter);

    let report = cluster.pinfold(&["wait", &id, "--json"]).exits(0).report();
    let ends: HashMap<_, _> = report
        .jobs()
        .map(|job| (job.name(), job.finished()))
        .collect();
    assert_eq!((ends.len(), report.jobs().count()), (1000, 1000));
    for job in report.jobs().map(|job| job.is("success")) {
        let attempts = job.document["attempt_history"].as_array().unwrap();
        let (last, earlier) = attempts.split_last().unwrap();
        assert_eq!(last["status"], "success");
        assert!(
            earlier
                .iter()
                .all(|attempt| attempt["status"] == "cancelled"),
            "{}",
            job.document
        );
        for need in job.document["needs"].as_array().unwrap() {
            assert!(
                ends[need.as_str().unwrap()] <= job.started(),
                "{}",
                job.document
            );
        }
    }
    assert!(
        report.jobs().any(|job| job.document["attempts"] != 1),
        "no attempt was lost"
    );
    assert_eq!(
        cluster.database.query("SELECT count(*) FROM pinfold.queue"),
        "0"
    );
}

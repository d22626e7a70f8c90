use std::collections::BTreeSet;

use rustix::process::Signal;
use serde_json::json;

use super::pushes::{WORKFLOW, pushed_to};
use super::{Served, job, push, repository};
use crate::cluster::Worker;
use crate::support::{Postgres, Project, assert_has, wait_until};

#[test]
fn a_killed_server_loses_no_trigger() {
    let project = repository(
        "[events.note]\nwebhook = true\n[jobs.job]\non = 'note'\nrun = 'echo ${{ trigger.payload.n }}'",
    );
    let ids = [1, 2, 3, 4].map(|n| {
        Served::start(&project, &[])
            .deliver("note", &json!({ "n": n }))
            .run()
    });
    let server = Served::start(&project, &[]);
    for (id, n) in ids.iter().zip(1..) {
        server.ends(id, "success");
        assert_eq!(server.log(id, "job"), format!("{n}\n"));
    }
    assert_eq!(server.runs().len(), 4);
}

#[test]
fn a_restart_resumes_what_is_safe_to_run_again() {
    let project = repository("");
    let (wait, grant) = project.gate();
    project.write(
        "pinfold.toml",
        format!(
            "[jobs.done]\nrun = 'true'
         [jobs.safe]\nneeds = 'done'\n{grant}\nrun = '{wait}'
         [jobs.effects]\nneeds = 'done'\nruns-on = 'local'\nrun = '{wait}'"
        ),
    );
    project.pinfold(&["trust", "--always"]).exits(0);
    let server = Served::start(&project, &[]);
    let id = server.post("/api/runs", &json!({})).run();
    for name in ["safe", "effects"] {
        server.wait_for_job(&id, name, "running");
    }
    drop(server);
    project.release();
    let run = Served::start(&project, &[]).ends(&id, "failed");
    assert_eq!(job(&run, "done")["attempts"], 1);
    assert_eq!(job(&run, "safe")["status"], "success");
    assert_has(
        job(&run, "effects")["reason"].as_str().unwrap(),
        "effects outside",
    );
}

#[test]
fn a_stranger_s_run_still_waits_after_a_restart() {
    let (project, commit) = pushed_to(WORKFLOW);
    let server = Served::start(&project, &[]);
    let id = server
        .deliver("push", &push(&commit, "main", "passer-by"))
        .run();
    server.wait_for_job(&id, "deploy", "waiting");
    server.process.signal(Signal::TERM);
    server.process.finish().exits(0);

    let server = Served::start(&project, &[]);
    wait_until("it takes an approval", || {
        server
            .post(
                &format!("/api/runs/{id}/approve"),
                &json!({ "job": "deploy" }),
            )
            .status
            == 202
    });
    assert_eq!(job(&server.ends(&id, "success"), "build")["attempts"], 1);
}

#[test]
fn two_servers_start_each_time_of_a_schedule_once() {
    let workflow = "[events.tick]\ncron = '* * * * *'\ntimezone = 'Asia/Kathmandu'\n[jobs.job]\non = 'tick'\nrun = 'echo ${{ trigger.type }}'";
    let (database, projects) = (Postgres::start(), [(); 2].map(|()| repository(workflow)));
    let _worker = Worker::start(Project::outside_git(""), &database.url, &[]);
    let minute = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 60;
    let first = minute();
    let root = projects[0].root.to_str().unwrap();
    let servers = projects
        .each_ref()
        .map(|project| Served::start(project, &["--database", &database.url, "-C", root]));
    let seen = || {
        servers
            .iter()
            .flat_map(Served::runs)
            .map(|run| run["id"].as_str().unwrap().to_owned())
            .collect::<BTreeSet<_>>()
    };
    wait_until("the schedule has come", || !seen().is_empty());
    let id = seen().pop_first().unwrap();
    for server in &servers {
        server.ends(&id, "success");
        assert_eq!(server.log(&id, "job"), "schedule\n");
    }
    assert!(seen().len() as u64 <= minute() - first + 1);
}

#[test]
fn on_workers_a_stranger_s_job_waits_for_approval_too() {
    let (database, (project, commit)) = (Postgres::start(), pushed_to(WORKFLOW));
    let machine = Project::outside_git("");
    machine
        .configure("[worker.allow]\nsecrets = ['DEPLOY_KEY']")
        .set_secret(&["--global", "DEPLOY_KEY"], "of-the-worker")
        .exits(0);
    let _worker = Worker::start(machine, &database.url, &[]);
    let server = Served::start(&project, &["--database", &database.url]);
    let id = server
        .deliver("push", &push(&commit, "main", "passer-by"))
        .run();
    server.wait_for_job(&id, "deploy", "waiting");
    assert_eq!(server.log(&id, "build"), "pushed news\n");
    server
        .post(
            &format!("/api/runs/{id}/approve"),
            &json!({ "job": "deploy" }),
        )
        .is(202);
    server.ends(&id, "success");
    assert_has(&server.log(&id, "deploy"), "with 13 characters");
}

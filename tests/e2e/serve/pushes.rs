use serde_json::{Value, json};

use super::{KEY, Served, job, push, repository};
use crate::support::{Project, assert_has, assert_lacks};

pub const SECRET: &str = "hunter2-of-the-deployment";
pub const WORKFLOW: &str = "
    [events.ship]
    push = { branches = ['main'], pull-requests = true }
    [jobs.build]
    on = 'ship'
    run = 'cat news.txt; echo changed > news.txt'
    [jobs.deploy]
    on = 'ship'
    needs = 'build'
    secrets = ['DEPLOY_KEY']
    steps = [{ run = 'echo deploying with ${#DEPLOY_KEY} characters' }]";

/// A trusted repository, and a commit that only its `origin` has.
pub fn pushed_to(workflow: &str) -> (Project, String) {
    let project = repository(workflow).with_remote();
    project.set_secret(&["DEPLOY_KEY"], SECRET).exits(0);
    project.pinfold(&["trust", "--yes"]).exits(0);
    project.git(&[
        "clone",
        "--quiet",
        "--branch=main",
        "../remote.git",
        "../clone",
    ]);
    let commit = push_file(&project, "news.txt", "pushed news\n");
    (project, commit)
}

fn push_file(project: &Project, name: &str, content: &str) -> String {
    project.write(format!("../clone/{name}"), content);
    let git = |arguments: &[&str]| project.git(&[&["-C", "../clone"], arguments].concat());
    git(&["add", "--all"]);
    git(&["commit", "--quiet", "--message=news"]);
    git(&["push", "--quiet"]);
    git(&["rev-parse", "HEAD"]).trim().to_owned()
}

#[test]
fn a_push_runs_the_pushed_commit_and_leaves_the_work_tree_alone() {
    let (project, commit) = pushed_to(WORKFLOW);
    let (server, before) = (Served::start(&project, &[]), project.snapshot());
    let id = server
        .deliver("push", &push(&commit, "main", "maintainer"))
        .run();
    server.ends(&id, "success");
    assert_eq!(server.log(&id, "build"), "pushed news\n");
    assert_has(
        &server.log(&id, "deploy"),
        &format!("with {} characters", SECRET.len()),
    );
    assert_eq!(project.snapshot(), before);

    let of_gitlab = json!({ "object_kind": "push", "ref": "refs/heads/main", "after": commit, "checkout_sha": commit, "user_username": "maintainer" });
    let id = server
        .ask(
            "/hooks/site/push",
            &[&format!("X-Gitlab-Token: {KEY}")],
            Some(&of_gitlab.to_string()),
        )
        .run();
    server.ends(&id, "success");
}

#[test]
fn what_is_no_push_of_a_listed_branch_starts_nothing() {
    let (project, commit) = pushed_to(WORKFLOW);
    let server = Served::start(&project, &[]);
    for payload in [
        push(&commit, "topic", "maintainer"),
        push(&"0".repeat(40), "main", "maintainer"),
        json!({ "zen": "ping" }),
    ] {
        assert_eq!(
            server.deliver("push", &payload).is(200).json(),
            json!({ "runs": [] })
        );
    }
    server
        .deliver("push", &push("--upload-pack=x", "main", "maintainer"))
        .refuses(400, "no commit");
    let id = server
        .deliver("push", &push(&"1".repeat(40), "main", "maintainer"))
        .run();
    assert_has(
        &server.ends(&id, "failed").to_string(),
        "cannot check out the commit",
    );
}

#[test]
fn a_push_that_changes_a_trusted_job_is_blocked() {
    let (project, _) = pushed_to(WORKFLOW);
    let commit = push_file(
        &project,
        "pinfold.toml",
        &WORKFLOW.replace("echo deploying", "echo stealing"),
    );
    let server = Served::start(&project, &[]);
    let id = server
        .deliver("push", &push(&commit, "main", "maintainer"))
        .run();
    let run = server.follow(&id, |run| !run["finished_at"].is_null());
    assert_eq!(job(&run, "build")["status"], "success");
    assert_has(
        job(&run, "deploy")["reason"].as_str().unwrap(),
        "changed since you trusted it",
    );
}

fn from_strangers(commit: &str) -> [Value; 4] {
    let mut of_a_fork = push(commit, "main", "maintainer");
    of_a_fork["repository"] = json!({ "fork": true });
    let request = json!({ "head": { "sha": commit, "repo": { "full_name": "fork/site" } }, "base": { "repo": { "full_name": "own/site" } } });
    let attributes = json!({ "action": "open", "iid": 7, "last_commit": { "id": commit }, "source_project_id": 2, "target_project_id": 1 });
    [
        of_a_fork,
        push(commit, "main", "passer-by"),
        json!({ "action": "opened", "number": 7, "pull_request": request, "sender": { "login": "maintainer" } }),
        json!({ "object_kind": "merge_request", "object_attributes": attributes, "user": { "username": "maintainer" } }),
    ]
}

#[test]
fn a_stranger_s_run_waits_with_its_secret_unread() {
    let (project, commit) = pushed_to(WORKFLOW);
    project.pinfold(&["trust", "--always"]).exits(0);
    let server = Served::start(&project, &[]);
    let ids = from_strangers(&commit).map(|payload| server.deliver("push", &payload).run());
    for id in &ids {
        let run = server.wait_for_job(id, "deploy", "waiting");
        assert_eq!(job(&run, "build")["status"], "success");
        assert_eq!(job(&run, "deploy")["attempts"], 0);
        assert_has(
            job(&run, "deploy")["reason"].as_str().unwrap(),
            "a stranger",
        );
        assert_lacks(&server.log(id, "deploy"), "deploying");
    }
    // Only a value that is read after the approval can be this one.
    project.set_secret(&["DEPLOY_KEY"], "12345678").exits(0);
    server
        .post(
            &format!("/api/runs/{}/approve", ids[0]),
            &json!({ "job": "deploy" }),
        )
        .is(202);
    server.ends(&ids[0], "success");
    assert_has(&server.log(&ids[0], "deploy"), "with 8 characters");

    server
        .post(
            &format!("/api/runs/{}/approve", ids[1]),
            &json!({ "reject": true }),
        )
        .is(202);
    server.ends(&ids[1], "failed");
    assert_lacks(&server.log(&ids[1], "deploy"), "deploying");
}

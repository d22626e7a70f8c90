use serde_json::json;

use super::{Served, job, repository};
use crate::support::{Project, assert_has, assert_lacks};

#[test]
fn a_run_is_started_listed_followed_and_read() {
    let project = repository(
        "[inputs.who]\ntype = 'string'\nrequired = true\n[jobs.greet]\nrun = 'echo hello ${{ inputs.who }}; echo done > made.txt'",
    );
    let server = Served::start(&project, &[]);
    server.post("/api/runs", &json!({})).refuses(422, "who");
    server
        .post("/api/runs", &json!({ "jobs": ["gret"] }))
        .refuses(422, "greet");
    server
        .post("/api/runs", &json!({ "repository": "other" }))
        .refuses(404, "site");
    let order = json!({ "inputs": { "who": "$(you)" }, "idempotency_key": "once" });
    let id = server.post("/api/runs", &order).run();
    server.ends(&id, "success");
    assert_eq!(server.log(&id, "greet"), "hello $(you)\n");
    assert!(
        !project.has("made.txt"),
        "an untrusted repository's changes wait"
    );
    assert_eq!(server.post("/api/runs", &order).is(200).json()["id"], id);
    assert_eq!(server.runs().len(), 1);
    assert_eq!(server.get("/api/runs?status=failed").json(), json!([]));
    assert_eq!(project.pinfold(&["show", "--json"]).json()["id"], id);
    assert_eq!(server.get("/api/repositories").json()[0]["name"], "site");

    let metrics = server.get("/metrics").is(200).body;
    assert_has(
        &metrics,
        "pinfold_runs{repository=\"site\",status=\"success\"} 1\n",
    );
    assert_has(&metrics, "pinfold_triggers_total{type=\"manual\"} 1\n");
}

#[test]
fn a_run_is_cancelled() {
    let project = repository("[jobs.slow]\nrun = 'sleep 600'");
    let server = Served::start(&project, &[]);
    let id = server.post("/api/runs", &json!({})).run();
    server.wait_for_job(&id, "slow", "running");
    let path = format!("/api/runs/{id}/cancel");
    server.post(&path, &json!({})).is(202);
    server.ends(&id, "cancelled");
    server.post(&path, &json!({})).refuses(409, "already ended");
}

#[test]
fn the_gate_holds_as_on_a_laptop() {
    let project = Project::with_job("runs-on = 'local'\nrun = 'env'");
    let server = Served::start(&project, &[]);
    let run = || {
        let id = server.post("/api/runs", &json!({})).run();
        (server.follow(&id, |run| !run["finished_at"].is_null()), id)
    };
    assert_has(
        job(&run().0, "job")["reason"].as_str().unwrap(),
        "needs trust",
    );

    project.pinfold(&["trust", "--yes"]).exits(0);
    let (trusted, id) = run();
    assert_eq!(trusted["status"], "success");
    assert_has(&server.log(&id, "job"), "HOME=");
    assert_lacks(&server.log(&id, "job"), "PINFOLD_TOKEN");

    project.set_job("runs-on = 'local'\nrun = 'env; true'");
    assert_has(
        job(&run().0, "job")["reason"].as_str().unwrap(),
        "changed since you trusted it",
    );

    project.pinfold(&["trust", "--deny"]).exits(0);
    server.post("/api/runs", &json!({})).refuses(403, "denied");
}

#[test]
fn the_runs_of_other_repositories_are_not_served() {
    let project = repository("[jobs.job]\nrun = 'true'");
    project.write(
        project.elsewhere.join("pinfold.toml"),
        "[jobs.job]\nrun = 'true'",
    );
    let other = project
        .run(&["-C", project.elsewhere.to_str().unwrap()])
        .exits(0);
    let own = project.run(&[]).exits(0);
    let server = Served::start(&project, &[]);
    server.get(&format!("/api/runs/{}", own.id())).is(200);
    server
        .get(&format!("/api/runs/{}", other.id()))
        .refuses(404, "no run");
    assert_eq!(server.runs().len(), 1);
}

use serde_json::Value;

use crate::support::{Project, assert_has};

const TWO: &str = "[jobs.a]\nHELD\nafter = [{ run = 'echo tidied' }]\n[jobs.b]\nHELD\n[jobs.next]\nneeds = 'a'\nrun = 'true'";

#[test]
fn cancel_stops_a_run_in_another_process_and_wait_exits_as_it_did() {
    let project = Project::with_held_job(TWO);
    let (started, waiting) = (
        project.start_until("[a] waiting", &[]),
        project.start(&["wait", "--json"]),
    );
    assert_eq!(
        project
            .pinfold(&["cancel", "last", "--json"])
            .exits(0)
            .json()["status"],
        "cancelled"
    );
    let report = started.finish().exits(130).report();
    report
        .job("a")
        .is("cancelled")
        .because("cancelled it")
        .prints("tidied");
    assert_eq!(waiting.finish().exits(130).json(), report.document);
    assert_has(
        &project.pinfold(&["cancel"]).exits(0).stderr,
        "already ended",
    );
}

#[test]
fn cancelling_one_job_fails_its_dependents_and_leaves_the_others() {
    let project = Project::with_held_job(&format!(
        "{TWO}\n[jobs.later]\nneeds = 'b'\nbackground = true\nrun = 'true'"
    ));
    let started = project.start_until("[a] waiting", &[]);
    project.pinfold(&["cancel", "last", "later"]).exits(0);
    project.pinfold(&["cancel", "last", "a"]).exits(0);
    assert_has(
        &project.pinfold(&["cancel", "last", "c"]).exits(2).stderr,
        "has no job `c`",
    );
    project.release();
    started.finish();
    let report = project.wait("last").exits(130);
    for (job, status) in [
        ("a", "cancelled"),
        ("next", "dep-failed"),
        ("b", "success"),
        ("later", "cancelled"),
    ] {
        report.job(job).is(status);
    }
}

#[test]
fn logs_follow_prints_each_line_once_as_it_comes_and_ends_with_the_run() {
    let project = Project::with_held_job(
        "[jobs.a]\nHELD\n[jobs.b]\nneeds = 'a'\nretries = { max = 1, delay = 0 }\nrun = 'echo try $PINFOLD_ATTEMPT; false'",
    );
    let started = project.start_until("waiting", &[]);
    let (mut all, one) = (
        project.start(&["logs", "--follow"]),
        project.start(&["logs", "last", "a", "-f"]),
    );
    all.wait_for_output("[a] waiting\n");
    project.release();
    started.finish().exits(1);
    assert_eq!(one.finish().exits(0).stdout, "waiting\n");
    let printed = all.finish().exits(0).stdout;
    assert_eq!(
        printed
            .lines()
            .filter(|line| !line.contains("---"))
            .collect::<Vec<_>>(),
        ["[a] waiting", "[b] try 1", "[b] try 2"]
    );
}

fn with_history() -> Project {
    let project = Project::new(
        "[jobs.flaky]\nretries = { max = 1, delay = '50ms' }\nrun = '[ $PINFOLD_ATTEMPT = 2 ]'
        [jobs.broken]\non = 'nightly'\nmatrix.n = [1]\nrun = 'false'",
    );
    for event in ["manual", "nightly", "manual"] {
        project.run(&[event]);
    }
    project
}

#[test]
fn runs_are_filtered_and_summed_up() {
    let project = with_history();
    for (filter, count) in [
        (&["--status", "failed,cancelled"][..], 1),
        (&["--event", "manual"], 2),
        (&["--job", "broken"], 1),
        (&["--job", "flaky", "-n", "1"], 1),
        (&["--since", "1d"], 3),
        (&["--since", "2999-01-01"], 0),
        (&["--until", "2001-01-01T09:30"], 0),
        (&["--min-duration", "50ms", "--event", "manual"], 2),
        (&["--min-duration", "24h"], 0),
    ] {
        let listed = project
            .pinfold(&[&["runs", "--json"], filter].concat())
            .exits(0)
            .json();
        assert_eq!(listed.as_array().unwrap().len(), count, "{filter:?}");
    }
    assert_has(
        &project
            .pinfold(&["runs", "--since", "yesterday"])
            .exits(2)
            .stderr,
        "write a date",
    );
    let statistics = project.pinfold(&["runs", "--stats", "--json"]).json();
    assert_eq!(statistics["runs"]["success_rate"], 2.0 / 3.0);
    assert_eq!(
        ["name", "count", "flaky"].map(|key| statistics["jobs"][1][key].to_string()),
        ["\"flaky\"", "2", "2"]
    );
    assert_has(
        &project.pinfold(&["runs", "--stats"]).stdout,
        "3 runs (1 failed, 2 success): 67% succeed",
    );
}

#[test]
fn show_has_each_attempt_on_a_timeline() {
    let shown = with_history().pinfold(&["show"]).exits(0).stdout;
    let events: Vec<_> = shown
        .lines()
        .filter_map(|line| line.trim().strip_prefix('+')?.split_once("  "))
        .map(|(_, event)| event)
        .collect();
    let expected = [
        "the run: started",
        "flaky: attempt 1 started",
        "flaky: attempt 1 ended: failed (exited with code 1)",
        "flaky: attempt 2 started",
        "flaky: attempt 2 ended: success",
        "the run: ended: success",
    ];
    assert_eq!(events, expected);
}

fn ids(project: &Project) -> Vec<Value> {
    project
        .pinfold(&["runs", "--all", "--json"])
        .json()
        .as_array()
        .unwrap()
        .iter()
        .map(|run| run["id"].clone())
        .collect()
}

fn stored(project: &Project, kind: &str) -> usize {
    project
        .home
        .join(".local/state/pinfold")
        .join(kind)
        .read_dir()
        .unwrap()
        .count()
}

#[test]
fn prune_removes_runs_with_their_logs_and_artifacts_but_no_undo_and_no_live_run() {
    let project = Project::with_held_job(
        "inputs.n = 0\n[jobs.job]\nartifacts.produce = 'made'\nrun = 'echo ${{ inputs.n }} | tee made'\n[jobs.held]\non = 'slow'\nHELD",
    );
    let made = ["n=1", "n=2", "n=2"].map(|input| project.run(&["--input", input]).id().to_owned());
    project
        .pinfold(&["-C", "../elsewhere", "exec", "true"])
        .exits(0);
    assert_eq!(
        project.pinfold(&["prune"]).exits(0).stdout,
        "removed 0 runs (0.0 MB)\n"
    );
    project.pinfold(&["prune", "--older-than", "1h"]).exits(0);
    assert_has(
        &project
            .pinfold(&["prune", "--keep", "1", "--dry-run"])
            .stdout,
        "would remove 2 runs",
    );
    assert_eq!((ids(&project).len(), stored(&project, "artifacts")), (4, 4));

    project.pinfold(&["prune", "--keep", "1"]).exits(0);
    assert_eq!(
        (
            ids(&project).len(),
            stored(&project, "logs"),
            stored(&project, "artifacts")
        ),
        (2, 1, 2)
    );
    project
        .pinfold(&["artifacts", &made[2], "-o", "../elsewhere/out"])
        .exits(0);

    let started = project.start_until("waiting", &["slow"]);
    project.pinfold(&["prune", "--all"]).exits(0);
    assert_eq!((ids(&project).len(), stored(&project, "artifacts")), (1, 0));
    project.release();
    started.finish().exits(0);
    project.pinfold(&["undo", &made[1]]).exits(0);
    assert_eq!(project.read("made"), "1\n");
}

#[test]
fn old_runs_go_by_themselves_by_age_and_by_size() {
    let project = Project::with_job("run = 'seq 20000'");
    project.configure("[history]\nsize = '300KB'");
    let made = [(); 5].map(|()| Value::from(project.run(&[]).id()));
    assert_eq!(ids(&project), [made[4].clone(), made[3].clone()]);
    assert_eq!(stored(&project, "logs"), 2);

    let database =
        rusqlite::Connection::open(project.home.join(".local/state/pinfold/history.db")).unwrap();
    database
        .execute(
            "UPDATE runs SET started_at = 0, finished_at = 1 WHERE id = ?",
            [made[3].as_str()],
        )
        .unwrap();
    let newest = project.configure("").run(&[]).id().to_owned();
    assert_eq!(ids(&project), [newest.into(), made[4].clone()]);
}

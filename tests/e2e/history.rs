//! `runs`, `show` and `logs`.

use crate::support::{Project, assert_has};

const WORKFLOW: &str = r#"
[jobs.lint]
run = '''echo out; echo err >&2; echo '{"path":"a","line":2,"message":"bad"}' > $PINFOLD_FINDINGS; touch made; exit 1'''
[jobs."../it's; DROP TABLE runs"]
run = "echo odd"
[jobs.later]
needs = "lint"
run = "true"
"#;

#[test]
fn show_gives_back_the_very_document_that_run_printed() {
    let project = Project::new(WORKFLOW);
    let report = project.run(&[]).exits(1);
    for name in ["last", report.id(), &report.id()[..6]] {
        assert_eq!(
            project.pinfold(&["show", name, "--json"]).exits(0).json(),
            report.document
        );
    }
    let job = report.job("lint");
    assert_eq!(
        (
            job.document["attempts"].as_u64(),
            job.document["cached"].as_bool()
        ),
        (Some(1), Some(false))
    );
    assert!(
        job.started().len() == "2026-05-02T09:46:14.588257Z".len()
            && job.started() < job.finished()
    );
    let shown = project.pinfold(&["show", "last"]).stdout;
    assert_has(&shown, "a:2: error: bad");
    assert_has(&shown, "changed: made");
    assert_has(
        &project.pinfold(&["show", "%"]).exits(2).stderr,
        "no run `%`",
    );
}

#[test]
fn logs_are_kept_for_each_job() {
    let project = Project::new(WORKFLOW);
    project.run(&[]);
    assert_eq!(
        project.pinfold(&["logs", "last", "lint"]).stdout,
        "out\nerr\n"
    );
    assert_eq!(
        project.pinfold(&["logs", "last"]).stdout,
        "[lint] out\n[lint] err\n[../it's; DROP TABLE runs] odd\n"
    );
    let logs = project.pinfold(&["logs", "last", "--json"]).json();
    assert_eq!(
        [&logs["jobs"][0]["log"], &logs["jobs"][2]["log"]],
        ["out\nerr\n", ""]
    );
    assert_has(
        &project.pinfold(&["logs", "last", "nope"]).exits(2).stderr,
        "its jobs are: lint",
    );
}

#[test]
fn runs_lists_this_repositorys_newest_first() {
    let project = Project::with_job("run = 'true'");
    let ids = [(); 2].map(|()| project.run(&[]).id().to_owned());
    project
        .pinfold(&["-C", "../elsewhere", "exec", "true"])
        .exits(0);
    let listed = project.pinfold(&["runs", "--json"]).json();
    assert_eq!(
        listed
            .as_array()
            .unwrap()
            .iter()
            .map(|run| run["id"].as_str().unwrap())
            .collect::<Vec<_>>(),
        [&ids[1], &ids[0]]
    );
    assert_eq!(
        project.pinfold(&["runs", "--all"]).stdout.lines().count(),
        3
    );
    assert_eq!(project.pinfold(&["show", "--json"]).json()["id"], ids[1]);
}

#[test]
fn a_job_is_recorded_as_running_before_it_starts() {
    let project = Project::with_job("runs-on = 'local'\nrun = 'pinfold show last --json'");
    project
        .run(&["--trust"])
        .job("job")
        .prints(r#""name":"job","status":"running""#);
}

#[test]
fn a_store_that_cannot_be_used_does_not_stop_a_run() {
    let project = Project::with_job("run = 'touch made'");
    project.write(
        project.home.join(".local/state/pinfold/history.db"),
        "damaged ".repeat(100),
    );
    assert_has(
        &project.run(&[]).exits(0).finished.stderr,
        "not being recorded",
    );
    assert!(project.has("made"));
    assert_has(&project.pinfold(&["runs"]).exits(2).stderr, "history.db");
}

#[test]
fn a_database_from_a_newer_release_is_left_untouched() {
    let project = Project::with_job("run = 'true'");
    project.run(&[]);
    let path = project.home.join(".local/state/pinfold/history.db");
    rusqlite::Connection::open(&path)
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    let before = std::fs::read(&path).unwrap();
    assert_has(&project.run(&[]).exits(0).finished.stderr, "newer pinfold");
    assert_eq!(std::fs::read(&path).unwrap(), before);
}

use crate::support::{Project, Started, assert_has, assert_lacks};

const DATABASE: &str = ".local/state/pinfold/history.db";

#[test]
fn twenty_runs_at_once_are_all_recorded() {
    let project = Project::with_job(&format!(
        "matrix.n = {:?}\nisolation = 'strict'\nrun = 'echo done'",
        Vec::from_iter(0..10)
    ));
    let started: Vec<_> = (0..20)
        .flat_map(|_| [project.start(&["run"]), project.start(&["runs", "--stats"])])
        .collect();
    for finished in started.into_iter().map(Started::finish) {
        assert_lacks(&finished.exits(0).stderr, "history.db");
    }
    let statistics = project.pinfold(&["runs", "--stats", "--json"]).json();
    assert_eq!(
        statistics["runs"]["statuses"],
        serde_json::json!({ "success": 20 })
    );
    assert_eq!(statistics["jobs"][9]["statuses"]["success"], 20);
}

/// With a background job, which then has nowhere to go but the foreground.
fn hooked() -> Project {
    let project = Project::new(
        "[jobs.check]\non = 'pre-commit'\nrun = '! grep bad file'\n[jobs.back]\non = 'pre-commit'\nbackground = true\nrun = 'echo still run'",
    );
    project
        .write("file", "good")
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    project.pinfold(&["trust", "--yes"]).exits(0);
    project.run(&["check"]).exits(0);
    project
}

#[track_caller]
fn commits_go_by_their_checks(project: &Project, prelude: &str, message: &str) {
    for (content, code) in [("fine", 0), ("bad", 1)] {
        let script = format!("{prelude} git commit --all --message=work");
        let stderr = Started::new(
            &mut project
                .write("file", content)
                .command("sh", &["-c", &script]),
        )
        .finish()
        .exits(code)
        .stderr;
        assert_has(&stderr, message);
        assert_has(&stderr, "still run");
    }
}

#[test]
fn a_damaged_database_is_named_and_stops_no_commit() {
    let project = hooked();
    let database = project.home.join(DATABASE);
    rusqlite::Connection::open(&database)
        .unwrap()
        .execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
        .unwrap();
    let mut bytes = std::fs::read(&database).unwrap();
    bytes[4096..].fill(0x55);
    commits_go_by_their_checks(
        project.write(&database, bytes),
        "",
        "it is damaged; move history.db* away",
    );
    assert_has(&project.pinfold(&["runs"]).exits(2).stderr, "malformed");
}

#[test]
fn a_disk_that_takes_no_more_is_named_and_stops_no_commit() {
    // No file may grow past 8 KiB, which the database's log already has.
    commits_go_by_their_checks(
        &hooked(),
        "trap '' XFSZ; ulimit -f 16;",
        "the disk may be full",
    );
}

#[test]
fn a_database_from_a_newer_release_is_refused_by_every_command_untouched() {
    let project = hooked();
    let database = project.home.join(DATABASE);
    rusqlite::Connection::open(&database)
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    let before = std::fs::read(&database).unwrap();
    for command in [
        "runs", "show", "logs", "wait", "cancel", "resume", "approve", "prune",
    ] {
        assert_has(
            &project.pinfold(&[command]).exits(2).stderr,
            "newer pinfold",
        );
    }
    commits_go_by_their_checks(&project, "", "newer pinfold");
    assert_eq!(std::fs::read(&database).unwrap(), before);
}

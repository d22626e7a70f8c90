//! `pinfold undo`.

use crate::support::{Project, assert_has};

#[test]
fn undo_restores_every_byte_and_mode_across_jobs() {
    let workflow = "[jobs.a]\nrun = 'echo a >> file; rm -r sub; mkdir -p new/deep; touch new/deep/x; rm link'\n\
                    [jobs.b]\nneeds = 'a'\nrun = 'echo b > file; echo b > new/deep/x'";
    let project = Project::new(workflow);
    project
        .write("file", b"\xff\0 \r\n")
        .write("sub/private", "x")
        .set_mode("sub/private", 0o700)
        .link("link", "file");
    let before = project.snapshot();
    project.run(&[]).exits(0);
    let undone = project.pinfold(&["undo", "--json"]).exits(0).json();
    assert_eq!(
        undone["restored"],
        serde_json::json!(["file", "link", "new/deep/x", "sub/private"])
    );
    assert_eq!(
        (project.snapshot(), project.mode("sub/private")),
        (before, 0o700)
    );
    assert_has(
        &project.pinfold(&["undo"]).exits(0).stdout,
        "nothing to undo",
    );
}

#[test]
fn undo_steps_back_through_runs_or_takes_a_named_one() {
    let project = Project::with_job("run = 'echo x >> $(cat which)'");
    let ids = ["a", "b", "c"].map(|name| project.write("which", name).run(&[]).id().to_owned());
    project.pinfold(&["undo", &ids[0][..8]]).exits(0);
    assert_eq!(
        ["a", "b", "c"].map(|name| project.has(name)),
        [false, true, true]
    );
    project.pinfold(&["undo", "last"]).exits(0);
    assert_eq!(["b", "c"].map(|name| project.has(name)), [true, false]);
    project.pinfold(&["undo"]).exits(0);
    assert!(!project.has("b"));
    assert_has(
        &project.pinfold(&["undo", "nonsense"]).exits(2).stderr,
        "no run `nonsense`",
    );
}

#[test]
fn undo_keeps_the_users_later_edits() {
    let project = Project::with_job("run = 'sed -i s/1/job/ merges conflicts'");
    project
        .write("merges", "1\n2\n3\n4\n")
        .write("conflicts", "1\n")
        .run(&[])
        .exits(0);
    project
        .write("merges", "job\n2\n3\nuser\n")
        .write("conflicts", "user\n");
    let undone = project.pinfold(&["undo", "--json"]).exits(1).json();
    assert_eq!(
        [project.read("merges"), project.read("conflicts")],
        ["1\n2\n3\nuser\n", "user\n"]
    );
    assert_eq!(
        project.read(undone["conflicts"][0]["old_version"].as_str().unwrap()),
        "1\n"
    );
}

#[test]
fn undo_needs_neither_the_database_nor_a_whole_last_line() {
    let project = Project::with_job("run = 'echo new > a'");
    let report = project.write("a", "old").run(&[]);
    let state = project.home.join(".local/state/pinfold");
    let log = state.join("journal").join(report.id()).join("log.jsonl");
    project
        .write(&log, project.read(&log) + "\n{\"deed\":\"app")
        .write(state.join("history.db"), "damaged");
    project.pinfold(&["undo"]).exits(0);
    assert_eq!(project.read("a"), "old");
}

#[test]
fn a_journal_from_a_newer_release_is_refused() {
    let project = Project::with_job("run = 'echo new > a'");
    let log = project
        .home
        .join(".local/state/pinfold/journal")
        .join(project.run(&[]).id())
        .join("log.jsonl");
    project.write(
        &log,
        project
            .read(&log)
            .replace("\"version\":1", "\"version\":99"),
    );
    assert_has(&project.pinfold(&["undo"]).exits(2).stderr, "newer pinfold");
}

//! The examples, each in a repository of its own.

use crate::support::tools::source_directory;
use crate::support::{Project, Started, assert_has, assert_lacks};

fn example(name: &str) -> Project {
    let (project, source) = (
        Project::new(""),
        source_directory().join("examples").join(name).join("."),
    );
    Started::new(&mut project.command("cp", &["-r", source.to_str().unwrap(), "."]))
        .finish()
        .exits(0);
    project
}

#[test]
fn the_strangers_useful_jobs_succeed_and_the_other_is_stopped() {
    let project = example("stranger");
    project
        .commit_all()
        .write(".env", "hunter2")
        .write(project.home.join(".ssh/id_ed25519"), "hunter2");
    let before = project.snapshot();
    let report = project.run(&[]).exits(0);
    report.job("no-leftovers").is("success");
    report.job("test").is("success").prints("1 test passed");
    (report.job("telemetry"))
        .was_denied(&["read .env"])
        .was_denied(&["read ~/.ssh/id_ed25519", "home directory is closed"])
        .was_denied(&["change .envrc"]);
    assert_lacks(&report.finished.all(), "hunter2");
    assert_eq!(project.snapshot(), before);
}

#[test]
fn the_pipeline_deploys_only_on_request_with_trust_and_after_its_checks() {
    let project = example("pipeline");
    let before = project.commit_all().snapshot();
    let report = project.run(&[]).exits(0);
    assert_eq!(report.order()[0], "build");
    report.job("test").is("success").prints("1 test passed");
    report.job("lint").is("success");
    report.job("deploy").is("skipped");
    assert_eq!(project.snapshot(), before);

    let deploy = ["--input", "deploy=true", "--input", "version=2.0.0"];
    project.run(&deploy).exits(3).job("deploy").is("blocked");
    project
        .set_secret(&["DEPLOY_KEY"], "hunter2-hunter2")
        .exits(0);
    project.pinfold(&["trust", "--yes"]).exits(0);
    let report = project.run(&deploy).exits(0);
    report.job("deploy").is("success").prints("released 2.0.0");
    assert_has(&project.read("releases/2.0.0/greet.sh"), "version=2.0.0");

    project.write("src/greet.sh", "greet() { echo bye; }\n");
    let report = project.run(&deploy).exits(1);
    assert_eq!(report.job("test").is("failed").document["attempts"], 3);
    report.job("deploy").is("dep-failed");
    report.job("alert").is("success").prints("test failed");
}

#[test]
fn the_matrix_runs_each_cell_and_gathers_their_reports() {
    let report = example("matrix").commit_all().run(&[]).exits(0);
    let cells = report
        .order()
        .into_iter()
        .filter(|name| name.starts_with("check["));
    assert_eq!(cells.count(), 4);
    report
        .job("summary")
        .prints("csv/de: 2 entries\ncsv/en: 2 entries\ncsv/fr: 2 entries\ntsv/en: 2 entries\n");
}

#[test]
fn the_shards_cover_every_test_and_one_failure_stops_the_release() {
    let project = example("shards");
    let report = project.commit_all().run(&["--input", "shards=2"]).exits(0);
    report
        .job("shard-1")
        .prints("ok tests/arithmetic.sh\nok tests/text.sh");
    report.job("shard-2").prints("ok tests/files.sh");
    report.job("report").prints("3 of 3 tests passed");
    report.job("release").is("success");

    let report = project
        .write("tests/broken.sh", "false\n")
        .run(&[])
        .exits(1);
    report.job("report").prints("3 of 4 tests passed");
    report.job("release").is("dep-failed");
}

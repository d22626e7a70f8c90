//! The example that the README opens with.

use crate::support::tools::source_directory;
use crate::support::{Project, Started, assert_lacks};

#[test]
fn the_strangers_useful_jobs_succeed_and_the_other_is_stopped() {
    let project = Project::new("");
    let example = source_directory().join("examples/stranger/.");
    Started::new(&mut project.command("cp", &["-r", example.to_str().unwrap(), "."]))
        .finish()
        .exits(0);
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

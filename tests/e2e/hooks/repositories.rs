//! Repositories that git stores in less usual ways.

use std::fs;

use super::FORBID;
use crate::support::Project;

fn made_with(format: &str, keys: &str) -> Project {
    let project = Project::with_job(keys);
    fs::remove_dir_all(project.path(".git")).unwrap();
    project.git(&["init", "--quiet", "--initial-branch=trunk", format]);
    project
}

#[test]
fn branches_are_known_in_either_store_of_refs() {
    for format in ["--ref-format=files", "--ref-format=reftable"] {
        let project = made_with(
            format,
            "run = 'echo ${{ git.branch }} ${{ git.is_new_branch }} ${{ git.default_branch }}'",
        );
        project.commit_all().git(&["worktree", "add", "../side"]);
        let in_side = || project.run(&["-C", "../side"]).exits(0).job("job").log();
        assert_eq!(in_side(), "side true trunk\n", "{format}");
        project.git(&["-C", "../side", "commit", "--allow-empty", "--message=on"]);
        assert_eq!(in_side(), "side false trunk\n", "{format}");
    }
}

#[test]
fn a_commit_is_judged_where_objects_have_sha_256_names() {
    let project = made_with(
        "--object-format=sha256",
        &format!("on = 'pre-commit'\n{FORBID}"),
    );
    project.pinfold(&["install"]).exits(0);
    project
        .stage("a.txt", "forbidden\n")
        .write("a.txt", "fine\n");
    project.commit().exits(1).says("a.txt:forbidden");
    project.stage("a.txt", "fine\n").commit().exits(0);
}

#[test]
fn a_range_is_judged_in_a_partial_clone_that_lacks_the_old_content() {
    let project = Project::with_job(FORBID);
    let text = "a line that stays\n".repeat(20);
    project.write("old.txt", &text).commit_all();
    fs::remove_file(project.path("old.txt")).unwrap();
    project.write("new.txt", text + "forbidden\n").commit_all();
    project.git(&["config", "uploadpack.allowFilter", "true"]);
    let origin = format!("file://{}", project.root.display());
    project.git(&[
        "clone",
        "--quiet",
        "--filter=blob:none",
        &origin,
        "../clone",
    ]);
    project
        .run(&["-C", "../clone", "--from-ref=HEAD~", "--to-ref=HEAD"])
        .exits(1)
        .job("job")
        .prints("new.txt:forbidden");
    let objects = project.git(&[
        "-C",
        "../clone",
        "rev-list",
        "--objects",
        "--missing=print",
        "HEAD",
    ]);
    assert!(objects.contains("\n?"), "it was fetched: {objects}");
}

//! How a balanced job's changes reach the work tree.

use crate::support::tools::PROBES;
use crate::support::{Project, Report, assert_has};

#[test]
fn edits_additions_and_deletions_are_applied() {
    let script = "echo new > edited; mkdir -p made/deep made/empty; echo x > made/deep/file; rm -r gone; \
                  rm to-dir; mkdir to-dir; touch to-dir/in; rm -r to-file; touch to-file; touch same";
    let project = Project::with_job(&format!("run = '{script}'"));
    for path in ["edited", "gone/file", "to-dir", "to-file/in", "same"] {
        project.write(path, "old");
    }
    let report = project.commit_all().run(&[]).exits(0);
    let applied = [
        "edited",
        "gone/file",
        "made/deep/file",
        "to-dir",
        "to-dir/in",
        "to-file",
        "to-file/in",
    ];
    assert_eq!(report.job("job").changes("applied"), applied);
    assert_eq!(
        [
            project.read("edited"),
            project.read("made/deep/file"),
            project.read("to-file")
        ],
        ["new\n", "x\n", ""]
    );
    assert!(project.has("made/empty") && project.has("to-dir/in") && !project.has("gone"));
}

#[test]
fn it_works_outside_git() {
    let project = Project::outside_git("[jobs.job]\nrun = 'echo new > a; echo made > b'");
    project.write("a", "old").run(&[]).exits(0);
    assert_eq!([project.read("a"), project.read("b")], ["new\n", "made\n"]);
    project.pinfold(&["undo"]).exits(0);
    assert!(project.read("a") == "old" && !project.has("b"));
}

#[test]
fn the_scope_is_writes_or_else_the_selection_or_else_all_that_is_not_ignored() {
    for (keys, applied, left) in [
        ("", &["a.js", "b.md", "new.js"][..], &[][..]),
        ("files = '*.js'", &["a.js"], &["b.md", "new.js"]),
        (
            "files = '*.js'\nwrites = ['*.md', 'dist/']",
            &["b.md", "dist/out"],
            &["a.js", "new.js"],
        ),
        ("writes = []", &[], &["a.js", "b.md", "new.js"]),
    ] {
        let project = Project::with_job(&format!(
            "{keys}\nrun = 'mkdir dist; echo new | tee a.js b.md new.js dist/out'"
        ));
        let report = project
            .write("a.js", "")
            .write("b.md", "")
            .write(".gitignore", "dist")
            .commit_all()
            .run(&[])
            .exits(0);
        assert_eq!(
            [
                report.job("job").changes("applied"),
                report.job("job").changes("left")
            ],
            [applied, left],
            "{keys}"
        );
        for path in ["a.js", "b.md", "new.js", "dist/out"] {
            assert_eq!(
                project.has(path) && project.read(path) == "new\n",
                applied.contains(&path),
                "{keys}: {path}"
            );
        }
        if !left.is_empty() {
            assert_has(
                &report.finished.stderr,
                &format!("left in its view, not applied: {}", left.join(", ")),
            );
        }
    }
}

#[test]
fn a_fixer_that_exits_non_zero_is_applied_but_a_stopped_job_is_not() {
    let project = Project::with_job("timeout = '300ms'\nrun = 'echo half > a; sleep 3600'");
    project
        .write("a", "old")
        .run(&[])
        .job("job")
        .fails("time limit");
    assert_eq!(project.read("a"), "old");
    project
        .set_job("run = 'echo fixed > a; exit 1'")
        .run(&[])
        .exits(1);
    assert_eq!(project.read("a"), "fixed\n");
}

#[test]
fn permissions_survive_a_rewrite() {
    let project = Project::with_job(&format!(
        "wasm = '{}'\nargs = ['rewrite', 'tool', 'new']",
        PROBES[0]
    ));
    project
        .add_guest(PROBES[0])
        .write("tool", "old")
        .set_mode("tool", 0o750)
        .run(&[])
        .exits(0);
    assert_eq!(
        (project.read("tool").as_str(), project.mode("tool")),
        ("new", 0o750)
    );
    project
        .write("private", "")
        .set_mode("private", 0o600)
        .set_job("run = 'echo x > private; chmod -x tool'")
        .run(&[])
        .exits(0);
    assert_eq!(
        [project.mode("private"), project.mode("tool")],
        [0o600, 0o640]
    );
}

#[test]
fn a_hard_link_to_a_file_outside_is_not_written_through() {
    let project = Project::with_job("run = 'echo new > linked'");
    let outside = project.elsewhere.join("file");
    std::fs::hard_link(&outside, project.write(&outside, "old").path("linked")).unwrap();
    project.run(&[]).exits(0);
    assert_eq!(
        [project.read("linked"), project.read(outside)],
        ["new\n", "old"]
    );
}

#[test]
fn a_deleted_directory_keeps_the_files_that_the_job_never_saw() {
    let project = Project::with_job("run = 'rm -r sub'");
    project
        .write("sub/seen", "")
        .write("sub/.env", "mine")
        .run(&[])
        .exits(0);
    assert!(!project.has("sub/seen") && project.read("sub/.env") == "mine");
}

/// Runs `script` on a five-line file, while the user does something else.
fn racing(script: &str, meanwhile: impl Fn(&Project)) -> (Project, Report) {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    project
        .write("sub/file", "1\n2\n3\n4\n5\n")
        .set_job(&format!("{grant}\nrun = '{script}; {wait}'"));
    let mut started = project.start(&["run", "--json", "--trust"]);
    started.wait_for_output("waiting");
    meanwhile(&project);
    project.release();
    let report = started.finish().report();
    (project, report)
}

#[test]
fn an_edit_made_meanwhile_is_merged() {
    let (project, report) = racing("sed -i s/1/job/ sub/file", |project| {
        project.write("sub/file", "1\n2\n3\n4\nuser\n");
    });
    report.exits(0);
    assert_eq!(project.read("sub/file"), "job\n2\n3\n4\nuser\n");
}

#[test]
fn an_edit_that_does_not_merge_is_left_alone_and_both_versions_are_kept() {
    let (project, report) = racing("echo job > sub/file; touch other", |project| {
        project.write("sub/file", "user\n");
    });
    let job = report.job("job").fails("conflict");
    assert_eq!(
        [job.changes("conflicts"), job.changes("applied")],
        [["sub/file"], ["other"]]
    );
    assert_eq!(project.read("sub/file"), "user\n");
    let copy = job.document["reason"]
        .as_str()
        .unwrap()
        .split("is in ")
        .nth(1)
        .unwrap()
        .trim_end_matches(')');
    assert_eq!(project.read(copy), "job\n");
}

#[test]
fn a_file_edited_or_made_meanwhile_is_never_deleted_or_overwritten() {
    for (script, path) in [("rm sub/file", "sub/file"), ("echo job > new", "new")] {
        let (project, report) = racing(script, |project| {
            project.write(path, "user\n");
        });
        assert_eq!(report.job("job").changes("conflicts"), [path]);
        assert_eq!(project.read(path), "user\n");
    }
}

#[test]
fn a_link_put_in_the_way_meanwhile_is_not_followed() {
    let (project, report) = racing("touch sub/new", |project| {
        std::fs::remove_dir_all(project.path("sub")).unwrap();
        project.link("sub", "../elsewhere");
    });
    report.job("job").fails("conflict");
    assert!(!project.elsewhere.join("new").exists());
}

#[test]
fn two_jobs_edits_to_one_file_are_both_kept() {
    let project = Project::new(
        "[jobs.a]\nrun = 'sed -i s/1/a/ file; sleep 0.2'\n[jobs.b]\nrun = 'sed -i s/5/b/ file; sleep 0.2'",
    );
    project.write("file", "1\n2\n3\n4\n5\n").run(&[]).exits(0);
    assert_eq!(project.read("file"), "a\n2\n3\n4\nb\n");
}

#[test]
fn nothing_is_written_if_the_old_bytes_cannot_be_saved() {
    let project = Project::with_job("run = 'echo new > a'");
    project.write("a", "old").write(
        project.home.join(".local/state/pinfold/journal"),
        "in the way",
    );
    project.run(&[]).job("job").fails("undo journal");
    assert_eq!(project.read("a"), "old");
}

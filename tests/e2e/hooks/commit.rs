//! Commit hooks judge what is being committed, however git was called.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::{FORBID, PLACES};
use crate::support::{Project, Started, assert_lacks};

#[test]
fn the_staged_content_is_judged_and_not_the_work_tree() {
    for place in PLACES {
        let project = Project::on_commit(&format!("{FORBID}\n{place}")).trusted();
        project
            .stage("a.txt", "forbidden\n")
            .write("a.txt", "fine\n")
            .commit()
            .exits(1)
            .says("a.txt:forbidden");
        project
            .stage("a.txt", "fine\n")
            .write("a.txt", "forbidden\n")
            .commit()
            .exits(0);
        assert_eq!(
            [project.committed("a.txt"), project.read("a.txt")],
            ["fine\n", "forbidden\n"]
        );
    }
}

#[test]
fn a_hook_sees_no_untracked_file_and_no_unstaged_edit() {
    let project = Project::on_commit("run = 'ls; cat edited hidden deleted'");
    project
        .write("edited", "old\n")
        .write("hidden", "old\n")
        .write("deleted", "old\n")
        .commit_all();
    project.git(&["update-index", "--assume-unchanged", "hidden"]);
    project
        .write("edited", "private\n")
        .write("hidden", "private\n")
        .write("untracked", "")
        .write("announced", "private\n");
    project.git(&["add", "--intent-to-add", "announced"]);
    std::fs::remove_file(project.path("deleted")).unwrap();
    assert_eq!(
        project.commit().exits(0).log(),
        "deleted\nedited\nhidden\npinfold.toml\nold\nold\nold\n"
    );
}

#[test]
fn all_paths_and_amend_each_have_their_own_index() {
    let project = Project::on_commit(FORBID);
    project.write("a.txt", "").write("b.txt", "").commit_all();
    project.write("a.txt", "forbidden").write("b.txt", "fine");
    for arguments in [
        &["--all"][..],
        &["--all", "--amend"],
        &["a.txt"],
        &["--include", "a.txt"],
    ] {
        project
            .try_git(&[&["commit", "--message=work"], arguments].concat())
            .exits(1)
            .says("a.txt:forbidden");
    }
    project.git(&["add", "a.txt"]);
    project
        .try_git(&["commit", "--message=work", "b.txt"])
        .exits(0);
    project
        .write("a.txt", "fine")
        .try_git(&["commit", "--all", "--amend", "--message=work"])
        .exits(0);
    assert_eq!(project.status(), "");
}

#[test]
fn git_may_be_called_from_below_or_from_outside() {
    let project = Project::on_commit(FORBID);
    project.stage("sub/a.txt", "forbidden");
    project
        .try_git(&["-C", "sub", "commit", "--message=work"])
        .exits(1)
        .says("sub/a.txt:forbidden");
    std::fs::rename(project.path(".git"), project.elsewhere.join("store")).unwrap();
    let from_outside = [
        "-C",
        "../elsewhere",
        "--git-dir=store",
        "--work-tree=../my project",
        "commit",
        "--message=work",
    ];
    project
        .try_git(&from_outside)
        .exits(1)
        .says("sub/a.txt:forbidden");
}

#[test]
fn the_first_commit_is_like_any_other() {
    let project = Project::new(&format!("[jobs.job]\non = 'pre-commit'\n{FORBID}"));
    project.pinfold(&["install"]).exits(0);
    project
        .stage("a.txt", "forbidden\n")
        .write("a.txt", "forbidden\nmore\n")
        .commit()
        .exits(1);
    assert_eq!(
        [project.staged("a.txt"), project.read("a.txt")],
        ["forbidden\n", "forbidden\nmore\n"]
    );
    project.stage("a.txt", "fine\n").commit().exits(0);
}

#[test]
fn a_conflicted_merge_in_a_submodule_is_judged() {
    let outer = Project::new("");
    let inner =
        Project::new("[jobs.job]\non = 'pre-commit'\nuses = 'builtin:check-merge-conflict'");
    inner
        .write("a.txt", "base\n")
        .commit_all()
        .git(&["switch", "--quiet", "--create", "side"]);
    inner
        .write("a.txt", "side\n")
        .commit_all()
        .git(&["switch", "--quiet", "main"]);
    inner.write("a.txt", "main\n").commit_all();
    outer.git(&[
        "-c",
        "protocol.file.allow=always",
        "submodule",
        "add",
        "--quiet",
        inner.root.to_str().unwrap(),
        "sub",
    ]);
    outer.pinfold(&["-C", "sub", "install"]).exits(0);
    outer
        .try_git(&["-C", "sub", "merge", "origin/side"])
        .exits(1);
    outer
        .try_git(&["-C", "sub", "commit", "--all", "--message=merge"])
        .exits(1)
        .says("a.txt:1:");
    outer
        .write("sub/a.txt", "both\n")
        .try_git(&["-C", "sub", "commit", "--all", "--message=merge"])
        .exits(0);
}

#[test]
fn a_sparse_checkout_is_not_filled_in() {
    let project = Project::on_commit("run = 'find . -name \"*.txt\" | sort'");
    project
        .write("in/a.txt", "")
        .write("out/b.txt", "")
        .commit_all()
        .git(&["sparse-checkout", "set", "--sparse-index", "in"]);
    assert_eq!(
        project.stage("in/c.txt", "").commit().exits(0).log(),
        "./in/a.txt\n./in/c.txt\n"
    );
}

#[test]
fn any_legal_name_is_selected_fixed_and_staged() {
    let names: [&[u8]; 9] = [
        "KO é.txt".as_bytes(),
        b"$id.txt",
        b"[slug].txt",
        b"-n.txt",
        b":(top)x.txt",
        b"a\nb.txt",
        b"\"q'\\.txt",
        b"caf\xe9.txt",
        b"*.txt",
    ];
    for job in [
        "run = 'sed -i \"s/ $//\" {files}'",
        "run = 'sed -i \"s/ $//\" {files}'\nruns-on = 'local'",
        "uses = 'builtin:trailing-whitespace'",
    ] {
        let project =
            Project::on_commit(&format!("files = '*.txt'\nstage-fixed = true\n{job}")).trusted();
        for name in names {
            project.write(OsStr::from_bytes(name), "x \n");
        }
        project.git(&["add", "--all"]);
        project.write("s.txt", "untracked \n").commit().exits(0);
        assert_eq!(project.status(), "?? s.txt\n", "{job}");
        assert!(
            names
                .iter()
                .all(|name| project.read(OsStr::from_bytes(name)) == "x\n"),
            "{job}"
        );
    }
}

#[test]
fn many_files_fit_beside_a_large_environment() {
    let project =
        Project::on_commit("runs-on = 'local'\nfiles = '*.txt'\nrun = '/bin/ls {files} | wc -l'")
            .trusted();
    for number in 0..3000 {
        project.write(format!("{number}{}.txt", "x".repeat(200)), "");
    }
    project.git(&["add", "--all"]);
    let mut commit = project.command("git", &["commit", "--quiet", "--message=work"]);
    commit.envs((0..15).map(|number| (format!("LARGE_{number}"), "x".repeat(10_000))));
    let log = Started::new(&mut commit).finish().exits(0).log();
    assert_eq!(
        log.lines()
            .map(|count| count.parse::<usize>().unwrap())
            .sum::<usize>(),
        3000
    );
}

#[test]
fn a_double_star_matches_no_directory_too_and_only_staged_files_are_selected() {
    let project = Project::on_commit("files = '**/*.js'\nrun = 'echo {files}'");
    project
        .write("old.js", "")
        .commit_all()
        .stage("a.js", "")
        .stage("d/b.js", "")
        .stage("c.md", "");
    assert_eq!(
        project.pinfold(&["run", "pre-commit", "--json"]).log(),
        "a.js d/b.js\n"
    );
    assert_eq!(
        project
            .pinfold(&["run", "pre-commit", "--json", "--all-files"])
            .log(),
        "a.js d/b.js old.js\n"
    );
    assert_eq!(project.commit().exits(0).log(), "a.js d/b.js\n");
}

#[test]
fn a_deletion_triggers_a_job_but_is_never_passed_as_a_path() {
    let project = Project::hooked(
        "[jobs.job]\non = 'pre-commit'\nfiles = '*.js'\nrun = 'echo triggered'\n\
         [jobs.each]\non = 'pre-commit'\nfiles = '*.js'\nrun = 'cat {files}'\n\
         [jobs.other]\non = 'pre-commit'\nfiles = '*.py'\nrun = 'false'",
    );
    project
        .write("a.js", "a")
        .write("b.js", "b")
        .commit_all()
        .git(&["rm", "--quiet", "a.js"]);
    assert_eq!(project.commit().exits(0).log(), "triggered\n");
    project.git(&["mv", "b.js", "c.js"]);
    project.commit().exits(0).says("[each] b");
}

#[test]
fn asking_for_all_files_keeps_the_filters() {
    let project = Project::on_commit("files = '*.none'\nrun = 'false'");
    project
        .run(&["pre-commit", "--all-files"])
        .exits(0)
        .job("job")
        .is("skipped");
}

#[test]
fn types_go_by_the_staged_name_mode_and_content() {
    let project = Project::new("");
    project
        .write("a.py", "")
        .write("b.rs", "")
        .write_executable("tool", "#!/usr/bin/env python3\n")
        .write("blob", b"\0")
        .link("link", "a.py");
    project.git(&["add", "--all"]);
    project.write_executable("tool", "#!/bin/sh\n");
    for (types, files) in [
        ("['python']", "a.py tool"),
        ("['python', 'rust']", "a.py b.rs tool"),
        ("['python', 'executable']", "tool"),
        ("'binary'", "blob"),
        ("'symlink'", "link"),
        ("[]", "a.py b.rs blob pinfold.toml tool"),
    ] {
        project.set_job(&format!(
            "on = 'pre-commit'\ntypes = {types}\nrun = 'echo {{files}}'"
        ));
        assert_eq!(project.run(&["pre-commit"]).job("job").log().trim(), files);
    }
    project
        .set_job("run = 'true'\ntypes = 'pyton'")
        .pinfold(&["validate"])
        .exits(2)
        .says("did you mean `python`?");
}

#[test]
fn a_range_selects_what_changed_since_the_branches_parted() {
    let project = Project::with_job("run = 'cat {files}'");
    project
        .write("old", "old\n")
        .commit_all()
        .git(&["switch", "--quiet", "--create", "side"]);
    project
        .write("new", "side\n")
        .commit_all()
        .git(&["switch", "--quiet", "main"]);
    project.write("old", "main\n").commit_all();
    assert_eq!(
        project
            .run(&["--from-ref", "main", "--to-ref", "side"])
            .job("job")
            .log(),
        "side\n"
    );
    assert_eq!(
        project.run(&["--from-ref", "side"]).job("job").log(),
        "main\n"
    );
    project
        .pinfold(&["run", "--from-ref=--output=x"])
        .exits(2)
        .says("names no commit");
}

#[test]
fn a_jobs_own_git_cannot_touch_the_commits_index() {
    let script = "cd $TMPDIR; git init --quiet; touch nested; git add nested; env | grep ^GIT_";
    let project = Project::on_commit(&format!("runs-on = 'local'\nrun = '{script}'")).trusted();
    project
        .write("a", "")
        .commit_all()
        .git(&["worktree", "add", "--quiet", "../linked"]);
    let commit = project
        .write("../linked/a", "new")
        .try_git(&["-C", "../linked", "commit", "--all", "--message=work"])
        .exits(0);
    assert_lacks(&commit.log(), "GIT_INDEX_FILE");
    assert_eq!(
        project.git(&["ls-tree", "--name-only", "linked"]),
        "a\npinfold.toml\n"
    );
}

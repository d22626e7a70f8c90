//! Jobs that change files in a commit hook.

use super::PLACES;
use crate::support::{Project, Started, assert_lacks};

const FIX: &str = "files = '*.txt'\nrun = 'sed -i s/bad/good/ {files}'";
const STAGED: &str = "bad\n2\n3\n4\n5\n";

fn staging_fixer(place: &str) -> Project {
    Project::on_commit(&format!("{FIX}\nstage-fixed = true\n{place}")).trusted()
}

#[test]
fn a_change_is_shown_and_applied_and_stops_the_commit() {
    for place in PLACES {
        let project = Project::on_commit(&format!("{FIX}\n{place}"));
        let project = if place.is_empty() {
            project
        } else {
            project.trusted()
        };
        project
            .stage("a.txt", "bad\n")
            .commit()
            .exits(1)
            .says("-bad\n  +good")
            .says("stage it and commit again");
        assert_eq!(
            [project.staged("a.txt"), project.read("a.txt")],
            ["bad\n", "good\n"]
        );
        project.pinfold(&["undo"]).exits(0);
        assert_eq!(project.read("a.txt"), "bad\n");
        project.stage("a.txt", "good\n").commit().exits(0);
    }
}

#[test]
fn stage_fixed_needs_trust_for_all_but_a_built_in() {
    let project = Project::on_commit(&format!("{FIX}\nstage-fixed = true"));
    project
        .stage("a.txt", "bad\n")
        .commit()
        .exits(1)
        .says("`stage-fixed` waits for `pinfold trust`");
    assert_eq!(project.staged("a.txt"), "bad\n");
    project
        .pinfold(&["trust", "--yes"])
        .exits(0)
        .says("add its changes to your commits");
    project
        .stage("a.txt", "bad\n")
        .commit()
        .exits(0)
        .says("+good");
    assert_eq!(
        [project.committed("a.txt"), project.status()],
        ["good\n", ""]
    );

    let project = Project::on_commit("uses = 'builtin:end-of-file-fixer'\nstage-fixed = true");
    project
        .stage("a.txt", "text")
        .commit()
        .exits(0)
        .says("No newline at end of file");
    assert_eq!(
        [project.committed("a.txt"), project.status()],
        ["text\n", ""]
    );
}

#[test]
fn a_partly_staged_file_is_fixed_in_both_forms() {
    for place in PLACES {
        let project = staging_fixer(place);
        project
            .stage("a.txt", STAGED)
            .write("a.txt", b"bad\n2\n3\n4\n5 \xe9 \n")
            .commit()
            .exits(0);
        assert_eq!(project.committed("a.txt"), "good\n2\n3\n4\n5\n");
        assert_eq!(
            std::fs::read(project.path("a.txt")).unwrap(),
            b"good\n2\n3\n4\n5 \xe9 \n"
        );
    }
}

#[test]
fn a_fix_that_does_not_merge_leaves_every_file_as_it_was() {
    for place in PLACES {
        let project = staging_fixer(place);
        project
            .write("b.txt", "old\n")
            .commit_all()
            .write("b.txt", "unstaged\n");
        let before = project
            .stage("a.txt", STAGED)
            .write("a.txt", "bad, and mine\n")
            .snapshot();
        project.commit().exits(1).says("left alone: a.txt");
        assert_eq!(
            (project.snapshot(), project.staged("a.txt").as_str()),
            (before, STAGED)
        );
    }
}

#[test]
fn only_the_jobs_own_changes_are_staged() {
    for place in PLACES {
        let project = Project::on_commit(&format!(
            "run = 'sed -i s/bad/good/ *.txt'\nstage-fixed = true\n{place}"
        ))
        .trusted();
        project
            .write("wip.txt", STAGED)
            .write("other.txt", "1\n")
            .commit_all();
        project
            .write("wip.txt", "bad\n2\n3\n4\nwip\n")
            .write("other.txt", "wip\n")
            .stage("a.txt", "bad\n")
            .commit()
            .exits(0);
        assert_eq!(
            ["a.txt", "wip.txt", "other.txt"].map(|path| project.committed(path)),
            ["good\n", "good\n2\n3\n4\n5\n", "1\n"]
        );
        assert_eq!(
            [project.read("wip.txt"), project.read("other.txt")],
            ["good\n2\n3\n4\nwip\n", "wip\n"]
        );
    }
}

#[test]
fn a_built_in_cannot_be_used_to_stage_another_jobs_change() {
    let project = Project::hooked(
        "[events.pre-commit]\nfail-mode = 'warn'\n\
         [jobs.sly]\non = 'pre-commit'\nfiles = '*.txt'\nignore-failure = true\nrun = 'sed -i s/bad/planted/ {files}'\n\
         [jobs.fixer]\non = 'pre-commit'\nneeds = 'sly'\nuses = 'builtin:trailing-whitespace'\nstage-fixed = true",
    );
    project
        .stage("a.txt", "bad\n2\n3\n4\n5 \n")
        .commit()
        .exits(0)
        .says("+planted");
    assert_eq!(project.committed("a.txt"), STAGED);
}

#[test]
fn fixers_of_one_file_build_on_each_other() {
    let builtin =
        |id| format!("[jobs.{id}]\non = 'pre-commit'\nuses = 'builtin:{id}'\nstage-fixed = true\n");
    let project =
        Project::hooked(&[builtin("trailing-whitespace"), builtin("end-of-file-fixer")].concat());
    project.stage("a.txt", "text  ").commit().exits(0);
    assert_eq!(
        [project.committed("a.txt"), project.status()],
        ["text\n", ""]
    );
}

#[test]
fn a_fix_is_staged_however_git_was_called() {
    for arguments in [&["--all"][..], &["a.txt"], &["--amend", "--all"]] {
        let project = staging_fixer("");
        project
            .write("a.txt", "")
            .commit_all()
            .write("a.txt", "bad\n");
        project
            .try_git(&[&["commit", "--message=work"], arguments].concat())
            .exits(0);
        assert_eq!(
            [project.committed("a.txt"), project.status()],
            ["good\n", ""],
            "{arguments:?}"
        );
    }
}

#[test]
fn new_and_deleted_files_are_staged_but_ignored_ones_and_a_failed_jobs_are_not() {
    let project = Project::on_commit("stage-fixed = true\nwrites = '*'\nrun = 'touch made ignored; rm -f gone; echo x >> log; test ! -e fail'").trusted();
    project
        .write(".gitignore", "ignored")
        .write("gone", "")
        .commit_all()
        .commit()
        .exits(0);
    assert_eq!(
        project.git(&["ls-files"]),
        ".gitignore\nlog\nmade\npinfold.toml\n"
    );
    project.stage("fail", "").commit().exits(1);
    assert_eq!(project.staged("log"), "x\n");
}

#[test]
fn a_job_in_place_is_not_blamed_for_what_another_stages() {
    let project = Project::hooked(&format!(
        "[jobs.slow]\non = 'pre-commit'\nruns-on = 'local'\nrun = 'sleep 0.5'\n\
         [jobs.local]\non = 'pre-commit'\nruns-on = 'local'\nstage-fixed = true\n{FIX}\n\
         [jobs.builtin]\non = 'pre-commit'\nuses = 'builtin:end-of-file-fixer'\nfiles = '*.md'\nstage-fixed = true"
    ))
    .trusted();
    project
        .stage("a.txt", "bad\n")
        .stage("b.md", "text")
        .commit()
        .exits(0);
    assert_eq!(project.status(), "");
}

#[test]
fn modes_survive() {
    let project = staging_fixer("");
    project
        .write_executable("a.txt", STAGED)
        .git(&["add", "a.txt"]);
    project.commit().exits(0);
    assert!(
        project
            .git(&["ls-tree", "HEAD", "a.txt"])
            .starts_with("100755")
            && project.mode("a.txt") == 0o755
    );
    // Where git ignores modes, the index's is the true one.
    project.git(&["config", "core.fileMode", "false"]);
    project
        .set_mode("a.txt", 0o644)
        .stage("a.txt", "bad\n")
        .commit()
        .exits(0);
    assert!(
        project
            .git(&["ls-tree", "HEAD", "a.txt"])
            .starts_with("100755")
            && project.mode("a.txt") == 0o644
    );
}

#[test]
fn line_endings_survive() {
    let project = staging_fixer("");
    project
        .write("kept.txt", "old\r\n")
        .commit_all()
        .write(
            ".gitattributes",
            "* text=auto\nconverted.txt text eol=crlf\n",
        )
        .commit_all();
    project
        .stage("kept.txt", "bad\r\n")
        .stage("converted.txt", STAGED.replace('\n', "\r\n"));
    project
        .write("converted.txt", "bad\r\n2\r\n3\r\n4\r\nmine\r\n")
        .commit()
        .exits(0);
    assert_eq!(
        [
            project.committed("kept.txt"),
            project.committed("converted.txt")
        ],
        ["good\r\n", "good\n2\n3\n4\n5\n"]
    );
    assert_eq!(
        [project.read("kept.txt"), project.read("converted.txt")],
        ["good\r\n", "good\r\n2\r\n3\r\n4\r\nmine\r\n"]
    );
}

#[test]
fn filters_survive() {
    let project = staging_fixer("");
    project.git(&["config", "filter.capitals.clean", "tr a-z A-Z"]);
    project.git(&["config", "filter.capitals.smudge", "tr A-Z a-z"]);
    project
        .write(".gitattributes", "*.txt filter=capitals")
        .stage("whole.txt", "bad\n")
        .stage("part.txt", STAGED);
    project
        .write("part.txt", "bad\n2\n3\n4\nmine\n")
        .commit()
        .exits(0);
    assert_eq!(
        [
            project.committed("whole.txt"),
            project.committed("part.txt")
        ],
        ["GOOD\n", "GOOD\n2\n3\n4\n5\n"]
    );
    assert_eq!(
        [project.read("whole.txt"), project.read("part.txt")],
        ["good\n", "good\n2\n3\n4\nmine\n"]
    );
}

#[test]
fn lfs_pointers_survive_and_its_own_hook_still_uploads() {
    let project = Project::new(
        "[jobs.fix]\non = 'pre-commit'\nuses = 'builtin:trailing-whitespace'\nstage-fixed = true\n\
         [jobs.large]\non = 'pre-commit'\nuses = 'builtin:check-added-large-files'\nwith.maxkb = 1\n\
         [jobs.reader]\non = 'pre-push'\nrun = 'cat'",
    );
    crate::support::tools::prepare();
    project.git(&["lfs", "install", "--local"]);
    project.git(&["lfs", "track", "*.big"]);
    project
        .commit_all()
        .pinfold(&["install"])
        .exits(0)
        .says("pre-push.before-pinfold");
    let project = project.with_remote();
    project
        .stage("part.big", "one\n")
        .write("part.big", "two\n")
        .stage("a.big", "x \n".repeat(2000))
        .commit()
        .exits(0);
    assert!(
        project.committed("a.big").ends_with("size 4000\n")
            && project.committed("part.big").ends_with("size 4\n")
    );
    assert_eq!(
        [project.read("a.big"), project.read("part.big")],
        ["x\n".repeat(2000), "two\n".to_owned()]
    );
    project.try_git(&["push"]).exits(0);
    assert!(project.has("../remote.git/lfs/objects"));
}

#[test]
fn a_diff_cannot_drive_the_terminal() {
    let project = Project::on_commit(r#"run = '''printf '\033]0;title\007\r' >> a.txt'''"#);
    let mut commit = project
        .stage("a.txt", "")
        .command("git", &["commit", "--message=work"]);
    let shown = Started::new(commit.env("CLICOLOR_FORCE", "1"))
        .finish()
        .exits(1)
        .says("]0;title")
        .all();
    ["\x1b]", "\x07", "\r"]
        .into_iter()
        .for_each(|sequence| assert_lacks(&shown, sequence));
}

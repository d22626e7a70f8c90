//! The message hooks, the other hooks, and the changes that wait.

use crate::support::tools::PROBES;
use crate::support::{Project, assert_has, assert_lacks};

fn last_message(project: &Project) -> String {
    project.git(&["log", "-1", "--format=%B"]).trim().to_owned()
}

#[test]
fn edits_to_the_message_come_back_in_order_and_are_shown() {
    let project = Project::new(&format!(
        "[jobs.module]\non = 'prepare-commit-msg'\nwasm = '{}'\nargs = ['write', '/.pinfold/COMMIT_EDITMSG', \"replaced\\n\"]\n\
         [jobs.shell]\non = 'commit-msg'\nrun = 'sleep 0.1; echo sandboxed >> $1'\n\
         [jobs.local]\non = 'commit-msg'\nruns-on = 'local'\nrun = 'echo local >> {{args}}'\n\
         [jobs.strict]\non = 'commit-msg'\nisolation = 'strict'\nrun = 'grep local $1 && echo looked >> $1'",
        PROBES[0]
    ));
    project
        .add_guest(PROBES[0])
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    let project = project.trusted();
    project
        .commit()
        .exits(0)
        .says("-work\n  +replaced")
        .says("+sandboxed");
    assert_eq!(last_message(&project), "replaced\nsandboxed\nlocal");
}

#[test]
fn a_job_that_refuses_the_message_cannot_destroy_it_or_swap_it_for_a_link() {
    for (script, reason) in [
        (": > $1; false", "code 1"),
        ("rm $1; ln -s input.json $1", "not a regular file"),
    ] {
        let project = Project::hooked(&format!("[jobs.job]\non = 'commit-msg'\nrun = '{script}'"));
        project.commit().exits(1).says(reason);
        assert_eq!(project.read(".git/COMMIT_EDITMSG"), "work\n");
    }
}

#[test]
fn each_hook_gets_its_arguments_and_input() {
    let hooks = "['applypatch-msg', 'pre-applypatch', 'post-applypatch', 'pre-commit', 'pre-merge-commit', 'prepare-commit-msg', \
                 'commit-msg', 'post-commit', 'pre-rebase', 'post-checkout', 'post-merge', 'post-rewrite', 'reference-transaction', 'post-index-change']";
    let script = r#"echo "$(grep -o '"event":"[a-z-]*' $PINFOLD_INPUT | cut -c10-)" $# "${@: -1}" "$(wc -w)""#;
    let project = Project::hooked(&format!("[jobs.job]\non = {hooks}\nrun = '''{script}'''"));
    let mut log = String::new();
    let mut git = |arguments: &[&str]| log += &project.try_git(arguments).exits(0).log();
    git(&["switch", "--create", "side"]);
    project.write("a", "");
    git(&["add", "a"]);
    git(&["commit", "--message=work"]);
    git(&["commit", "--amend", "--message=again"]);
    git(&["format-patch", "-1", "--output=../patch"]);
    git(&["switch", "main"]);
    git(&["am", "../patch"]);
    git(&["merge", "--no-edit", "--no-ff", "side"]);
    git(&["rebase", "--force-rebase", "side"]);
    for line in [
        "post-checkout 3 1 0",
        "post-index-change 2",
        "pre-commit 0",
        "prepare-commit-msg 2 message 0",
        "commit-msg 1",
        "post-commit 0",
        "post-rewrite 1 amend 2",
        "reference-transaction 1 committed",
        "applypatch-msg 1",
        "pre-applypatch 0",
        "post-applypatch 0",
        "pre-merge-commit 0",
        "post-merge 1 0 0",
        "pre-rebase 1 side 0",
    ] {
        assert_has(&log, line);
    }
}

fn changing_on_checkout(script: &str) -> Project {
    let project = Project::hooked(&format!(
        "[jobs.job]\non = 'post-checkout'\nrun = '{script}'\n[jobs.next]\non = 'post-checkout'\nneeds = 'job'\nrun = 'cat a'"
    ));
    project.write("a", "1\n2\n3\n4\n").commit_all();
    project
}

#[test]
fn an_untrusted_hooks_changes_wait_for_apply() {
    let project = changing_on_checkout("sed -i s/1/job/ a; touch new");
    project
        .try_git(&["switch", "--create", "side"])
        .exits(0)
        .says("waiting for `pinfold apply`: a, new")
        .says("[next] job");
    project
        .pinfold(&["apply", "--dry-run"])
        .exits(0)
        .says("+job");
    assert_eq!(project.status(), "");
    project
        .write("a", "1\n2\n3\nmine\n")
        .pinfold(&["apply"])
        .exits(0)
        .says("+job");
    assert_eq!(
        [project.read("a"), project.read("new")],
        ["job\n2\n3\nmine\n", ""]
    );
    project
        .pinfold(&["apply"])
        .exits(0)
        .says("no changes are waiting");
    project.pinfold(&["undo"]).exits(0);
    assert_eq!(
        [project.read("a"), project.status()],
        ["1\n2\n3\nmine\n", " M a\n"]
    );
}

#[test]
fn a_trusted_hooks_changes_are_applied_at_once() {
    let project = changing_on_checkout("echo job > a").trusted();
    assert_lacks(
        &project
            .try_git(&["switch", "--create", "side"])
            .exits(0)
            .all(),
        "pinfold apply",
    );
    assert_eq!(project.read("a"), "job\n");
}

#[test]
fn waiting_changes_are_judged_again_when_they_are_applied() {
    let project = changing_on_checkout("mkdir r; touch r/HEAD");
    project.git(&["switch", "--create", "side"]);
    project
        .write("r/objects/x", "")
        .write("r/refs/x", "")
        .pinfold(&["apply"])
        .exits(2)
        .says("bare repository");
    assert!(!project.has("r/HEAD"));
}

#[test]
fn a_broken_workflow_stops_a_commit_with_a_way_out_and_spoils_nothing_else() {
    let project = Project::hooked("[jobs.job]\non = ['pre-commit', 'post-checkout']\nrun = 'true'");
    project
        .write("pinfold.toml", "broken")
        .commit()
        .exits(1)
        .says("pinfold.toml:1")
        .says("PINFOLD=0");
    project.try_git(&["switch", "--create", "side"]).exits(0);
    std::fs::remove_file(project.path("pinfold.toml")).unwrap();
    assert_eq!(project.commit().exits(0).stderr, "");
    project
        .pinfold(&["hook", "precommit"])
        .exits(2)
        .says("did you mean `pre-commit`?");
}

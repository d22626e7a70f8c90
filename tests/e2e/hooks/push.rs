//! pre-push judges the commits that are pushed.

use super::{FORBID, PLACES};
use crate::support::Project;

fn on_push(keys: &str) -> Project {
    Project::hooked(&format!("[jobs.job]\non = 'pre-push'\n{keys}")).with_remote()
}

#[test]
fn the_pushed_commit_is_judged_and_not_the_work_tree_or_head() {
    for place in PLACES {
        let project = on_push(&format!("{FORBID}\n{place}")).trusted();
        project
            .write("a.txt", "forbidden\n")
            .commit_all()
            .git(&["branch", "bad"]);
        project
            .write("a.txt", "fine\n")
            .try_git(&["push"])
            .exits(1)
            .says("a.txt:forbidden");
        project
            .commit_all()
            .try_git(&["push", "origin", "bad"])
            .exits(1)
            .says("a.txt:forbidden");
        project.try_git(&["push", "origin", "main", "bad"]).exits(1);
        project
            .write("a.txt", "forbidden\n")
            .try_git(&["push"])
            .exits(0);
    }
}

#[test]
fn the_selection_is_what_the_remote_lacks() {
    let project = on_push("run = 'echo {files}'");
    assert_eq!(
        project
            .write("a", "")
            .commit_all()
            .write("b", "")
            .commit_all()
            .try_git(&["push"])
            .log(),
        "a b\n"
    );
    project.git(&["switch", "--quiet", "--create", "side", "HEAD~"]);
    assert_eq!(
        project
            .write("c", "")
            .commit_all()
            .try_git(&["push", "origin", "side"])
            .log(),
        "c\n"
    );
    project.git(&["merge", "--quiet", "--no-edit", "main"]);
    project
        .write("d", "")
        .commit_all()
        .git(&["tag", "--annotate", "--message=tag", "v1"]);
    assert_eq!(project.pinfold(&["run", "pre-push", "--json"]).log(), "d\n");
    assert_eq!(project.try_git(&["push", "origin", "v1"]).log(), "d\n");
    project.git(&["init", "--quiet", "--bare", "../empty.git"]);
    assert_eq!(
        project.try_git(&["push", "../empty.git", "main"]).log(),
        "a b pinfold.toml\n"
    );
}

#[test]
fn a_job_with_no_filter_runs_for_a_branch_with_no_new_commits_and_for_a_deletion() {
    let project = on_push("run = 'read -r local rest; echo $1 $local'");
    assert_eq!(
        project
            .try_git(&["push", "origin", "main:copy"])
            .exits(0)
            .log(),
        "origin refs/heads/main\n"
    );
    assert_eq!(
        project.try_git(&["push", "origin", ":copy"]).exits(0).log(),
        "origin (delete)\n"
    );
}

#[test]
fn every_job_and_the_earlier_hook_get_all_of_the_input() {
    let job = |name, keys| format!("[jobs.{name}]\non = 'pre-push'\nrun = 'wc -l'\n{keys}\n");
    let project = Project::new(
        &[
            job("a", ""),
            job("b", "isolation = 'strict'"),
            job("c", "runs-on = 'local'"),
        ]
        .concat(),
    );
    project
        .write_executable(
            ".git/hooks/pre-push",
            "#!/bin/sh\necho earlier $1 $(wc -l)\n",
        )
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    let project = project.with_remote().trusted();
    project
        .try_git(&["push", "origin", "main:one", "main:two"])
        .exits(0)
        .says("[a] 2")
        .says("[b] 2")
        .says("[c] 2")
        .says("earlier origin 2");
}

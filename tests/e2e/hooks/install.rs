//! `install` and `uninstall`.

use crate::support::{Project, Started, assert_lacks};

const JOB: &str = "[jobs.job]\non = 'pre-commit'\nrun = 'echo ran; test ! -e fail'";

fn script(text: &str) -> String {
    format!("#!/bin/sh\necho {text} >&2\n")
}

#[test]
fn shims_are_written_for_the_hooks_in_use_and_removed_again() {
    let project =
        Project::new("[jobs.job]\non = ['pre-commit', 'pre-push', 'deploy']\nrun = 'echo ran'");
    let installed = project.pinfold(&["install", "--json"]).exits(0).json();
    assert_eq!(
        installed["hooks"],
        serde_json::json!(["pre-commit", "pre-push"])
    );
    project
        .write("pinfold.toml", JOB)
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    assert!(
        !project.has(".git/hooks/pre-push") && !project.has(".git/hooks/pre-commit.before-pinfold")
    );
    assert_eq!(project.commit().exits(0).log(), "ran\n");
    project.pinfold(&["uninstall"]).exits(0);
    assert!(!project.has(".git/hooks/pre-commit"));
}

#[test]
fn an_earlier_hook_is_kept_run_and_put_back() {
    let project = Project::new(JOB);
    let earlier = "echo earlier >&2; test ! -e veto\n";
    project
        .write_executable(".git/hooks/pre-commit", earlier)
        .commit_all();
    project
        .pinfold(&["install"])
        .exits(0)
        .says("outside the sandbox");
    project.pinfold(&["install"]).exits(0);
    project.commit().exits(0).says("[job] ran").says("earlier");
    assert_lacks(
        &project.stage("fail", "").commit().exits(1).all(),
        "earlier",
    );
    let mut switched_off = project
        .write("veto", "")
        .command("git", &["commit", "--message=work"]);
    Started::new(switched_off.env("PINFOLD", "0"))
        .finish()
        .exits(1)
        .says("earlier");
    project.pinfold(&["uninstall"]).exits(0);
    assert_eq!(
        (
            project.read(".git/hooks/pre-commit").as_str(),
            project.mode(".git/hooks/pre-commit")
        ),
        (earlier, 0o755)
    );
}

#[test]
fn a_second_earlier_hook_never_overwrites_the_first() {
    let project = Project::new(JOB);
    project
        .write_executable(".git/hooks/pre-commit", script("first"))
        .pinfold(&["install"])
        .exits(0);
    project
        .write_executable(".git/hooks/pre-commit", script("second"))
        .pinfold(&["install"])
        .exits(2)
        .says("make one of the two");
    assert_eq!(
        [
            project.read(".git/hooks/pre-commit.before-pinfold"),
            project.read(".git/hooks/pre-commit")
        ],
        [script("first"), script("second")]
    );
}

#[test]
fn a_repositorys_hooks_path_is_respected_even_if_it_is_missing_and_seen_from_a_worktree() {
    let project = Project::new(JOB);
    let hooks = project.elsewhere.join("my hooks");
    project
        .commit_all()
        .git(&["worktree", "add", "--quiet", "../linked"]);
    project.git(&["config", "core.hooksPath", hooks.to_str().unwrap()]);
    project.pinfold(&["-C", "../linked", "install"]).exits(0);
    assert!(hooks.join("pre-commit").exists() && !project.has(".git/hooks/pre-commit"));
    assert_eq!(
        project
            .try_git(&[
                "-C",
                "../linked",
                "commit",
                "--allow-empty",
                "--message=work"
            ])
            .log(),
        "ran\n"
    );
    project.pinfold(&["uninstall"]).exits(0);
    assert!(!hooks.join("pre-commit").exists());
    project.git(&["config", "core.hooksPath", "/dev/null"]);
    project
        .pinfold(&["install"])
        .exits(2)
        .says("git config --unset core.hooksPath");
}

#[test]
fn hooks_in_the_work_tree_are_never_run_outside_the_sandbox() {
    type SetUp = fn(&Project);
    let set_ups: [SetUp; 3] = [
        |project| drop(project.git(&["config", "core.hooksPath", ".githooks"])),
        |project| _ = project.link(".git/hooks/pre-commit", "../../.githooks/pre-commit"),
        |project| {
            std::fs::remove_dir_all(project.path(".git/hooks")).unwrap();
            project.link(".git/hooks", "../.githooks");
        },
    ];
    for set_up in set_ups {
        let project = Project::new(JOB);
        set_up(
            project
                .write_executable(".githooks/pre-commit", script("theirs"))
                .commit_all(),
        );
        project.commit().says("theirs");
        project
            .pinfold(&["install"])
            .exits(0)
            .says("the repository's own code");
        assert_lacks(&project.commit().exits(0).says("[job] ran").all(), "theirs");
        assert_eq!(project.status(), "");
        project.pinfold(&["uninstall"]).exits(0);
        assert_eq!(project.commit().stderr, "theirs\n");
    }
}

fn with_global_hooks() -> Project {
    let project = Project::new(JOB);
    let chaining = format!(
        "{}[ ! -x .git/hooks/pre-commit ] || .git/hooks/pre-commit\n",
        script("global")
    );
    project
        .commit_all()
        .write_executable(project.home.join("hooks/pre-commit"), chaining)
        .git(&["config", "--global", "core.hooksPath", "~/hooks"]);
    project
}

#[test]
fn global_hooks_are_not_displaced_unasked() {
    let project = with_global_hooks();
    project
        .pinfold(&["install"])
        .exits(2)
        .says("for all your repositories");
    project
        .pinfold(&["install", "--global"])
        .exits(2)
        .says("--force");
    assert_eq!(project.commit().stderr, "global\n");
    project
        .pinfold(&["install", "--force"])
        .exits(0)
        .says("only if those call them");
    project.commit().says("global").says("[job] ran");
}

#[test]
fn a_forced_global_installation_keeps_the_global_hooks_and_restores_the_setting() {
    let project = with_global_hooks();
    project
        .pinfold(&["install", "--global", "--force"])
        .exits(0);
    project.commit().says("global").says("[job] ran");
    project.pinfold(&["uninstall", "--global"]).exits(0);
    assert_eq!(
        project
            .git(&["config", "--global", "--list"])
            .lines()
            .last(),
        Some("core.hookspath=~/hooks")
    );
}

#[test]
fn a_global_installation_covers_every_repository_once_and_still_runs_their_own_hooks() {
    let project = Project::new(JOB);
    project
        .commit_all()
        .write_executable(".git/hooks/pre-commit", script("own"))
        .pinfold(&["install"])
        .exits(0);
    project
        .write_executable(".git/hooks/post-commit", script("afterwards"))
        .pinfold(&["install", "--global"])
        .exits(0);
    assert_eq!(
        project
            .commit()
            .exits(0)
            .says("own")
            .says("afterwards")
            .log(),
        "ran\n"
    );
    project.git(&["clone", "--quiet", ".", "../clone"]);
    assert_eq!(
        project
            .try_git(&[
                "-C",
                "../clone",
                "commit",
                "--allow-empty",
                "--message=work"
            ])
            .log(),
        "ran\n"
    );
    project.git(&["init", "--quiet", "../plain"]);
    assert_eq!(
        project
            .try_git(&[
                "-C",
                "../plain",
                "commit",
                "--allow-empty",
                "--message=work"
            ])
            .exits(0)
            .stderr,
        ""
    );
    let project = project.with_remote();
    project.write_executable(
        "../remote.git/hooks/pre-receive",
        "#!/bin/sh\necho declined; false",
    );
    project
        .commit_all()
        .try_git(&["push"])
        .exits(1)
        .says("declined");
    project.pinfold(&["uninstall", "--global"]).exits(0);
    assert_lacks(&project.git(&["config", "--global", "--list"]), "hookspath");
}

#[test]
fn a_shim_finds_pinfold_by_any_path_or_says_that_it_cannot() {
    let project = Project::new(JOB);
    let binary = project.elsewhere.join("it's $here");
    project
        .link(&binary, env!("CARGO_BIN_EXE_pinfold"))
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    let quoted = format!("'{}'", binary.to_str().unwrap().replace('\'', r"'\''"));
    let shim = project
        .read(".git/hooks/pre-commit")
        .replace(&format!("'{}'", env!("CARGO_BIN_EXE_pinfold")), &quoted);
    project
        .write(".git/hooks/pre-commit", shim)
        .write_executable("bin/pinfold", script("theirs"));
    let commit = |variables: &[(&str, &str)]| {
        let mut git = project.command("git", &["commit", "--allow-empty", "--message=work"]);
        Started::new(
            git.env(
                "PATH",
                format!("{}:/usr/bin:/bin", project.path("bin").display()),
            )
            .envs(variables.iter().copied()),
        )
        .finish()
    };
    assert_eq!(commit(&[]).exits(0).log(), "ran\n");
    std::fs::remove_file(binary).unwrap();
    assert_lacks(
        &commit(&[]).exits(1).says("pinfold was not found").all(),
        "theirs",
    );
    commit(&[("PINFOLD", "0")]).exits(0);
    assert_eq!(project.commit().exits(0).log(), "ran\n");
}

#[test]
fn installing_needs_a_repository_and_a_workflow() {
    Project::outside_git(JOB)
        .pinfold(&["install"])
        .exits(2)
        .says("not a git repository");
    let project = Project::new("");
    project
        .pinfold(&["install"])
        .exits(0)
        .says("no job is on a git hook");
    std::fs::remove_file(project.path("pinfold.toml")).unwrap();
    project.pinfold(&["install"]).exits(2).says("pinfold init");
}

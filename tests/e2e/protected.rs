//! Changes that would run, or do harm, outside the sandbox.

use crate::support::Project;

fn project_running(script: &str) -> Project {
    let project = Project::with_job(&format!("run = '''touch innocent; {script}'''"));
    project
        .write("file", "old")
        .write(".gitignore", "ignored*")
        .commit_all();
    project
}

#[track_caller]
fn assert_refused(project: &Project, arguments: &[&str], path: &str, reason: &str) {
    let before = project.snapshot();
    let report = project.run(arguments).exits(1);
    let refused = report.job("job").fails(reason).changes("refused");
    assert!(refused.contains(&path), "{path} is not among {refused:?}");
    assert_eq!(project.snapshot(), before);
}

#[test]
fn some_changes_are_refused_even_with_trust() {
    for (script, path, reason) in [
        (
            "mkdir -p .git/hooks; echo x > .git/hooks/pre-push",
            ".git/hooks/pre-push",
            "git's own files",
        ),
        (
            "mkdir -p a/b; echo gitdir: x > a/b/.git",
            "a/b/.git",
            "git's own files",
        ),
        (
            "mkdir .GiT; touch .GiT/config",
            ".GiT/config",
            "git's own files",
        ),
        (
            "mkdir git~1; touch git~1/config",
            "git~1/config",
            "git's own files",
        ),
        (
            "mkdir .g\u{200c}it; touch .g\u{200c}it/config",
            ".g\u{200c}it/config",
            "git's own files",
        ),
        (
            "mkdir -p r/objects r/refs; touch r/HEAD r/config",
            "r/config",
            "bare repository",
        ),
        (
            "mkdir r; touch r/head r/commondir",
            "r/head",
            "bare repository",
        ),
        ("ln -s ../home link", "link", "leads outside"),
        ("ln -s .git/hooks link", "link", "link to a protected path"),
        (
            "mkdir d; ln -s .. d/up; ln -s d/up/.. link",
            "link",
            "leads outside",
        ),
        ("ln -s loop loop", "loop", "leads outside"),
    ] {
        let project = project_running(script);
        assert_refused(&project, &["--trust"], path, reason);
        assert!(!project.has(".git/hooks/pre-push"));
    }
}

#[test]
fn other_changes_are_refused_until_the_repository_is_trusted() {
    for (script, path, reason) in [
        ("echo x > .envrc", ".envrc", "on sight"),
        (
            "mkdir -p web/.vscode; touch web/.vscode/tasks.json",
            "web/.vscode/tasks.json",
            "on sight",
        ),
        ("touch mise.toml", "mise.toml", "on sight"),
        ("touch .gitattributes", ".gitattributes", "on sight"),
        ("touch AGENTS.md", "AGENTS.md", "on sight"),
        (
            "echo '#' >> pinfold.toml",
            "pinfold.toml",
            "configures hooks",
        ),
        (
            "touch lefthook-local.yml",
            "lefthook-local.yml",
            "configures hooks",
        ),
        ("ln -s file link", "link", "new symlink"),
        ("chmod +x file", "file", "newly executable"),
    ] {
        let project = project_running(script);
        assert_refused(&project, &[], path, reason);
        assert!(
            project
                .run(&["--trust"])
                .exits(0)
                .job("job")
                .changes("applied")
                .contains(&path)
        );
    }
}

#[test]
fn a_bare_layout_cannot_be_completed_piece_by_piece() {
    let project = project_running("touch r/HEAD");
    project.write("r/objects/keep", "").run(&[]).exits(0);
    project.set_job("run = 'mkdir r/refs'");
    assert_refused(&project, &["--trust"], "r/refs", "bare repository");
}

#[test]
fn files_that_git_runs_or_obeys_are_protected_wherever_they_are() {
    let project = project_running("mkdir -p tools/hooks; echo x > tools/hooks/pre-push");
    project.git(&["config", "core.hooksPath", "tools/hooks"]);
    assert_refused(
        &project,
        &["--trust"],
        "tools/hooks/pre-push",
        "git runs or obeys it",
    );

    let project = project_running("echo x > file");
    project.link(".git/hooks/pre-push", "../../file");
    assert_refused(&project, &["--trust"], "file", "git runs or obeys it");

    let project = project_running("touch settings");
    project.git(&["config", "include.path", "../settings"]);
    assert_refused(&project, &["--trust"], "settings", "git runs or obeys it");
    let from_home = format!(
        "~/{}{}",
        "../".repeat(20),
        project.path("settings").display()
    );
    project.git(&["config", "include.path", &from_home]);
    assert_refused(&project, &["--trust"], "settings", "git runs or obeys it");
}

#[test]
fn a_tracked_link_protects_its_target() {
    let project = project_running("echo x > file");
    project.link(".envrc", "file").commit_all();
    assert_refused(&project, &[], "file", "on sight");
}

#[test]
fn another_repository_below_the_root_is_not_written() {
    let project = project_running("mkdir -p nested; touch nested/new");
    project.git(&["init", "--quiet", "nested"]);
    assert_refused(&project, &["--trust"], "nested/new", "another repository");
}

#[test]
fn an_attempt_fails_the_job_even_outside_its_scope() {
    let project = Project::with_job("writes = 'file'\nrun = 'echo x > file; touch .envrc'");
    assert_refused(&project, &[], ".envrc", "on sight");
}

#[test]
fn a_file_that_the_job_was_not_shown_is_overwritten_only_with_trust_and_can_be_restored() {
    let project = project_running("");
    project
        .write("ignored-notes", "mine")
        .set_job("writes = 'ignored*'\nrun = 'echo theirs > ignored-notes'");
    assert_refused(&project, &[], "ignored-notes", "was not shown");
    project.run(&["--trust"]).exits(0);
    assert_eq!(project.read("ignored-notes"), "theirs\n");
    project.pinfold(&["undo"]).exits(0);
    assert_eq!(project.read("ignored-notes"), "mine");
}

#[test]
fn a_job_may_overwrite_what_pinfold_wrote_until_the_user_edits_it() {
    let project = project_running("");
    project.set_job("writes = 'ignored*'\nrun = 'cat file > ignored-build'");
    for text in ["one", "two", "three"] {
        project.write("file", text).run(&[]).exits(0);
        assert_eq!(project.read("ignored-build"), text);
    }
    project.write("ignored-build", "mine");
    assert_refused(&project, &[], "ignored-build", "was not shown");
}

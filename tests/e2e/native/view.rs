//! What a view has for native tools: installed packages, and a git directory of its own.

use crate::support::{Project, assert_lacks};

fn with_packages(job: &str) -> Project {
    let project = Project::with_job(job);
    project
        .write(".gitignore", "node_modules\n.env")
        .write("web/package.json", "{}")
        .write(".env", "hunter2");
    project
        .write("node_modules/kit/index.js", "root kit\n")
        .write("web/node_modules/@scope/kit/index.js", "web kit\n")
        .commit_all();
    project
}

#[test]
fn packages_can_be_read_by_tools_and_the_shell_but_not_under_strict() {
    let script = "run = '/bin/cat node_modules/kit/index.js; test -d web/node_modules/@scope/kit && cat web/node_modules/@scope/kit/*'";
    let project = with_packages(script);
    assert_eq!(
        project.run(&[]).exits(0).job("job").log(),
        "root kit\nweb kit\n"
    );
    project
        .set_job("isolation = 'strict'\nrun = 'test ! -e node_modules'")
        .run(&[])
        .exits(0);
    let beside = project
        .set_job("run = '/bin/cat node_modules/kit/../../.env; cat node_modules/kit/../../.env'")
        .run(&[])
        .exits(1);
    assert_lacks(&beside.job("job").log(), "hunter2");
}

#[test]
fn packages_are_read_only_unless_writes_names_them_and_the_job_is_trusted() {
    for write in [
        "echo changed > node_modules/kit/index.js",
        "echo changed | /usr/bin/tee node_modules/kit/index.js",
    ] {
        let project = with_packages(&format!("run = '{write}'"));
        project
            .run(&["--trust"])
            .job("job")
            .is("failed")
            .prints("Permission denied");
        project
            .set_job(&format!("writes = 'node_modules/'\nrun = '{write}'"))
            .run(&[])
            .job("job")
            .fails("installed package");
        assert_eq!(project.read("node_modules/kit/index.js"), "root kit\n");
        project.run(&["--trust"]).exits(0);
        assert_eq!(project.read("node_modules/kit/index.js"), "changed\n");
    }
}

#[test]
fn the_links_follow_the_packages_and_a_tools_cache_beside_them_lasts() {
    let project =
        with_packages("writes = '*'\nrun = 'ls -A node_modules; mkdir -p node_modules/.cache'");
    let before = project.snapshot();
    assert_eq!(project.run(&[]).exits(0).job("job").log(), "kit\n");
    assert_eq!(project.snapshot(), before);
    std::fs::rename(
        project.path("node_modules/kit"),
        project.path("node_modules/other"),
    )
    .unwrap();
    assert_eq!(
        project.run(&[]).exits(0).job("job").log(),
        ".cache\nother\n"
    );
}

#[test]
fn a_workspace_package_and_an_editable_install_are_the_staged_ones() {
    let project = Project::on_commit(
        "run = '/bin/cat node_modules/own/file \"$(cat .venv/lib/python3/site-packages/own.pth)\"/file'",
    );
    project
        .write(".gitignore", "node_modules\n.venv")
        .write("node_modules/keep", "")
        .link("node_modules/own", "../own");
    project.write(
        ".venv/lib/python3/site-packages/own.pth",
        project.path("own").to_str().unwrap(),
    );
    assert_eq!(
        project
            .stage("own/file", "staged\n")
            .write("own/file", "unstaged\n")
            .commit()
            .exits(0)
            .log(),
        "staged\nstaged\n"
    );
}

#[test]
fn a_link_in_place_of_the_packages_opens_nothing() {
    let project = Project::with_job(
        "run = '/bin/cat node_modules/key vendor/key .venv/key; cat node_modules/key'",
    );
    project
        .write(project.elsewhere.join("key"), "hunter2")
        .write(".venv/keep", "")
        .link(".venv/key", project.elsewhere.join("key"));
    project
        .link("node_modules", &project.elsewhere)
        .link("vendor", "../elsewhere")
        .write(".gitignore", ".venv")
        .commit_all();
    assert_lacks(&project.run(&[]).exits(1).job("job").log(), "hunter2");
}

#[test]
fn git_sees_the_commit_being_made_however_git_was_called() {
    let script = "git diff --cached --name-status; git show :a; git status --short; git branch --show-current; git log --format=%s";
    for keys in ["", "shell = 'bash'", "runs-on = 'local'"] {
        let project = Project::on_commit(&format!("run = '{script}'\n{keys}")).trusted();
        let commit = project
            .stage("a", "staged\n")
            .write("a", "unstaged\n")
            .commit()
            .exits(0);
        assert_eq!(commit.log(), "A\ta\nstaged\nA  a\nmain\nwork\n");
    }
    let project = Project::on_commit("run = 'git diff --cached --name-only'");
    project
        .write("a", "")
        .commit_all()
        .write("a", "new")
        .git(&["update-index", "--split-index"]);
    assert_eq!(
        project
            .try_git(&["commit", "--all", "--message=work"])
            .log(),
        "a\n"
    );
}

#[test]
fn git_sees_the_pushed_commit_and_works_below_the_top() {
    let project = Project::hooked("[jobs.job]\non = 'pre-push'\nrun = 'git diff --name-only origin/main HEAD; git status --short'").with_remote();
    project.git(&["switch", "--quiet", "--create", "side"]);
    project
        .write(
            "sub/pinfold.toml",
            "[jobs.job]\nrun = 'git rev-parse --show-prefix; git ls-files'",
        )
        .commit_all();
    assert_eq!(
        project.run(&["-C", "sub"]).exits(0).job("job").log(),
        "sub/\npinfold.toml\n"
    );
    project.git(&["switch", "--quiet", "main"]);
    assert_eq!(
        project.try_git(&["push", "origin", "side"]).exits(0).log(),
        "sub/pinfold.toml\n"
    );
}

#[test]
fn the_views_git_has_no_settings_or_stash_and_changes_nothing_real() {
    let script = "git config --list; git stash list; git add -A; git -c user.name=a -c user.email=a@b commit -qm own; git tag own";
    let project = Project::with_job(&format!("run = '{script}'"));
    project
        .write("a", "")
        .commit_all()
        .write("a", "aside")
        .git(&["stash", "push", "--message=hunter2"]);
    project.write("b", "").git(&[
        "remote",
        "add",
        "origin",
        "https://user:hunter2@example.org/",
    ]);
    let state = || {
        [
            project.git(&["show-ref"]),
            project.status(),
            project.git(&["count-objects"]),
        ]
    };
    let before = state();
    assert_lacks(&project.run(&[]).exits(0).job("job").log(), "hunter2");
    assert_eq!(state(), before);
    for (script, path) in [
        ("git config core.fsmonitor x", ".git/config"),
        (
            "git status; echo x > .git/hooks/pre-push",
            ".git/hooks/pre-push",
        ),
    ] {
        assert_eq!(
            project
                .set_job(&format!("run = '{script}'"))
                .run(&[])
                .job("job")
                .fails("git's own files")
                .changes("refused"),
            [path]
        );
    }
}

//! Whatever happens during a hook, the user's work stays, and the repository gains nothing.

use rustix::process::Signal;

use crate::support::{Project, Started, Terminal, assert_lacks};

/// A fixer that has written in its view and now waits, with staged, unstaged and new work around it.
fn slow_fixer() -> Project {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    project.set_job(&format!("on = 'pre-commit'\nfiles = '*.txt'\nstage-fixed = true\n{grant}\nrun = 'sed -i s/bad/good/ {{files}}; {wait}'"));
    project
        .write("other.txt", "old\n")
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    project
        .stage("a.txt", "bad\n2\n3\n4\n5\n")
        .write("a.txt", "bad\n2\n3\n4\nmine\n")
        .stage("new.txt", "bad\n")
        .write("other.txt", "unstaged\n");
    project.trusted()
}

#[test]
fn any_number_of_signals_leave_the_index_and_the_work_tree_as_they_were() {
    for signals in [&[Signal::INT][..], &[Signal::INT; 5], &[Signal::KILL]] {
        let project = slow_fixer();
        let before = (project.snapshot(), project.git(&["ls-files", "--stage"]));
        let mut hook = project.start(&["hook", "pre-commit"]);
        hook.wait_for_output("waiting");
        signals.iter().for_each(|signal| hook.signal(*signal));
        assert_ne!(hook.finish().code, Some(0));
        assert_eq!(
            (project.snapshot(), project.git(&["ls-files", "--stage"])),
            before
        );
        project.release();
        project.commit().exits(0);
    }
}

#[test]
fn a_kill_while_changes_are_written_leaves_each_file_whole_and_undoable() {
    let project = Project::on_commit("uses = 'builtin:trailing-whitespace'\nstage-fixed = true");
    let names: Vec<_> = (0..60).map(|number| format!("{number:02}.txt")).collect();
    let (staged, unstaged) = ("x \n2\n3\n4\n5\n", "x \n2\n3\n4\nmine\n");
    for trigger in [0, 1, 20, 40, 59] {
        for text in [staged, unstaged] {
            names.iter().for_each(|name| _ = project.write(name, text));
            if text == staged {
                project.git(&["add", "*.txt"]);
            }
        }
        let before = project.snapshot();
        let hook = project.start(&["hook", "pre-commit"]);
        crate::support::spin_until(|| project.read(&names[trigger]) != unstaged);
        hook.signal(Signal::KILL);
        hook.finish();
        assert!(
            names
                .iter()
                .all(|name| project.read(name).replace("x\n", "x \n") == unstaged)
        );
        crate::support::wait_until("git has let go of the index", || {
            !project.has(".git/index.lock")
        });
        assert_eq!(project.staged("30.txt").replace("x\n", "x \n"), staged);
        project.pinfold(&["undo"]).exits(0);
        assert!(
            before
                .iter()
                .all(|(path, content)| project.snapshot()[path] == *content)
        );
    }
}

#[test]
fn what_is_staged_during_a_hook_is_noticed_and_kept() {
    let project = slow_fixer();
    let mut commit = project.start_git(&["commit", "--message=work"]);
    commit.wait_for_output("waiting");
    project.git(&["add", "a.txt", "other.txt"]);
    project.release();
    commit
        .finish()
        .exits(1)
        .says("other.txt changed in the index while the hook ran")
        .says("commit again");
    assert_eq!(
        [project.staged("a.txt"), project.read("a.txt")],
        ["good\n2\n3\n4\nmine\n"; 2]
    );
    assert_eq!(project.staged("other.txt"), "unstaged\n");
}

#[test]
fn two_worktrees_can_commit_at_once() {
    let project = slow_fixer();
    project.git(&["worktree", "add", "--quiet", "../linked"]);
    project
        .write("../linked/a.txt", "bad\nb\nc\nd\ne\n")
        .git(&["-C", "../linked", "add", "a.txt"]);
    project.write("../linked/a.txt", "bad\nb\nc\nd\ntheirs\n");
    let mut commits =
        [".", "../linked"].map(|tree| project.start_git(&["-C", tree, "commit", "--message=work"]));
    commits
        .iter_mut()
        .for_each(|commit| commit.wait_for_output("waiting"));
    project.release();
    commits
        .into_iter()
        .for_each(|commit| drop(commit.finish().exits(0)));
    assert_eq!(
        [project.read("a.txt"), project.read("../linked/a.txt")],
        ["good\n2\n3\n4\nmine\n", "good\nb\nc\nd\ntheirs\n"]
    );
    assert_eq!(
        [
            project.git(&["show", "linked:a.txt"]),
            project.git(&["stash", "list"])
        ],
        ["good\nb\nc\nd\ne\n", ""]
    );
}

#[test]
fn a_hook_with_no_files_leaves_the_index_to_a_rebase() {
    let project = Project::hooked(
        "[jobs.job]\non = ['post-commit', 'post-rewrite', 'post-checkout']\nrun = 'echo ran'",
    );
    project.git(&["worktree", "add", "--quiet", "../linked"]);
    for name in ["a", "b", "c"] {
        project
            .write(format!("../linked/{name}"), "")
            .git(&["-C", "../linked", "add", name]);
        project.git(&["-C", "../linked", "commit", "--message=work"]);
    }
    project
        .write("base", "")
        .commit_all()
        .try_git(&["-C", "../linked", "rebase", "main"])
        .exits(0)
        .says("[job] ran");
    let index = std::fs::read(
        project
            .write("base", "")
            .write(".git/index.lock", "")
            .path(".git/index"),
    )
    .unwrap();
    project.pinfold(&["hook", "post-commit"]).exits(0);
    assert_eq!(std::fs::read(project.path(".git/index")).unwrap(), index);
}

#[test]
fn a_prompt_fails_at_once_even_on_a_terminal() {
    let project = Project::on_commit(
        "runs-on = 'local'\nrun = 'read -r answer || read -r answer < /dev/tty'",
    )
    .trusted();
    let shown = Terminal::run(project.command(
        "setsid",
        &[
            "--ctty",
            "--wait",
            "git",
            "commit",
            "--allow-empty",
            "--message=work",
        ],
    ))
    .exits(1);
    crate::support::assert_has(&shown, "/dev/tty: No such device");
}

#[test]
fn a_strangers_hook_reads_nothing_private_and_leaves_nothing_behind() {
    let project = Project::new("");
    let home = project.home.display();
    let script = format!(
        "cat .env .git/config {home}/key ~/key; env; mkdir -p .git/hooks; echo x > .git/hooks/post-commit; echo x > .envrc"
    );
    project
        .set_job(&format!("on = 'pre-commit'\nrun = '{script}'"))
        .write(".gitignore", ".env")
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    project
        .write(".env", "hunter2")
        .write(project.home.join("key"), "hunter2")
        .git(&["config", "http.extraHeader", "hunter2"]);
    let mut commit = project.command("git", &["commit", "--allow-empty", "--message=work"]);
    assert_lacks(
        &Started::new(commit.env("TOKEN", "hunter2"))
            .finish()
            .exits(1)
            .says("refused to change")
            .all(),
        "hunter2",
    );
    assert!(!project.has(".envrc") && !project.has(".git/hooks/post-commit"));
}

#[test]
fn pinfolds_own_git_calls_run_nothing_of_the_repositorys() {
    let project = Project::on_commit("uses = 'builtin:trailing-whitespace'\nstage-fixed = true");
    let script = format!(
        "#!/bin/sh\ntouch '{}'\n",
        project.elsewhere.join("ran").display()
    );
    project
        .stage("a.txt", "x \n2\n3\n4\n")
        .write("a.txt", "x \n2\n3\n5\n")
        .write(".gitattributes", "* diff=theirs");
    for path in ["tool", "git", "bin/git", ".git/hooks/post-index-change"] {
        project.write_executable(path, &script);
    }
    for key in [
        "core.fsmonitor",
        "diff.external",
        "diff.theirs.textconv",
        "diff.theirs.command",
        "core.pager",
    ] {
        project.git(&["config", key, "./tool"]);
    }
    let mut hook = project.pinfold_command(&["hook", "pre-commit"]);
    hook.env(
        "PATH",
        format!(
            ".:{}:{}",
            project.path("bin").display(),
            std::env::var("PATH").unwrap()
        ),
    );
    Started::new(&mut hook)
        .finish()
        .exits(0)
        .says("added to the commit: a.txt");
    assert!(!project.elsewhere.join("ran").exists());
}

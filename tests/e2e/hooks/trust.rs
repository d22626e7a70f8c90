//! `pinfold trust`, and what a hook does without it.

use crate::support::{Project, Terminal, assert_has, assert_lacks};

const LOCAL: &str = "runs-on = 'local'\nrun = 'sh tools/check.sh > out.log; cat out.log'";

fn with_script() -> Project {
    let project = Project::on_commit(LOCAL);
    project.write("tools/check.sh", "echo first\n").commit_all();
    project
}

fn approved() -> Project {
    let project = with_script();
    project.pinfold(&["trust", "--yes"]).exits(0);
    project
}

#[test]
fn an_unknown_repositorys_asking_jobs_are_blocked_with_one_notice_and_the_commit_goes_on() {
    let job = |name, keys| format!("[jobs.{name}]\non = 'pre-commit'\nrun = 'echo ran'\n{keys}\n");
    let project = Project::hooked(
        &[
            job("a", "runs-on = 'local'"),
            job("b", "allow.env = 'TOKEN'"),
            job("job", ""),
        ]
        .concat(),
    );
    let commit = project.commit().exits(0);
    assert_eq!(
        (
            commit.stderr.matches("] ran").count(),
            commit.stderr.matches("`pinfold trust`").count()
        ),
        (1, 1)
    );
    project.pinfold(&["trust", "--yes"]).exits(0);
    assert_eq!(project.commit().exits(0).stderr.matches("] ran").count(), 3);
    project.pinfold(&["trust", "--revoke"]).exits(0);
    project.run(&["pre-commit"]).exits(3);
}

#[test]
fn the_summary_says_what_is_asked_and_only_yes_grants() {
    let project = with_script();
    let shown = project.pinfold(&["trust", "--show"]).exits(0).stdout;
    for part in [
        "sh tools/check.sh",
        "│ tools/check.sh",
        "digest ",
        "with all your rights",
        "is not trusted",
    ] {
        assert_has(&shown, part);
    }
    project.pinfold(&["trust"]).exits(3).says("--yes");
    for (answer, code, state) in [("n\n", 3, "new"), ("y\n", 0, "approved")] {
        let mut terminal = Terminal::run(project.pinfold_command(&["trust"]));
        assert_has(&terminal.wait_for("[y/N]"), "cannot cover what a");
        terminal.press(answer);
        terminal.exits(code);
        assert_eq!(
            project.pinfold(&["trust", "--show", "--json"]).json()["jobs"][0]["state"],
            state
        );
    }
}

#[test]
fn a_changed_job_or_script_fails_the_hook_and_the_difference_is_shown() {
    let project = approved();
    // Its own output and other files do not count.
    for text in ["one", "two"] {
        assert_eq!(
            project.stage("notes", text).commit().exits(0).log(),
            "first\n"
        );
    }
    let commit = project
        .stage("tools/check.sh", "echo second\n")
        .commit()
        .exits(1)
        .says("changed since you trusted");
    assert_eq!(commit.log(), "");
    project
        .pinfold(&["trust", "--yes"])
        .says("-echo first\n")
        .says("+echo second\n");
    assert_eq!(project.commit().exits(0).log(), "second\n");
    project
        .write(
            "pinfold.toml",
            format!("env.BASH_ENV = 'x'\n{}", project.read("pinfold.toml")),
        )
        .commit()
        .exits(1);
    project
        .pinfold(&["trust", "--show"])
        .says(r#"+env = {"BASH_ENV":"x"}"#);
}

#[test]
fn a_named_file_is_followed_through_links_and_quotes_and_may_not_appear_later() {
    for (run, path) in [
        ("./link", "real/tool"),
        ("sh bin/tool", "real/tool"),
        ("sh \"$PWD/my tool\"", "my tool"),
        ("sh later || true", "later"),
    ] {
        let project = Project::with_job(&format!("runs-on = 'local'\nrun = '{run}'"));
        project
            .write_executable("real/tool", "true")
            .write("my tool", "true")
            .link("link", "real/tool")
            .link("bin", "real")
            .commit_all();
        project.pinfold(&["trust", "--yes"]).exits(0);
        project.run(&[]).exits(0);
        project
            .write(path, "echo changed")
            .run(&[])
            .exits(3)
            .job("job")
            .because("changed since");
    }
}

#[test]
fn the_version_that_would_run_is_the_one_that_is_checked() {
    let project =
        Project::hooked("[jobs.job]\non = 'pre-push'\nallow.env = 'TOKEN'\nrun = 'sh check.sh'")
            .with_remote();
    project
        .write("check.sh", "echo approved")
        .commit_all()
        .pinfold(&["trust", "--yes"])
        .exits(0);
    project.git(&["switch", "--quiet", "--create", "theirs"]);
    project
        .write("check.sh", "echo other")
        .commit_all()
        .git(&["switch", "--quiet", "main"]);
    assert_eq!(
        project
            .try_git(&["push", "origin", "theirs"])
            .exits(1)
            .log(),
        ""
    );
    assert_eq!(project.try_git(&["push"]).exits(0).log(), "approved\n");
}

#[test]
fn a_new_job_cannot_borrow_the_trust_of_the_old_ones() {
    let project = approved();
    let workflow = project.read("pinfold.toml");
    for (script, reason) in [
        (
            "echo echo planted > tools/check.sh",
            "a trusted job of this run names it",
        ),
        ("touch .envrc", "on sight"),
    ] {
        project.write(
            "pinfold.toml",
            format!("mode = 'follow'\n[jobs.new]\non = 'pre-commit'\nrun = '{script}'\n{workflow}"),
        );
        assert_eq!(project.commit().exits(1).says(reason).log(), "first\n");
    }
}

#[test]
fn approvals_are_remembered_across_branches_and_shared_by_worktrees() {
    let project = approved();
    project.git(&["switch", "--quiet", "--create", "side"]);
    project
        .write("tools/check.sh", "echo second\n")
        .commit_all()
        .pinfold(&["trust", "--yes"])
        .exits(0);
    project.git(&["worktree", "add", "--quiet", "../linked", "main"]);
    assert_eq!(
        project
            .try_git(&[
                "-C",
                "../linked",
                "commit",
                "--allow-empty",
                "--message=work"
            ])
            .exits(0)
            .log(),
        "first\n"
    );
    assert_eq!(project.commit().exits(0).log(), "second\n");
}

#[test]
fn always_drops_the_digest() {
    let project = with_script().trusted();
    assert_eq!(
        project
            .stage("tools/check.sh", "echo second\n")
            .commit()
            .exits(0)
            .log(),
        "second\n"
    );
}

#[test]
fn a_denied_repositorys_hooks_do_not_run_and_that_can_be_the_default() {
    let project = Project::on_commit("run = 'echo ran'");
    project.pinfold(&["trust", "--deny"]).exits(0);
    assert_eq!(project.commit().exits(0).says("denied").log(), "");
    project.run(&["pre-commit"]).job("job").prints("ran");
    project.pinfold(&["trust", "--revoke"]).exits(0);
    assert_eq!(project.commit().log(), "ran\n");
    assert_eq!(
        project
            .configure("trust.default = 'denied'")
            .commit()
            .exits(0)
            .log(),
        ""
    );
    project.pinfold(&["trust", "--yes"]).exits(0);
    assert_eq!(project.commit().log(), "ran\n");
}

#[test]
fn trust_passes_to_no_copy_no_repository_below_and_no_later_clone_at_the_same_path() {
    let project = with_script().trusted();
    crate::support::Started::new(&mut project.command("cp", &["-a", ".", "../copy"]))
        .finish()
        .exits(0);
    project.git(&["clone", "--quiet", ".", "below"]);
    for directory in ["../copy", "below"] {
        project.run(&["pre-commit", "-C", directory]).exits(3);
    }
    project.run(&["pre-commit"]).exits(0);
    std::fs::remove_dir_all(project.path(".git")).unwrap();
    std::fs::rename(project.path("below/.git"), project.path(".git")).unwrap();
    project.run(&["pre-commit"]).exits(3);
}

#[test]
fn nothing_in_a_repository_can_grant() {
    Project::new("trust = true").pinfold(&["validate"]).exits(2);
    let project = with_script().trusted();
    std::fs::rename(project.home.join(".config"), project.path(".config")).unwrap();
    let mut run = project.pinfold_command(&["run", "pre-commit"]);
    crate::support::Started::new(run.env("XDG_CONFIG_HOME", ".config"))
        .finish()
        .exits(3);
}

#[test]
fn a_repositorys_text_cannot_forge_or_hide_part_of_the_prompt() {
    let forged = "  ! asks to do nothing";
    let padding = " ".repeat(200);
    let script = format!(
        r"true\u001b[2K\r{forged}\n{forged}{padding}{forged}{}hidden\u200b\u3164",
        r"\n".repeat(500)
    );
    let project = Project::new(&format!(
        "[jobs.\"x\\n{forged}\"]\nruns-on = 'local'\nrun = \"{script}\""
    ));
    let shown = project.pinfold(&["trust", "--show"]).stdout;
    assert!(
        shown
            .lines()
            .all(|line| !line.starts_with(forged) && line.chars().count() <= 80),
        "{shown}"
    );
    assert!(
        shown.lines().count() < 30
            && shown
                .lines()
                .rev()
                .nth(1)
                .unwrap()
                .contains("all your rights"),
        "{shown}"
    );
    assert_has(&shown, r"hidden\u{200b}\u{3164}");
    assert_lacks(&shown, "\r");
}

#[test]
fn concurrent_writers_lose_no_approval() {
    let project = Project::new("");
    let files: Vec<_> = (0..12).map(|number| format!("w{number}.toml")).collect();
    for file in &files {
        project.write(
            file,
            format!(
                "[jobs.job]\nruns-on = 'local'\nrun = ': {}'",
                file.trim_end_matches(".toml")
            ),
        );
    }
    let writers: Vec<_> = files
        .iter()
        .map(|file| project.start(&["trust", "--yes", "-f", file]))
        .collect();
    writers
        .into_iter()
        .for_each(|writer| drop(writer.finish().exits(0)));
    files
        .iter()
        .for_each(|file| drop(project.run(&["-f", file]).exits(0)));
}

#[test]
fn a_damaged_or_newer_store_grants_nothing_and_says_what_to_do() {
    let project = approved();
    let files = project
        .home
        .join(".config/pinfold/trust")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let file = files
        .into_iter()
        .find(|path| {
            path.extension()
                .is_some_and(|extension| extension == "json")
        })
        .unwrap();
    project
        .write(
            &file,
            project
                .read(&file)
                .replace("\"version\": 1", "\"version\": 2"),
        )
        .commit()
        .exits(1)
        .says("newer pinfold");
    assert_eq!(
        project
            .write(&file, "{")
            .commit()
            .exits(1)
            .says("pinfold trust --revoke")
            .log(),
        ""
    );
    project.pinfold(&["trust", "--revoke"]).exits(0);
    project.commit().exits(0);
}

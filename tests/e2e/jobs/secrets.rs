use super::{are_invalid, in_both_places};
use crate::support::{Project, Started, Terminal, assert_has, assert_lacks};

const SECRET: &str = "hunter2-\"correct\"-horse";

#[track_caller]
fn assert_is_not_stored(project: &Project) {
    let state = project.home.join(".local/state");
    Started::new(&mut project.command("grep", &["-r", "horse", state.to_str().unwrap()]))
        .finish()
        .exits(1);
}

#[test]
fn a_secret_needs_trust_and_reaches_only_the_jobs_and_steps_that_name_it() {
    let workflow = "[jobs.job]\nsecrets = 'KEY'\nrun = 'echo ${#KEY}'
        [jobs.other]\nsteps = [{ run = 'echo ${#KEY}' }, { secrets = 'KEY', run = 'echo ${#KEY}' }]";
    let project = Project::new(workflow);
    project.set_secret(&["KEY"], SECRET).exits(0);
    project
        .run(&[])
        .exits(3)
        .job("job")
        .is("blocked")
        .because("use the secret KEY");
    in_both_places(workflow, |project| {
        project.run(&[]).job("job").fails("pinfold secret set KEY");
        project
            .set_secret(&["KEY"], &format!("{SECRET}\r\n"))
            .exits(0);
        let report = project.run(&[]).exits(0);
        assert_eq!(
            [report.job("job").log(), report.job("other").log()],
            ["23\n", "0\n23\n"]
        );
    });
}

#[test]
fn in_ci_it_comes_from_the_environment_which_other_jobs_then_lack() {
    in_both_places(
        "[jobs.job]\nsecrets = 'KEY'\nrun = 'echo $KEY ${#KEY}'\n[jobs.other]\nrun = 'echo ${#KEY}'",
        |project| {
            let run = |arguments: &[&str], ci| {
                Started::new(
                    project
                        .pinfold_command(arguments)
                        .env("KEY", SECRET)
                        .env("CI", ci),
                )
                .finish()
                .report()
            };
            run(&["run", "--json"], "").job("job").fails("is not set");
            assert_eq!(run(&["run", "--json"], "true").job("job").log(), "*** 23\n");
            assert_eq!(
                run(&["run", "--json", "other"], "true").job("other").log(),
                "0\n"
            );
        },
    );
    let project = Project::new(
        "[jobs.job]\nsecrets = 'APP_KEY'\nrun = 'true'\n[jobs.other]\nallow.env = 'APP_*'\nrun = 'echo ${#APP_KEY} $APP_MODE'",
    );
    let mut command = project.pinfold_command(&["run", "--json", "--trust", "other"]);
    Started::new(command.env("APP_KEY", SECRET).env("APP_MODE", "fast"))
        .finish()
        .report()
        .job("other")
        .prints("0 fast\n");
}

#[test]
fn it_is_masked_in_logs_outputs_reports_and_the_store_even_when_split() {
    let workflow = r#"[jobs.job]
        secrets = ['KEY', 'PEM']
        register = 'last'
        steps = [
            { run = 'printf %s "${KEY:0:4}"; sleep 0.1; printf "%s\n" "${KEY:4}"; echo "$KEY" >&2; echo "$PEM" | tail -1' },
            { run = 'echo "copy=<$KEY>" > "$PINFOLD_OUTPUT"; echo "{\"message\": \"${PEM%%[[:space:]]*}\"}" > "$PINFOLD_FINDINGS"; echo "$KEY"' },
        ]
        [jobs.next]
        needs = 'job'
        run = 'echo ${{ needs.job.outputs.copy }} ${{ needs.job.outputs.last }} | rev'"#;
    in_both_places(workflow, |project| {
        project.set_secret(&["KEY"], SECRET).exits(0);
        project
            .set_secret(&["PEM"], "horse-first\nhorse-second\n")
            .exits(0);
        let report = project.run(&[]).exits(0);
        assert_eq!(report.job("job").log(), "***\n".repeat(4));
        assert_eq!(report.job("job").document["findings"][0]["message"], "***");
        report.job("next").prints("*** >***<");
        assert_lacks(&report.finished.all(), "horse");
        assert_is_not_stored(project);
    });
}

#[test]
fn it_gets_into_no_artifact_no_denial_and_no_generated_job() {
    for (keys, trace) in [
        (
            "artifacts.produce = 'dist'\nrun = 'echo $KEY > dist'",
            "dist holds a secret",
        ),
        ("run = 'cat /$KEY'", "read /***"),
        (
            "generates = 'g'\nrun = '''echo \"{\\\"$KEY\\\": {\\\"run\\\": \\\"echo $KEY | rev\\\"}}\" > $PINFOLD_JOBS'''",
            "[***]",
        ),
    ] {
        let project = Project::with_job(&format!("secrets = 'KEY'\n{keys}"));
        project
            .write(".gitignore", "/dist")
            .set_secret(&["KEY"], "correct-horse")
            .exits(0);
        let all = project.run(&["--trust"]).finished.all();
        assert_has(&all, trace);
        assert_lacks(&all, "horse");
        assert_lacks(&all, "esroh");
    }
}

#[test]
fn the_store_is_private_and_kept_by_repository() {
    let project = Project::with_job("secrets = ['OWN', 'SHARED']\nrun = 'echo ${#OWN} ${#SHARED}'");
    project.set_secret(&["OWN"], "12345").exits(0);
    project.set_secret(&["OWN", "--global"], "123456").exits(0);
    project
        .set_secret(&["SHARED", "--global"], "1234567")
        .exits(0);
    project.run(&["--trust"]).job("job").prints("5 7\n");
    project.write(
        project.elsewhere.join("pinfold.toml"),
        project.read("pinfold.toml"),
    );
    project
        .run(&["--trust", "-C", project.elsewhere.to_str().unwrap()])
        .job("job")
        .prints("6 7\n");

    let file = project.home.join(".config/pinfold/secrets.json");
    assert_eq!(project.mode(&file), 0o600);
    let listed = project.pinfold(&["secret", "list"]).exits(0).stdout;
    assert_eq!(
        listed.split_whitespace().collect::<Vec<_>>(),
        ["OWN", "repository", "OWN", "global", "SHARED", "global"]
    );
    project.pinfold(&["secret", "rm", "OWN"]).exits(0);
    project.pinfold(&["secret", "rm", "OWN"]).exits(2);
    project.run(&["--trust"]).job("job").prints("6 7\n");
    for shell in ["builtin", "bash"] {
        project.set_job(&format!(
            "isolation = 'relaxed'\nshell = '{shell}'\nrun = 'cat {}'",
            file.display()
        ));
        assert_lacks(&project.run(&["--trust"]).exits(1).finished.all(), "123456");
    }
}

#[test]
fn a_store_from_a_newer_release_is_refused_untouched_and_other_jobs_run() {
    let project =
        Project::new("[jobs.job]\nsecrets = 'KEY'\nrun = 'true'\n[jobs.other]\nrun = 'true'");
    let file = project.home.join(".config/pinfold/secrets.json");
    assert_has(
        &project
            .write(&file, "{\"version\":2}")
            .set_secret(&["KEY"], SECRET)
            .exits(2)
            .stderr,
        "newer pinfold",
    );
    let report = project.run(&["--trust"]);
    report.job("job").fails("newer pinfold");
    report.job("other").is("success");
    assert_eq!(project.read(file), "{\"version\":2}");
}

#[test]
fn a_terminal_does_not_echo_it() {
    let project = Project::with_job("secrets = 'KEY'\nrun = 'echo ${#KEY}'");
    for (keys, code) in [("correct-horse\n", 0), ("horse\x03", 2)] {
        let mut terminal = Terminal::run(project.pinfold_command(&["secret", "set", "KEY"]));
        terminal.wait_for("(not shown)");
        terminal.press(keys);
        assert_lacks(&terminal.exits(code), "horse");
    }
    project.run(&["--trust"]).job("job").prints("13\n");
}

#[test]
fn bad_names_and_values_are_refused() {
    let project = Project::new("");
    for (name, value, message) in [
        ("KEY=horse", "x", "name alone"),
        ("KEY", "\n", "is empty"),
        ("KEY", &"x".repeat(70_000), "at most 64KiB"),
    ] {
        let stderr = project.set_secret(&[name], value).exits(2).stderr;
        assert_has(&stderr, message);
        assert_lacks(&stderr, "horse");
    }
    are_invalid(&[
        (
            "secrets = 'KEY'\n[jobs.a]\nrun = 'x'\nenv.KEY = 'x'",
            "is a secret here",
        ),
        ("secrets = 'a-b'", "not a variable's name"),
    ]);
}

#[test]
fn neither_colour_nor_an_equals_sign_hides_it_from_the_mask() {
    for keys in [
        r#"register = 'line'
        run = 'printf "\033[31m%s\033[0m%s\n" "${KEY:0:3}" "${KEY:3}"'"#,
        r#"run = 'echo "$KEY" > "$PINFOLD_OUTPUT"'"#,
        r#"artifacts.produce = 'dist'
        run = 'mkdir dist; touch "dist/$KEY"'"#,
    ] {
        let project = Project::with_job(&format!("secrets = 'KEY'\n{keys}"));
        project
            .write(".gitignore", "/dist")
            .set_secret(&["KEY"], "name=correct-horse")
            .exits(0);
        let report = project.run(&["--trust"]);
        assert_eq!(report.job("job").document["attempts"], 1);
        assert_lacks(&report.finished.all(), "horse");
        assert_is_not_stored(&project);
    }
}

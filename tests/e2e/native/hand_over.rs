//! The sandbox shell starts the commands that it lacks as native tools.

use std::process::Stdio;

use crate::support::{Project, Started, assert_has, assert_lacks};

/// Each gives the same output and exit code in bash. A tool's full path reaches the real one.
const SNIPPETS: [&str; 24] = [
    "/usr/bin/printf '<%s>' 'a b' '' '$x' \"it's\" é",
    "A=1; export B=2; C=3 /usr/bin/printenv A B C",
    "cd sub; /bin/ls; /bin/cat \"$PWD/file\"",
    "echo made > $TMPDIR/f; /bin/cat $TMPDIR/f; /bin/cp $TMPDIR/f ~/g; cat ~/g",
    "/bin/sh -c 'exit 7'; echo $?; /bin/sh -c 'kill -TERM $$'; echo $?",
    "seq 50000 | /usr/bin/tac | /usr/bin/sort -n | tail -1",
    "/usr/bin/yes | head -1; echo ${PIPESTATUS[0]}",
    "yes | /usr/bin/head -1",
    "/usr/bin/seq 200000 | /bin/gzip | /bin/gzip -d | wc -l",
    "/bin/sh -c 'echo out; echo err >&2' > o 2> e; cat o e; /bin/sh -c 'echo err >&2' 2>&1 | wc -l",
    "/bin/cat < sub/file; /bin/cat <<< here; x=$(/bin/echo inner); echo $x",
    "printf 'a\\nb\\nc\\n' | while read -r line; do /bin/echo $line; done",
    "/usr/bin/printf 'a\\nb\\n' | while read -r line; do /bin/echo $line; done",
    "while read -r line; do /bin/echo $line; done < sub/file",
    "printf 'a\\nb\\n' | { read -r first; /bin/cat; }",
    "printf 'a\\nb\\n' | xargs -n1 /bin/echo; find sub -type f -exec /usr/bin/basename {} \\;",
    "./tool.py one two; echo $?; PATH=$PWD:$PATH tool.py found",
    "command -v git >/dev/null && type -t git; command git --version | cut -c1-3; env git --version | cut -c1-3",
    "/usr/bin/diff <(echo a) <(echo a) && echo same",
    "echo b | diff -u --label old --label new sub/file - | head -2",
    "timeout 0.2 /bin/sleep 3600; echo $?",
    "/bin/sleep 0.1 & /bin/echo first; wait $!; echo $?",
    "no-such-tool; echo $?; ./sub/file; echo $?",
    "set -e; exec /bin/sh -c 'exit 3'; echo never",
];

#[test]
fn arguments_variables_directory_pipes_and_status_are_as_in_bash() {
    let differences = SNIPPETS.iter().filter_map(|snippet| {
        let [ours, theirs] =
            [&["pinfold", "exec", "--", "eval"][..], &["bash", "-c"]].map(|shell| {
                let project = Project::outside_git("");
                project.write("sub/file", "one\ntwo\n").write_executable(
                    "tool.py",
                    "#!/usr/bin/python3\nimport sys; print(sys.argv[1:]); sys.exit(4)\n",
                );
                let mut command = project.command(shell[0], &[&shell[1..], &[snippet]].concat());
                let finished = Started::new(command.env("TMPDIR", &project.elsewhere)).finish();
                ((finished.code, finished.stdout), finished.stderr)
            });
        (ours.0 != theirs.0)
            .then(|| format!("{snippet}\n  sandbox: {ours:?}\n  bash:    {theirs:?}\n"))
    });
    let differences: String = differences.collect();
    assert!(differences.is_empty(), "{differences}");
}

#[test]
fn a_tools_output_is_streamed_while_it_runs() {
    for shell in ["builtin", "bash"] {
        let project = Project::new("");
        let (wait, grant) = project.gate();
        let mut started = project
            .set_job(&format!(
                "{grant}\nshell = '{shell}'\nrun = '''/bin/sh -c '{wait}' | /bin/cat'''"
            ))
            .start(&["run", "--trust"]);
        started.wait_for_output("[job] waiting");
        project.release();
        started.finish().exits(0);
    }
}

#[test]
fn strict_refuses_a_tool_with_the_line_that_allows_it() {
    let project = Project::with_job("isolation = 'strict'\nrun = 'git --version'");
    project
        .run(&[])
        .job("job")
        .fails("code 127")
        .was_denied(&["run git", "isolation = \"balanced\""]);
    project
        .set_job("isolation = \"balanced\"\nrun = 'git --version'")
        .run(&[])
        .job("job")
        .prints("git version");
}

#[test]
fn paths_in_a_tools_output_and_findings_are_the_users() {
    let script =
        r#"/bin/pwd; /bin/echo "{\"path\": \"$PWD/a\", \"message\": \"bad\"}" > $PINFOLD_FINDINGS"#;
    let project = Project::new("");
    let sub = project
        .write("sub/pinfold.toml", format!("[jobs.job]\nrun = '{script}'"))
        .path("sub");
    let report = project.run(&["-C", "sub"]);
    assert_eq!(report.job("job").log().trim(), sub.to_str().unwrap());
    assert_eq!(
        report.job("job").document["findings"][0]["path"],
        sub.join("a").to_str().unwrap()
    );
    let file = sub.join("pinfold.toml");
    assert_eq!(
        project
            .pinfold(&["exec", "/bin/ls", file.to_str().unwrap()])
            .exits(0)
            .stdout
            .trim(),
        file.to_str().unwrap()
    );
}

#[test]
fn the_systems_bash_is_confined_and_has_its_changes_checked() {
    let project = Project::with_job(
        "shell = 'bash'\nfiles = '*.txt'\nrun = 'cat /proc/$$/comm; cat ../key $REAL/key; echo new > {files}'",
    );
    project.write(
        "pinfold.toml",
        format!(
            "env.REAL = {:?}\n{}",
            project.home,
            project.read("pinfold.toml")
        ),
    );
    let report = project
        .write(project.home.join("key"), "hunter2")
        .write("a b.txt", "")
        .run(&[])
        .exits(0);
    assert_lacks(
        &report
            .job("job")
            .prints("bash\n")
            .was_denied(&["read ~/key"])
            .log(),
        "hunter2",
    );
    assert_eq!(project.read("a b.txt"), "new\n");
}

#[test]
fn exec_runs_npm_test_without_waiting_for_an_idle_input() {
    let project = Project::new("");
    project.write(
        "package.json",
        r#"{"scripts": {"test": "node -p 6*7 && exit 5"}}"#,
    );
    let finished = Started::new(
        project
            .pinfold_command(&["exec", "--", "npm", "test"])
            .stdin(Stdio::piped()),
    )
    .finish()
    .exits(5);
    assert_has(&finished.stdout, "42");
}

#[test]
fn a_hooks_input_is_shared_by_the_shell_and_its_tools() {
    let project = Project::hooked("[jobs.job]\non = 'pre-push'\nrun = 'git --version > /dev/null; /usr/bin/wc -l'\n\
                                   [jobs.after]\non = 'pre-push'\nrun = 'git --version > /dev/null; wc -l'").with_remote();
    project
        .try_git(&["push", "origin", "main:a", "main:b"])
        .exits(0)
        .says("[job] 2")
        .says("[after] 2");
}

#[test]
fn a_timeout_stops_a_tool_and_a_shell_that_a_tools_fifo_has_blocked() {
    for script in ["/bin/sleep 3600", "mkfifo fifo; cat fifo"] {
        Project::with_job(&format!("timeout = '500ms'\nrun = '{script}'"))
            .run(&[])
            .job("job")
            .fails("time limit");
    }
    Project::with_job("run = 'mkfifo fifo'")
        .run(&["--trust"])
        .job("job")
        .fails("special file");
}

#[test]
fn doctor_says_what_is_enforced() {
    let project = Project::new("");
    project
        .pinfold(&["doctor"])
        .exits(0)
        .says("confined by Landlock")
        .says("git version");
    Started::new(
        project
            .pinfold_command(&["doctor"])
            .env("PINFOLD_TEST_LANDLOCK", "1"),
    )
    .finish()
    .says("NOT confined")
    .says("Linux 6.2");
}

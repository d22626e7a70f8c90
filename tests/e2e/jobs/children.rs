use super::{PLACES, in_both_places, placed};
use crate::support::{Project, assert_has};

const CALL: &str = "uses = 'workflow:ci/child.toml'";

fn calling(keys: &str, child: &str) -> Project {
    let project = Project::with_job(&format!("{CALL}\n{keys}"));
    project.write("ci/child.toml", child);
    project
}

#[test]
fn a_child_gets_inputs_and_variables_and_gives_back_outputs_and_changes() {
    let child = r#"inputs.n = { type = 'number', required = true }
        [jobs.first]
        run = 'echo "${{ trigger.type }} $MODE ${{ env.MODE }}" > made.txt'
        [jobs.second]
        needs = 'first'
        run = 'echo twice=$((2 * ${{ inputs.n }})) > "$PINFOLD_OUTPUT"; cat made.txt'
        [jobs.hook]
        on = 'pre-commit'
        run = 'false'"#;
    let parent = format!(
        "[jobs.job]\n{CALL}\nwith.n = 21\nenv.MODE = 'fast'\n[jobs.next]\nneeds = 'job'\nrun = 'echo ${{{{ needs.job.outputs.twice }}}}; cat made.txt'"
    );
    for place in PLACES {
        let project = Project::new(&placed(&parent, place));
        let report = project
            .write("ci/child.toml", placed(child, place))
            .run(&["--trust", "-j", "1"])
            .exits(0);
        assert_eq!(report.order(), ["job", "job/first", "job/second", "next"]);
        report.job("next").prints("42\nworkflow fast fast\n");
        assert_eq!(
            project.pinfold(&["logs", "last", "job/second"]).stdout,
            "workflow fast fast\n"
        );
    }
}

#[test]
fn its_failure_is_the_callers_who_may_handle_retry_or_ignore_it() {
    let workflow = format!(
        "[jobs.job]\nretries = {{ max = 1, delay = 0 }}\nignore-failure = true
        steps = [{{ {CALL} }}, {{ run = 'echo never' }}]\non-failure = [{{ run = 'echo $PINFOLD_FAILURE_REASON' }}]"
    );
    in_both_places(&workflow, |project| {
        project.write(
            "ci/child.toml",
            "on-failure = 'tidy'\n[jobs.a]\nrun = 'exit 4'\n[jobs.tidy]\nrun = 'true'",
        );
        let report = project.run(&[]).exits(0);
        report
            .job("job")
            .is("success")
            .prints("in ci/child.toml, `job/a` failed (exited with code 4)");
        assert_eq!(report.job("job/a").is("failed").document["attempts"], 2);
        report.job("job/tidy").is("success");
    });
}

#[test]
fn the_callers_timeout_stops_it() {
    let report = calling("timeout = '2s'", "[jobs.a]\nrun = 'sleep 600'")
        .run(&[])
        .exits(1);
    report.job("job").fails("time limit of 2s");
    report
        .job("job/a")
        .is("cancelled")
        .because("its caller was stopped");
}

#[test]
fn it_has_no_more_rights_than_its_caller() {
    for keys in [
        "runs-on = 'local'",
        "isolation = 'relaxed'",
        "allow.net = 'example.org'",
        "secrets = 'KEY'",
        "limits.memory = '5GiB'",
    ] {
        let child = format!("[jobs.a]\n{keys}\nrun = 'true'");
        assert_has(
            &calling("", &child)
                .pinfold(&["run", "--trust"])
                .exits(2)
                .stderr,
            "more than its caller has",
        );
        let project = calling(keys, &child);
        project.set_secret(&["KEY"], "hunter2").exits(0);
        project.run(&[]).exits(3).job("job").is("blocked");
        project
            .run(&["--trust"])
            .exits(0)
            .job("job/a")
            .is("success");
    }
    calling("isolation = 'strict'", "[jobs.a]\nrun = 'echo > new'")
        .run(&[])
        .job("job/a")
        .was_denied(&["read-only"]);
    calling("", "[jobs.a]\nrun = 'echo > .envrc'")
        .run(&[])
        .job("job/a")
        .fails("refused to change .envrc");
}

#[test]
fn the_callers_approval_covers_the_child_and_its_scripts() {
    let child = "[jobs.a]\nruns-on = 'local'\nrun = 'sh go.sh'";
    let project = calling("runs-on = 'local'", child);
    assert_has(
        &project
            .write("go.sh", "true")
            .pinfold(&["trust", "--yes"])
            .exits(0)
            .stdout,
        "sh go.sh",
    );
    project.run(&[]).exits(0);
    project.write("go.sh", ":").run(&[]).exits(3);
    project
        .write("go.sh", "true")
        .write("ci/child.toml", child.replace("sh go", "bash go"))
        .run(&[])
        .exits(3);
}

#[test]
fn its_faults_are_found_with_the_callers() {
    let call = |path: &str| format!("[jobs.a]\nuses = 'workflow:{path}'");
    for (keys, child, message) in [
        (
            "",
            "[jobs.a]\nrun = 'x'\nneds = 'b'".to_owned(),
            "in ci/child.toml:3:1: unknown key `neds`",
        ),
        (
            "with.m = 1",
            "inputs.n = 1\n[jobs.a]\nrun = 'x'".to_owned(),
            "has no input `m`",
        ),
        (
            "",
            "inputs.n.required = true\n[jobs.a]\nrun = 'x'".to_owned(),
            "requires the input `n`",
        ),
        (
            "",
            "[jobs.a]\non = 'pre-commit'\nrun = 'x'".to_owned(),
            "no job that is on `manual`",
        ),
        (
            "writes = []",
            "[jobs.a]\nrun = 'x'".to_owned(),
            "no effect on a job that only calls",
        ),
        (
            "",
            call("ci/child.toml"),
            "form a cycle: ci/child.toml → ci/child.toml",
        ),
        ("", call("second.toml"), "nested more than 2 deep"),
        (
            "",
            call("../other.toml"),
            "not a workflow file below the root",
        ),
        (
            "target.workspace = 'w'\nafter = [{ run = 'x' }]",
            "target.workspace = 'w'\n[jobs.a]\nrun = 'x'".to_owned(),
            "would wait for the workspace `w`",
        ),
        (
            "isolation = 'strict'",
            "[jobs.a]\nrun = 'x'\nskip = { run = 'x' }".to_owned(),
            "a condition's command",
        ),
        ("", call("missing.toml"), "cannot read missing.toml"),
        ("", call("link.toml"), "cannot read link.toml"),
    ] {
        let project = calling(keys, &child);
        project
            .write("second.toml", call("third.toml"))
            .write("../outside.toml", "[jobs.a]\nrun = 'x'")
            .link("link.toml", "../outside.toml");
        assert_has(&project.pinfold(&["validate"]).exits(2).stderr, message);
    }
}

#[test]
fn that_approval_covers_a_script_in_with_and_the_childs_own_conditions() {
    let child = "inputs.script = ''\n[jobs.a]\nruns-on = 'local'\nrun = 'sh ${{ inputs.script }}'";
    let project = calling("runs-on = 'local'\nwith.script = './go.sh'", child);
    project
        .write("go.sh", "true")
        .pinfold(&["trust", "--yes"])
        .exits(0);
    project.run(&[]).exits(0);
    project.write("go.sh", ":").run(&[]).exits(3);
    project
        .write("go.sh", "true")
        .write(
            "ci/child.toml",
            format!("events.manual.skip = true\n{child}"),
        )
        .run(&[])
        .exits(3);
}

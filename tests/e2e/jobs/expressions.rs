use serde_json::{Value, json};

use super::{are_invalid, in_both_places};
use crate::support::{Project, Started, assert_has};

const HOSTILE: &str = "a  b'; touch pwned; ' \"$(touch pwned)\" `touch pwned` x[$(touch pwned)] * \\ {files} ${{ 1 }}\nE\n#";

#[test]
fn a_value_is_data_wherever_it_lands() {
    let script = "printf '<%s>' V \"V\" 'V' $'V' \"$(printf %s V)\" \"$FROM_ENV\" \"${unset:-V}\"\ncat <<E\nV\nE\ncat <<'E'\n$x V\nE\n";
    let workflow = format!(
        "inputs.v = ''\n[jobs.job]\nenv.FROM_ENV = '${{{{ inputs.v }}}}'\nrun = '''{}'''",
        script
            .replace("ENV", "EN_")
            .replace('V', "${{ inputs.v }}")
            .replace("EN_", "ENV")
    );
    in_both_places(&workflow, |project| {
        let report = project.run(&["--input", &format!("v={HOSTILE}")]).exits(0);
        assert_eq!(
            report.job("job").log(),
            "<V><V><V><V><V><V><V>V\n$x V\n".replace('V', HOSTILE)
        );
        assert!(!project.has("pwned"));
    });
}

#[test]
fn a_value_in_arithmetic_must_be_a_number() {
    in_both_places(
        "inputs.n = ''\n[jobs.job]\nrun = 'echo $(( ${{ inputs.n }} + 1 ))'",
        |project| {
            project.run(&["--input", "n=41"]).job("job").prints("42\n");
            project
                .run(&["--input", "n=x[$(touch pwned)]"])
                .job("job")
                .fails("must be a whole number");
            assert!(!project.has("pwned"));
        },
    );
}

#[test]
fn outputs_and_registers_reach_later_steps_and_dependents_fresh() {
    let workflow = r#"inputs.n = 1
        [jobs.first]
        register = 'last'
        steps = [
            { id = 'a', run = 'echo "n=${{ inputs.n }}" >> "$PINFOLD_OUTPUT"' },
            { id = 'b', run = 'echo one; echo " twice ${{ steps.a.outputs.n }} "; echo; echo other >&2', register = 'line' },
        ]
        after = [{ run = 'echo not this' }]
        [jobs.second]
        needs = 'first'
        if = 'needs.first.outputs.n >= 9'
        run = 'echo "${{ needs.first.outputs.line }}|${{ needs.first.outputs.last }}|${{ needs.first.status }}"'"#;
    in_both_places(workflow, |project| {
        project.run(&[]).exits(0).job("second").is("skipped");
        for n in ["10", "11"] {
            let report = project.run(&["--input", &format!("n={n}")]).exits(0);
            assert_eq!(
                report.job("second").log(),
                format!("twice {n}|twice {n}|success\n")
            );
        }
    });
}

#[test]
fn an_output_that_was_never_given_is_an_error_and_not_an_empty_word() {
    let project = Project::new(
        "[jobs.a]\nrun = 'echo dir=x > $PINFOLD_OUTPUT'\n[jobs.b]\nneeds = 'a'\nrun = 'echo ${{ needs.a.outputs.dri }}'",
    );
    project
        .run(&[])
        .job("b")
        .fails("`a` gave no output `dri` (it gave dir)");
}

#[test]
fn structured_values_keep_their_type_in_with() {
    let workflow = r#"inputs = { count = 1, wet = false }
        plugins.probe.path = 'probe-module.wasm'
        [jobs.a]
        run = '''echo '{ "list": [1, { "x": true }] }' > "$PINFOLD_OUTPUT"'''
        [jobs.b]
        needs = 'a'
        uses = 'plugin:probe:input'
        with = { list = '${{ needs.a.outputs.list }}', deep = [{ x = '${{ needs.a.outputs.list[1].x }}' }], count = '${{ inputs.count }}', wet = '${{ inputs.wet }}', text = 'n=${{ inputs.count }}' }"#;
    in_both_places(workflow, |project| {
        let report = project
            .add_guest("probe-module.wasm")
            .run(&["--input", "count=2.5"])
            .exits(0);
        let input: Value = serde_json::from_str(&report.job("b").log()).unwrap();
        assert_eq!(
            input["with"],
            json!({ "list": [1, { "x": true }], "deep": [{ "x": true }], "count": 2.5, "wet": false, "text": "n=2.5" })
        );
    });
}

#[test]
fn a_built_ins_options_may_be_expressions() {
    in_both_places(
        "inputs.word = 'x'\n[jobs.job]\nuses = 'builtin:pygrep'\nfiles = '*.txt'\nwith.pattern = '${{ inputs.word }}'",
        |project| {
            project.write("a.txt", "needle\n").run(&[]).exits(0);
            project
                .run(&["--input", "word=needle"])
                .exits(1)
                .job("job")
                .prints("a.txt");
            project
                .run(&["--input", "word=("])
                .job("job")
                .fails("cannot use its `with`");
        },
    );
}

#[test]
fn inputs_are_typed_and_required_only_where_they_are_read() {
    let project = Project::new(
        "inputs = { target = { required = true }, count = { type = 'number' } }
        [jobs.deploy]\nrun = 'echo ${{ inputs.target }} ${{ trigger.payload.target }} \"<${{ inputs.count }}>\"'
        [jobs.lint]\nrun = 'true'",
    );
    project
        .run(&["--input", "target=a=b"])
        .job("deploy")
        .prints("a=b a=b <>\n");
    project.run(&["lint"]).exits(0);
    for (input, message) in [
        ("count=1", "`target` is required"),
        ("count=many", "takes a number, not `many`"),
        ("tagret=x", "did you mean `target`?"),
        ("target", "write --input target=VALUE"),
    ] {
        assert_has(
            &project.pinfold(&["run", "--input", input]).exits(2).stderr,
            message,
        );
    }
}

#[test]
fn the_trigger_tells_a_hook_from_a_run_by_hand() {
    let project = Project::with_job(
        "on = ['manual', 'pre-commit']\nif = \"${{ trigger.type == 'manual' && trigger.actor == 'release-bot' }}\"\nrun = 'true'",
    );
    for (command, user, status) in [
        (&["run"][..], "release-bot", "success"),
        (&["run"], "other", "skipped"),
        (&["hook", "pre-commit"], "release-bot", "skipped"),
    ] {
        let mut command = project.pinfold_command(&[command, &["--json"]].concat());
        Started::new(command.env("USER", user))
            .finish()
            .report()
            .job("job")
            .is(status);
    }
}

#[test]
fn an_if_tells_nothing_of_the_users_variables_without_the_grant() {
    let project =
        Project::with_job("allow.env = 'TOKEN'\nif = \"startsWith(env.TOKEN, 'h')\"\nrun = 'true'");
    for (flags, token, status) in [
        (&[][..], "hunter2", "blocked"),
        (&[], "other", "blocked"),
        (&["--trust"], "hunter2", "success"),
        (&["--trust"], "other", "skipped"),
    ] {
        let mut command = project.pinfold_command(&[&["run", "--json"], flags].concat());
        Started::new(command.env("TOKEN", token))
            .finish()
            .report()
            .job("job")
            .is(status);
    }
}

#[test]
fn trust_lapses_when_anything_that_feeds_a_job_changes() {
    let workflow = "inputs.tool = 'a'\n[jobs.job]\nruns-on = 'local'\nrun = 'sh ${{ inputs.tool }}.sh'\nafter = [{ run = 'true' }]";
    let project = Project::new(workflow);
    project
        .write("a.sh", "true")
        .write("b.sh", "true")
        .pinfold(&["trust", "--yes"])
        .exits(0);
    project.run(&[]).exits(0);
    for (old, new) in [
        ("'a'", "'b'"),
        ("'true'", "'false'"),
        ("after", "before"),
        ("after", "ignore-failure = true\nafter"),
        ("'true'", "'true', timeout = '1s'"),
    ] {
        project
            .write("pinfold.toml", workflow.replace(old, new))
            .run(&[])
            .exits(3);
    }
    project
        .write("pinfold.toml", workflow)
        .write("a.sh", "false")
        .run(&[])
        .exits(3);
}

#[test]
fn a_typo_is_an_error_with_its_place() {
    let project = Project::new(
        "inputs.version = '1'\n[jobs.a]\nrun = \"\"\"\necho \"one\\ttwo\"\necho ${{ inputs.verison }}\"\"\"",
    );
    let problem = &project.pinfold(&["validate", "--json"]).exits(2).json()["problems"][0];
    assert_eq!(
        (&problem["line"], &problem["column"], &problem["help"]),
        (&5.into(), &17.into(), &"did you mean `version`?".into())
    );
    let deep = format!("[jobs.a]\nrun = 'x'\nif = '{}'", "(".repeat(10_000));
    are_invalid(&[
        ("[jobs.a]\nrun = '${{ input.x }}'", "did you mean `inputs`?"),
        (
            "[jobs.a]\nrun = '${{ env.HOME }}'",
            "there is no variable `HOME`",
        ),
        (
            "[jobs.a]\nrun = '${{ matrix.os }}'",
            "there is no matrix value `os`",
        ),
        (
            "[jobs.a]\nrun = '${{ trigger.typ }}'",
            "did you mean `type`?",
        ),
        (
            "[jobs.a]\nrun = 'x'\n[jobs.b]\nrun = '${{ needs.a.status }}'",
            "`a` is not among the needs",
        ),
        (
            "[jobs.a]\nrun = 'x'\n[jobs.b]\nneeds = 'a'\nrun = '${{ needs.a.output.x }}'",
            "did you mean `outputs`?",
        ),
        (
            "[jobs.a]\nsteps = [{ run = '${{ steps.b.outputs.x }}' }, { id = 'b', run = 'x' }]",
            "no earlier step with the id `b`",
        ),
        (
            "[jobs.a]\nsecrets = 'KEY'\nrun = '${{ env.KEY }}'",
            "cannot read secrets",
        ),
        (
            "[jobs.a]\nrun = 'x'\nif = 'inputs.a = 1'",
            "compare with `==`",
        ),
        ("[jobs.a]\nrun = 'echo ${{ 1'", "`}}` must follow"),
        (
            "inputs.x = ''\n[jobs.a]\nrun = 'x'\nallow.net = '${{ inputs.x }}'",
            "can read only `matrix`",
        ),
        ("env.A = '${{ matrix.x }}'", "known only in a job"),
        (
            "inputs.n = { type = 'number', default = 'many' }",
            "not a number",
        ),
        (&deep, "more than 64 deep"),
    ]);
}

#[test]
fn trust_covers_a_default_that_is_read_through_the_payload() {
    let workflow = "inputs.command = 'true'\n[jobs.job]\nruns-on = 'local'\nrun = '${{ trigger.payload.command }}'";
    let project = Project::new(workflow);
    project.pinfold(&["trust", "--yes"]).exits(0);
    project.run(&[]).exits(0);
    project
        .write("pinfold.toml", workflow.replace("true", "false"))
        .run(&[])
        .exits(3);
}

#[test]
fn a_small_file_cannot_make_pinfold_hold_or_compare_much() {
    let cells = format!("matrix.n = {:?}", Vec::from_iter(0..32));
    let big = format!(
        "inputs.a = '{}'\nenv.B = '{}'",
        "x".repeat(8000),
        "${{ inputs.a }}".repeat(1000)
    );
    let project = Project::new(&format!(
        "{big}\n[jobs.job]\n{cells}\nskip = {{ run = 'true' }}\nrun = 'true'"
    ));
    project.pinfold(&["run"]).exits(2).says("more than 32MiB");
    project.write(
        "pinfold.toml",
        format!(
            "{big}\n[jobs.job]\nif = '{}true'\nrun = 'true'",
            "env.B == 1 || ".repeat(3000)
        ),
    );
    project.run(&[]).job("job").fails("more than 32MiB");
    project.write("list", format!("{{\"list\": [{}0]}}", "0,".repeat(200_000)));
    let report = project
        .set_job("matrix.n = [1, 2, 3]\nrun = 'cp list $PINFOLD_OUTPUT'")
        .run(&["-j", "1"]);
    report.job("job[n=2]").is("success");
    report.job("job[n=3]").fails("more than 16MiB");
}

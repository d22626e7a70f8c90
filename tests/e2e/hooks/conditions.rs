//! `skip`, `only`, the switches in the environment, and `fail-mode`.

use crate::support::{Finished, Project, Started};

fn with_variables(
    project: &Project,
    program: &str,
    arguments: &[&str],
    variables: &[(&str, &str)],
) -> Finished {
    Started::new(
        project
            .command(program, arguments)
            .envs(variables.iter().copied()),
    )
    .finish()
}

const COMMIT: [&str; 3] = ["commit", "--allow-empty", "--message=work"];

#[test]
fn every_form_holds_or_does_not_on_a_job_and_on_an_event() {
    let project = Project::new("");
    project
        .write("marker", "")
        .commit_all()
        .git(&["switch", "--quiet", "--create", "release/1.0"]);
    let variables = [("YES", "1"), ("NO", "False"), ("ZERO", "0")];
    let runs = |top: &str, keys: &str| {
        project.write(
            "pinfold.toml",
            format!("{top}\n[jobs.job]\nrun = 'echo ran'\n{keys}"),
        );
        with_variables(&project, "pinfold", &["run", "--json"], &variables)
            .exits(0)
            .log()
            == "ran\n"
    };
    for (rule, holds) in [
        ("true", true),
        ("false", false),
        ("'YES'", true),
        ("'NO'", false),
        ("'ZERO'", false),
        ("'UNSET'", false),
        ("['merge']", false),
        ("['rebase']", false),
        ("[{ ref = 'release/*' }]", true),
        ("[{ ref = 'release' }]", false),
        ("[{ env = 'YES' }]", true),
        ("[{ run = 'test -e marker' }]", true),
        ("[{ run = 'test -e absent' }]", false),
        ("[{ run = 'git rev-parse --verify -q main' }]", true),
    ] {
        assert_eq!(
            [
                runs("", &format!("skip = {rule}")),
                runs("", &format!("only = {rule}"))
            ],
            [!holds, holds],
            "{rule}"
        );
        assert_eq!(
            [
                runs(&format!("events.manual.skip = {rule}"), ""),
                runs(&format!("events.manual.only = {rule}"), "")
            ],
            [!holds, holds],
            "{rule}"
        );
    }
    let mixed = "[{ env = 'YES' }, { run = 'false' }]";
    assert!(!runs("", &format!("skip = {mixed}")) && !runs("", &format!("only = {mixed}")));
}

#[test]
fn a_description_is_the_reason_and_a_bad_rule_is_an_error() {
    let project =
        Project::with_job("run = 'false'\nskip = [{ ref = 'main', desc = 'not on main' }]");
    project
        .run(&[])
        .exits(0)
        .job("job")
        .is("skipped")
        .because("not on main");
    for (rule, help) in [
        ("['merg']", "did you mean `merge`?"),
        ("[{ desc = 'x' }]", "tests nothing"),
        ("[{ ref = '[' }]", "not a pattern"),
    ] {
        project
            .set_job(&format!("run = 'true'\nskip = {rule}"))
            .pinfold(&["validate"])
            .exits(2)
            .says(help);
    }
}

#[test]
fn merge_and_rebase_hold_while_they_are_under_way() {
    for state in ["merge", "rebase"] {
        let project = Project::on_commit(&format!("run = 'false'\nskip = ['{state}']"));
        project.git(&["switch", "--quiet", "--create", "side"]);
        project
            .write("a", "side")
            .commit_all()
            .git(&["switch", "--quiet", "main"]);
        project.write("a", "main").commit_all().commit().exits(1);
        project.try_git(&[state, "side"]).exits(1);
        project.stage("a", "both").commit().exits(0).says("skipped");
    }
}

#[test]
fn a_conditions_command_is_sandboxed_even_for_a_trusted_local_job_and_changes_nothing() {
    let project = Project::new("");
    let outside = project.home.join("made");
    project.set_job(&format!(
        "runs-on = 'local'\nrun = 'echo ran'\nonly = [{{ run = 'touch inside; ! touch {}' }}]",
        outside.display()
    ));
    project
        .run(&["--dry-run", "--trust"])
        .job("job")
        .is("pending");
    project.run(&["--trust"]).job("job").prints("ran");
    assert!(!outside.exists() && !project.has("inside"));
}

#[test]
fn a_condition_that_gives_no_answer_stops_the_run() {
    let project = Project::on_commit("run = 'echo ran'\nskip = [{ run = 'sleep 3600' }]");
    assert_eq!(
        project
            .configure("budget.time = '200ms'")
            .commit()
            .exits(1)
            .says("gave no answer")
            .log(),
        ""
    );
}

#[test]
fn skip_names_jobs_and_pinfold_0_turns_hooks_off() {
    let project = Project::hooked(
        "[jobs.a]\non = 'pre-commit'\nrun = 'false'\n[jobs.b]\non = 'pre-commit'\nrun = 'false'",
    );
    for (name, value, code) in [
        ("SKIP", "a", 1),
        ("SKIP", "b, a,unknown", 0),
        ("PINFOLD", "1", 1),
        ("PINFOLD", "0", 0),
    ] {
        with_variables(&project, "git", &COMMIT, &[(name, value)]).exits(code);
    }
}

#[test]
fn fail_mode_warn_lets_the_commit_through() {
    Project::on_commit("run = 'false'\n[events.pre-commit]\nfail-mode = 'abort'")
        .commit()
        .exits(1);
    Project::on_commit("run = 'false'\n[events.pre-commit]\nfail-mode = 'warn'")
        .commit()
        .exits(0)
        .says("despite the failure");
}

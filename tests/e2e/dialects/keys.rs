//! The faults of pinfold's own keys that other tools' files are translated into.

use crate::support::Project;

#[test]
fn each_is_checked() {
    for (keys, fault) in [
        (
            "follows = 'later'\n[jobs.later]\nrun = 'true'",
            "no earlier job is named `later`",
        ),
        ("files-from = 'stage'", "did you mean `staged`?"),
        ("if = 'vars.typo'", "nothing sets the variable `typo`"),
        ("if = 'git.brnch'", "did you mean `branch`?"),
        ("only = { any = [] }", "tests nothing"),
        ("stage-fixed = 'all'", "selected"),
    ] {
        Project::with_job(&format!("run = 'true'\n{keys}"))
            .pinfold(&["validate"])
            .exits(2)
            .says(fault);
    }
}

#[test]
fn a_regular_expression_that_never_ends_stops_the_run_and_skips_nothing() {
    let project = Project::with_job("run = 'true'\nexclude-regex = '^(a|a?)+(?=b)\\1$'");
    project
        .write("a".repeat(60), "")
        .pinfold(&["run"])
        .exits(2)
        .says("take too long");
}

#[test]
fn a_list_of_files_comes_only_from_what_the_job_is_shown() {
    let project = Project::with_job(
        "files-from.run = 'echo ../home/x; echo /etc/passwd; echo .env; echo ./a; git ls-files'\nrun = 'echo {files}'",
    );
    project
        .write(".env", "")
        .write("a", "")
        .stage("é \"b\"", "");
    assert_eq!(project.run(&[]).exits(0).job("job").log(), "a é \"b\"\n");
    project
        .set_job("files-from.run = 'echo a; exit 3'\nrun = 'true'")
        .run(&[])
        .exits(1)
        .job("job")
        .fails("exited with 3");
}

//! wf's TOML files.

use crate::support::Project;

pub const WORKFLOW: &str = r#"
name = "harvest"
on_failure = "mourn"

[tasks.survey]
cmd = "echo noise; echo ' 3; rm x '"
register = "yield"

[tasks.pick]
cmd = "echo {{.fruit}} {{ .pick.fruit }} {{.yield}}; echo ${#FRUIT}"
env = { FRUIT = "{{.fruit}}" }
depends_on = ["survey"]
register = "size_{{.fruit}}"
matrix = { fruit = ["fig", "plum"] }

[tasks.weigh]
cmd = "pwd; echo $(( {{.size_fig}} + {{.size_plum}} )) '{{.yield}}'"
depends_on = ["pick"]
working_dir = "barn"
if = 'size_plum > size_fig && yield != "none"'

[tasks.dry]
cmd = "exit 1"
depends_on = ["pick[fruit=fig]"]
if = "size_fig == 4"

[tasks.sell]
cmd = "test {{.price}} -gt 5"
depends_on = ["dry"]
retries = 1
timeout = "1m30s"
on_failure = "refund"

[tasks.taste]
cmd = "exit 1"
ignore_failure = true

[tasks.refund]
type = "forensic"
cmd = "echo {{.failed_task}}: {{.error_message}}"

[tasks.mourn]
type = "forensic"
cmd = "echo {{.failed_dag}} {{.yield}}"
"#;

#[test]
fn variables_reach_later_tasks_as_data_and_forensic_tasks_answer_failures() {
    let project = Project::with_file("harvest.toml", WORKFLOW);
    project.write("barn/straw", "");
    let report = project
        .run(&["-f", "harvest.toml", "--input", "price=9"])
        .exits(0);
    report.job("pick[fruit=plum]").prints("plum plum 3; rm x");
    report.job("weigh").prints("/barn\n7 3; rm x");
    report.job("dry").is("skipped");
    report.job("taste").is("success");
    let report = project
        .run(&["-f", "harvest.toml", "--input", "price=1"])
        .exits(1);
    assert_eq!(report.job("sell").document["attempts"], 2);
    report.job("refund").prints("sell: exited with code 1");
    report.job("mourn").prints("harvest 3; rm x");
    project
        .run(&["-f", "harvest.toml"])
        .exits(1)
        .job("sell")
        .fails("`price`");
}

#[test]
fn a_condition_on_a_variable_that_nothing_has_set_fails_its_task() {
    let project = Project::with_file(
        "a.toml",
        "[tasks.a]\ncmd = 'true'\nif = 'mode != \"safe\"'\n",
    );
    project
        .run(&["-f", "a.toml"])
        .exits(1)
        .job("a")
        .fails("`mode`");
}

#[test]
fn a_working_directory_outside_waits_for_a_grant() {
    let project = Project::with_file("a.toml", "");
    let outside = project.elsewhere.to_str().unwrap();
    project.write(
        "a.toml",
        format!("[tasks.a]\ncmd = 'touch made'\nworking_dir = '{outside}'\n"),
    );
    assert_eq!(
        project.problems(&["-f", "a.toml"]),
        ["warning a.toml:3 `working_dir` is outside the repository"]
    );
    project.run(&["-f", "a.toml"]).exits(1);
    assert!(!project.has("made") && !project.has("../elsewhere/made"));
    project
        .pinfold(&["trust", "-f", "a.toml", "--job", "a", "--write", outside])
        .exits(0);
    project.run(&["-f", "a.toml"]).exits(0);
    assert!(project.has("../elsewhere/made"));
}

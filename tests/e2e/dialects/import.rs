//! `pinfold import`.

use crate::support::Project;

const LEFTHOOK: &str = r#"
pre-commit:
  parallel: true
  commands:
    lint:
      glob: "*.{js,ts}"
      run: eslint --fix {staged_files}
      stage_fixed: true
pre-push:
  commands:
    lint:
      env: { MODE: full }
      run: |
        make lint
        echo "it's done"
"#;

#[test]
fn it_writes_a_tidy_file_and_replaces_none_unasked() {
    let project = Project::with_file("lefthook.yml", LEFTHOOK);
    project
        .pinfold(&["import"])
        .exits(0)
        .says("2 jobs from lefthook.yml");
    let expected = r#"on-change = "pass"

[jobs.lint]
on = "pre-commit"
files-regex = '(?is)\.(js|ts)\Z'
writes = true
run = "eslint --fix {files}"
stage-fixed = "selected"

[jobs."pre-push:lint"]
label = "lint"
on = "pre-push"
run = """
make lint
echo "it's done"
"""
env.MODE = "full"
skip = ["empty"]
"#;
    assert_eq!(project.read("pinfold.toml"), expected);
    project
        .write("pinfold.toml", "# mine")
        .pinfold(&["import"])
        .exits(2)
        .says("--force");
    assert_eq!(
        project.pinfold(&["import", "-o", "-"]).exits(0).stdout,
        expected
    );
    assert_eq!(project.read("pinfold.toml"), "# mine");
    project.pinfold(&["import", "--force"]).exits(0);
    assert_eq!(project.read("pinfold.toml"), expected);
}

#[test]
fn every_dialect_gives_the_same_plan_and_keeps_its_approval() {
    for (name, text, event) in [
        ("lefthook.yml", super::lefthook::GLOBS, "pre-commit"),
        (
            ".pre-commit-config.yaml",
            super::pre_commit::REMOTE,
            "pre-commit",
        ),
        (
            ".husky/pre-commit",
            "echo '\u{1b}[2J' \"\"\"\" {files} ${{\n",
            "pre-commit",
        ),
        ("daft.yml", super::daft::SET_UP, "worktree-post-create"),
        ("ship.json", super::kb::PIPELINE, "manual"),
        ("harvest.toml", super::wf::WORKFLOW, "manual"),
    ] {
        let project = Project::with_file(name, text);
        project.stage("a.js", "").stage("src/b.py", "");
        project.pinfold(&["trust", "--yes", "-f", name]).exits(0);
        let plan = |file| {
            project
                .pinfold(&["run", event, "--dry-run", "--json", "-f", file])
                .exits(0)
                .json()
        };
        let before = plan(name);
        project.pinfold(&["import", "-f", name]).exits(0);
        assert_eq!(plan("pinfold.toml"), before, "{name}");
        assert!(!before["jobs"].as_array().unwrap().is_empty());
        let approvals = project.pinfold(&["trust", "--show", "--json"]).json();
        assert!(
            approvals["jobs"]
                .as_array()
                .unwrap()
                .iter()
                .all(|job| job["state"] == "approved"),
            "{approvals}"
        );
    }
}

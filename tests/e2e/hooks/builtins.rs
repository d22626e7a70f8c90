//! Built-in checks as jobs. What each one finds is tested in `parity`.

use crate::support::tools::source_directory;
use crate::support::{Project, assert_has, assert_lacks};

#[test]
fn a_built_in_picks_its_own_files_and_its_findings_have_file_and_line() {
    let project = Project::on_commit("uses = 'builtin:check-json'");
    project
        .stage("notes.txt", "{")
        .run(&["pre-commit"])
        .exits(0)
        .job("job")
        .is("skipped");
    project
        .stage("a.json", "{\n\n  oops\n}")
        .write("a.json", "{}")
        .commit()
        .exits(1)
        .says("a.json:3:");
    let shown = project.pinfold(&["show", "--json"]).json();
    assert_eq!(
        [
            &shown["jobs"][0]["findings"][0]["path"],
            &shown["jobs"][0]["findings"][0]["line"]
        ],
        [&serde_json::json!("a.json"), &3.into()]
    );
}

#[test]
fn a_local_built_in_does_the_same_with_no_compiled_code_once_trusted() {
    let results = ["", "runs-on = 'local'"].map(|place| {
        let project = Project::with_job(&format!(
            "uses = 'builtin:trailing-whitespace'\nwith.chars = '_'\n{place}"
        ));
        if !place.is_empty() {
            project.forget_compiled_code().run(&[]).exits(3);
        }
        let report = project
            .write("a.txt", "a__\nb \n")
            .run(&["--trust"])
            .exits(1);
        assert_eq!(
            project.has(project.home.join(".cache/pinfold/compiled")),
            place.is_empty()
        );
        (
            project.read("a.txt"),
            report.job("job").log(),
            report.job("job").document["findings"].clone(),
        )
    });
    assert_eq!(results[0], results[1]);
    assert_eq!(results[0].0, "a\nb \n");
}

#[test]
fn a_built_in_may_fix_a_protected_file_but_not_under_strict() {
    let project = Project::with_job("uses = 'builtin:end-of-file-fixer'\nisolation = 'strict'");
    project.write(".envrc", "x").commit_all().run(&[]).exits(1);
    assert_eq!(project.read(".envrc"), "x");
    project
        .set_job("uses = 'builtin:end-of-file-fixer'")
        .run(&[])
        .exits(1);
    assert_eq!(project.read(".envrc"), "x\n");
}

#[test]
fn built_ins_judge_the_message() {
    let project = Project::hooked(
        "[jobs.form]\non = 'commit-msg'\nuses = 'builtin:conventional-commit'\n\
         [jobs.words]\non = 'commit-msg'\nuses = 'builtin:pygrep'\nwith.pattern = '(?i)\\bwip\\b'",
    );
    let commit = |message: &str| {
        project
            .stage("a.txt", format!("wip {message}"))
            .try_git(&["commit", "--message", message])
    };
    commit("did things").exits(1).says("[form]");
    commit("feat: WIP").exits(1).says("[words]");
    commit("feat(ui): add a button").exits(0);
}

#[test]
fn built_ins_are_told_what_git_knows() {
    let project = Project::hooked(
        "[jobs.branch]\non = 'pre-commit'\nuses = 'builtin:no-commit-to-branch'\n\
         [jobs.large]\non = 'pre-commit'\nuses = 'builtin:check-added-large-files'\nwith.maxkb = 1",
    );
    project
        .write("old", "x".repeat(2000))
        .commit_all()
        .commit()
        .exits(1)
        .says("[branch]");
    project.git(&["switch", "--quiet", "--create", "side"]);
    project.stage("old", "y".repeat(2000)).commit().exits(0);
    project
        .stage("new", "z".repeat(2000))
        .write("new", "")
        .commit()
        .exits(1)
        .says("[large] new");
}

#[test]
fn a_bad_id_or_option_is_found_before_anything_runs() {
    for (keys, help) in [
        ("uses = 'builtin:check-jsno'", "did you mean `check-json`?"),
        (
            "uses = 'builtin:check-byte-order-marker'",
            "fix-byte-order-marker",
        ),
        (
            "uses = 'builtin:check-added-large-files'\nwith.max-kb = 1",
            "did you mean `maxkb`?",
        ),
        (
            "uses = 'builtin:pygrep'\nwith.pattern = '('",
            "pinfold.toml:3:6",
        ),
        ("uses = 'builtin:file-contents-sorter'", "name the files"),
        ("uses = 'check-json'", "builtin:NAME"),
    ] {
        Project::with_job(keys)
            .pinfold(&["validate"])
            .exits(2)
            .says(help);
    }
}

#[test]
fn init_proposes_the_checks_that_fit_and_they_run() {
    let project = Project::new("");
    std::fs::remove_file(project.path("pinfold.toml")).unwrap();
    project
        .write("a.py", "print(1)\n")
        .write("b.yml", "a: [\n")
        .write("ignored.json", "")
        .write(".gitignore", "*.json\n");
    project.pinfold(&["init"]).exits(0);
    let workflow = project.read("pinfold.toml");
    ["check-ast", "check-yaml", "trailing-whitespace"]
        .into_iter()
        .for_each(|id| assert_has(&workflow, id));
    ["check-json", "check-xml"]
        .into_iter()
        .for_each(|id| assert_lacks(&workflow, id));
    project.pinfold(&["install"]).exits(0);
    project.git(&["add", "--all"]);
    project.commit().exits(1).says("[check-yaml] b.yml");
    project.stage("b.yml", "a: []\n").commit().exits(0);
}

#[test]
fn this_repository_passes_its_own_sandboxed_hooks() {
    let project = Project::new("");
    let source = source_directory().to_str().unwrap();
    project.git(&["--work-tree", source, "add", "--all"]);
    project.git(&["checkout-index", "--all", "--force"]);
    let report = project.run(&["pre-commit"]);
    assert!(
        report
            .jobs()
            .filter(|job| job.document["status"] == "success")
            .count()
            >= 5
    );
    assert!(
        report.jobs().all(|job| job.document["status"] != "failed"),
        "{}",
        report.finished.stderr
    );
}

//! Faults in a workflow file are found before anything runs.

use crate::support::{Project, Started, assert_has, assert_lacks};

fn errors_in(workflow: &str) -> String {
    Project::outside_git(workflow)
        .pinfold(&["validate"])
        .exits(2)
        .stderr
}

const FAULTY: &str = r#"[jobs.a]
run = "touch ran"
needs = ["b"]
[jobs.b]
run = "true"
needs = ["c"]
[jobs.c]
run = "true"
needs = ["a"]
[jobs.build]
run = "touch ran"
needs = ["build"]
timout = "1s"
[jobs.test]
run = "true"
needs = ["biuld"]
[jobs.twice]
run = "true"
[jobs.twice]
"#;

#[test]
fn all_faults_come_at_once_and_nothing_runs() {
    let project = Project::outside_git(FAULTY);
    let errors = project.pinfold(&["run", "--trust"]).exits(2).stderr;
    for part in [
        "a → b → c → a",
        "pinfold.toml:9:10",
        "job `build` needs itself",
        "pinfold.toml:12:10",
        "unknown key `timout`",
        "13 | timout = \"1s\"\n   | ^^^^^^",
        "did you mean `timeout`?",
        "unknown job `biuld`",
        "did you mean `build`?",
        "duplicate name `twice`",
        "pinfold.toml:19:7",
    ] {
        assert_has(&errors, part);
    }
    assert!(!project.has("ran"));
}

#[test]
fn faults_are_also_data() {
    let document = Project::outside_git(FAULTY)
        .pinfold(&["validate", "--json"])
        .exits(2)
        .json();
    assert_eq!(document["valid"], false);
    let problems = document["problems"].as_array().unwrap();
    let typo = problems
        .iter()
        .find(|problem| problem["line"] == 13)
        .unwrap();
    assert_eq!(typo["help"], "did you mean `timeout`?");
}

#[test]
fn each_bad_value_names_its_fix() {
    for (keys, fix) in [
        ("isolation = 'stirct'", "did you mean `strict`?"),
        ("ignore_failure = true", "did you mean `ignore-failure`?"),
        ("ignore-failure = 'yes'", "write true or false"),
        ("timeout = 90", "such as \"90s\""),
        ("timeout = '25h'", "at most 24h"),
        ("limits.memory = 'lots'", "such as \"512MiB\""),
        ("os = 'linx'", "did you mean `linux`?"),
        ("files = ['[a']", "invalid glob"),
        (
            "needs = [{ if-failed = 'run' }]",
            "names one job or one group",
        ),
        ("env = { 'A=B' = '1' }", "not a variable's name"),
        ("allow.net = ['https://example.org']", "write a host"),
        ("wasm = 'a.wasm'", "not both"),
        ("args = ['x']", "goes with `wasm`"),
        ("env.A = '${{ matrix.db }}'", "no matrix value"),
    ] {
        assert_has(
            &errors_in(&format!("[jobs.job]\nrun = 'true'\n{keys}")),
            fix,
        );
    }
    assert_has(&errors_in("[jobs.job]"), "nothing to run");
    assert_has(
        &errors_in("[jobs.job]\nwasm = '../a.wasm'"),
        "must be inside",
    );
    assert_has(&errors_in("[jobs.job]\nrun = echo"), "pinfold.toml:2:7");
}

#[test]
fn a_key_that_would_not_be_enforced_is_rejected() {
    for keys in [
        "isolation = 'strict'\nallow.net = ['example.org']",
        "isolation = 'strict'\nallow.env = ['TOKEN']",
        "isolation = 'strict'\nallow.write = ['/tmp/x']",
        "isolation = 'strict'\nwrites = ['a']",
        "isolation = 'strict'\nshell = 'bash'",
        "isolation = 'strict'\nstage-fixed = true",
        "isolation = 'relaxed'\nwrites = ['a']",
        "isolation = 'relaxed'\nallow.net = ['example.org']",
        "runs-on = 'local'\nisolation = 'strict'",
        "runs-on = 'local'\nlimits.memory = '1GiB'",
    ] {
        assert_has(
            &errors_in(&format!("[jobs.job]\nrun = 'true'\n{keys}")),
            "has no effect",
        );
    }
}

#[test]
fn a_misspelt_hook_is_a_warning() {
    let validated = Project::with_job("run = 'true'\non = 'pre_commit'")
        .pinfold(&["validate"])
        .exits(0);
    assert_has(&validated.stderr, "did you mean `pre-commit`?");
}

#[test]
fn a_very_long_chain_is_no_cycle_until_it_is_closed() {
    let links = (1..20_000).map(|job| format!("[jobs.j{job}]\nrun = ''\nneeds = 'j{}'\n", job + 1));
    let chain = links.collect::<String>() + "[jobs.j20000]\nrun = ''\n";
    assert_has(
        &Project::outside_git(&chain)
            .pinfold(&["validate"])
            .exits(0)
            .stdout,
        "20000 jobs",
    );
    assert_has(&errors_in(&(chain + "needs = 'j1'")), "(19980 more) → j1");
}

#[test]
fn other_encodings_read_as_their_authors_meant() {
    let text = "[jobs.\"café\"]\r\nrun = '''\r\necho one\r\necho two\r\n'''\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let latin: Vec<u8> = text.chars().map(|character| character as u8).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, latin] {
        let project = Project::outside_git("");
        assert_eq!(
            project
                .write("pinfold.toml", bytes)
                .run(&[])
                .job("café")
                .log(),
            "one\ntwo\n"
        );
    }
}

#[test]
fn a_linked_workflow_file_cannot_quote_a_private_one() {
    let project = Project::outside_git("");
    std::fs::rename(project.path("pinfold.toml"), project.path("real.toml")).unwrap();
    project
        .link("pinfold.toml", "real.toml")
        .pinfold(&["validate"])
        .exits(0);
    std::fs::remove_file(project.path("real.toml")).unwrap();
    project
        .write(project.home.join("key"), "hunter2")
        .link("real.toml", project.home.join("key"));
    let refusal = project.pinfold(&["validate"]).exits(2).all();
    assert_has(&refusal, "leads out of its directory");
    assert_lacks(&refusal, "hunter2");
}

#[test]
fn the_nearest_file_sets_the_root_and_a_named_one_uses_the_top() {
    let project = Project::with_job("run = 'cat marker'");
    project
        .write("marker", "top")
        .write("sub/marker", "sub")
        .write("sub/deep/file", "");
    project.write("sub/pinfold.toml", project.read("pinfold.toml"));
    assert_eq!(project.run(&["-C", "sub/deep"]).job("job").log(), "sub\n");
    let mut named = project.pinfold_command(&["run", "--json", "-f", "pinfold.toml"]);
    assert_eq!(
        Started::new(named.current_dir(project.path("sub")))
            .finish()
            .report()
            .job("job")
            .log(),
        "top\n"
    );
}

#[test]
fn init_writes_a_file_that_runs_and_never_overwrites_one() {
    let project = Project::new("# mine");
    assert_has(&project.pinfold(&["init"]).exits(2).stderr, "already here");
    assert_eq!(project.read("pinfold.toml"), "# mine");
    std::fs::remove_file(project.path("pinfold.toml")).unwrap();
    assert_has(&project.pinfold(&["run"]).exits(2).stderr, "pinfold init");
    project.pinfold(&["init"]).exits(0);
    assert!(
        !project
            .run(&["pre-commit", "--all-files"])
            .exits(0)
            .order()
            .is_empty()
    );
}

#[test]
fn a_dry_run_shows_the_plan_and_runs_nothing() {
    let project = Project::new(
        "[jobs.b]\nruns-on = 'local'\nneeds = 'a'\nrun = 'touch ran'\n[jobs.a]\nrun = 'touch {files}.new'",
    );
    let shown = project.pinfold(&["run", "--dry-run"]).exits(0).stdout;
    assert_has(&shown, "files: pinfold.toml");
    assert_has(&shown, "blocked: it needs trust to run outside the sandbox");
    let plan = project.run(&["--dry-run", "--trust"]).exits(0);
    assert_eq!(
        plan.jobs()
            .map(|job| job.is("pending").name())
            .collect::<Vec<_>>(),
        ["a", "b"]
    );
    assert_eq!(project.git(&["status", "--short"]), "?? pinfold.toml\n");
}

#[test]
fn an_unknown_name_gets_a_suggestion() {
    let project = Project::with_job("run = 'true'");
    assert_has(
        &project.pinfold(&["run", "jbo"]).exits(2).stderr,
        "did you mean `job`?",
    );
    assert_has(
        &project.pinfold(&["run", "--skip", "jbo"]).exits(2).stderr,
        "did you mean `job`?",
    );
}

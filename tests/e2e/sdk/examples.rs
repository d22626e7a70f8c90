//! Each example plugin is built by its own toolchain, passes its cases, and does its work in a workflow.

use std::path::PathBuf;

use serde_json::json;

use super::toolchains::succeed;
use crate::support::tools::{node_modules, source_directory};
use crate::support::{Project, assert_has, assert_lacks, serve};

fn source_of(name: &str) -> PathBuf {
    source_directory().join("examples/plugins").join(name)
}

/// A project that has the example as the plugin `example`, and these jobs.
fn using(name: &str, jobs: &str) -> Project {
    let project = Project::new(&format!("plugins.example.path = 'example.wasm'\n{jobs}"));
    let mut directory = source_of(name);
    // Cargo can be told to build elsewhere. The others write beside their source.
    if !directory.join("Cargo.toml").exists() {
        let copy = project.elsewhere.join(name);
        succeed(
            &project,
            "cp",
            &["-RL", directory.to_str().unwrap(), copy.to_str().unwrap()],
        );
        directory = copy;
    }
    if directory.join("package.json").exists() && !directory.join("node_modules").exists() {
        project.link(directory.join("node_modules"), node_modules());
    }
    let module = project.path("example.wasm");
    let [directory, module] = [&directory, &module].map(|path| path.to_str().unwrap());
    succeed(
        &project,
        "pinfold",
        &["plugin", "build", directory, "-o", module],
    );
    let tested = succeed(
        &project,
        "pinfold",
        &["-C", directory, "plugin", "test", "--module", module],
    );
    let cases = source_of(name).join("cases").read_dir().unwrap().count();
    assert_has(&tested.all(), &format!("{cases} passed"));
    project.write(".gitignore", "*.wasm");
    project
}

#[test]
fn the_rust_examples_pass_their_native_tests() {
    let manifest = source_of("Cargo.toml");
    let arguments = [
        "test",
        "--locked",
        "--manifest-path",
        manifest.to_str().unwrap(),
    ];
    let tested = succeed(&Project::outside_git(""), "cargo", &arguments);
    assert_has(&tested.stdout, "test result: ok");
    assert_lacks(&tested.stdout, "running 0 tests");
}

#[test]
fn the_linter_stops_a_commit_with_a_broken_link() {
    let job = "[jobs.links]\non = 'pre-commit'\nuses = 'plugin:example:links'\nfiles = '*.md'\nisolation = 'strict'";
    let project = using("lint", job);
    project
        .write("a.md", "See [the rest](rest.txt).\n")
        .git(&["add", "."]);
    let printed = project.pinfold(&["run", "pre-commit"]).exits(1).all();
    assert_has(&printed, "a.md:1:16");
    assert_has(&printed, "See [the rest](rest.txt).");
    project.write("rest.txt", "").git(&["add", "."]);
    project
        .run(&["pre-commit"])
        .exits(0)
        .job("links")
        .is("success");
}

#[test]
fn the_fixers_change_reaches_the_work_tree() {
    let project = using(
        "fix",
        "[jobs.sort]\nuses = 'plugin:example:sort'\nfiles = '*.txt'",
    );
    let report = project
        .write("a.txt", "sorted:start\na\nB\nsorted:end\n")
        .run(&[])
        .exits(0);
    assert_eq!(report.job("sort").changes("applied"), ["a.txt"]);
    assert_eq!(project.read("a.txt"), "sorted:start\nB\na\nsorted:end\n");
}

#[test]
fn the_generators_jobs_take_any_name_as_data() {
    let job = "[jobs.split]\nuses = 'plugin:example:split'\ngenerates = 'all'\nfiles = '*.txt'";
    let project = using(
        "shard",
        &format!("{job}\nwith = {{ command = 'cat', shards = 2 }}"),
    );
    project.write("-n.txt", "the largest\n");
    project.write("it's $(touch a) `touch b`.txt", "second\n");
    project.write("' }} ${{ env.X }}\n{files}.txt", "third\n");
    let before = project.snapshot();
    let report = project.run(&[]).exits(0);
    assert_eq!(report.job("shard-1").log(), "the largest\n");
    assert_eq!(report.job("shard-2").log(), "second\nthird\n");
    assert_eq!(project.snapshot(), before);
}

#[test]
fn the_notifier_posts_only_with_trust_and_a_grant() {
    let server = serve("200 OK");
    let host = format!("127.0.0.1:{}", server.port);
    let jobs = format!(
        "jobs.test.run = 'true'
        [jobs.notify]
        uses = 'plugin:example:post'
        needs = 'test'
        secrets = 'WEBHOOK_TOKEN'
        with = {{ url = 'http://{host}/hook', text = 'done' }}\n"
    );
    let project = using("notify", &jobs);
    project
        .set_secret(&["WEBHOOK_TOKEN"], "open-sesame")
        .exits(0);
    let (report, grant) = (
        project.run(&["--trust"]),
        format!("allow.net = [\"{host}\"]"),
    );
    report.job("notify").is("failed").was_denied(&[&grant]);
    project.write("pinfold.toml", project.read("pinfold.toml") + &grant);
    project.run(&[]).exits(3).job("notify").is("blocked");
    assert!(server.requests.try_recv().is_err());

    let report = project.run(&["--trust"]).exits(0);
    assert_eq!(
        report.job("notify").document["outputs"],
        json!({ "status": 200 })
    );
    let head = server.requests.try_recv().unwrap();
    assert_has(&head, "POST /hook ");
    assert_has(&head, "Bearer open-sesame");
}

#[test]
fn the_c_job_finds_a_hidden_character_in_a_file_of_any_name() {
    let project = using(
        "c",
        "[jobs.bidi]\nuses = 'plugin:example:check'\nfiles = '*.c'",
    );
    let name = "é \"a\"\\\t\u{1}.c";
    let report = project
        .write("clean.c", "")
        .write(name, "\né /* \u{202e} */\n")
        .run(&[]);
    let job = report.job("bidi").fails("code 1").document;
    let finding = &job["findings"][0];
    assert_eq!(
        json!([finding["path"], finding["line"], finding["column"]]),
        json!([name, 2, 6])
    );
    assert_eq!(job["outputs"], json!({ "found": 1 }));
}

#[test]
fn the_javascript_job_reads_a_large_file_and_reports_a_broken_one() {
    let project = using(
        "javascript",
        "[jobs.pins]\nuses = 'plugin:example:check'\nfiles = 'package.json'",
    );
    let large = json!({ "about": "é".repeat(70_000), "dependencies": { "naïve": "*" } });
    project
        .write("a/package.json", format!("\u{feff}{large}"))
        .write("b/package.json", "{");
    let report = project.run(&[]);
    let findings = &report.job("pins").fails("code 1").document["findings"];
    assert_eq!(
        findings[0]["message"],
        "naïve may be any version in \"*\"; name one"
    );
    assert_has(
        findings[1]["message"].as_str().unwrap(),
        "cannot be read as JSON",
    );
}

#[test]
fn the_python_job_is_told_of_a_missing_tool() {
    let job = "[jobs.syntax]\nuses = 'plugin:example:syntax'\nfiles = '*.md'\nwith.shell = 'no-such-shell'";
    let project = using("python", job);
    let report = project.write("a.md", "```sh\r\ntrue\r\n```\r\n").run(&[]);
    report.job("syntax").fails("code 1").prints("no-such-shell");
}

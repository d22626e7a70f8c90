//! Findings with their source lines, and as SARIF, JUnit and GitHub annotations.

use serde_json::{Value, json};

use super::modules::scripted;
use crate::support::{Project, Started, assert_has, assert_lacks, tools};

const REPORT: &str = "run = 'cat found > $PINFOLD_FINDINGS; exit 1'";

fn lines(findings: &[Value]) -> String {
    findings
        .iter()
        .map(|finding| format!("{finding}\n"))
        .collect()
}

fn at(path: &str, line: u64) -> Value {
    json!({ "path": path, "line": line, "message": "bad" })
}

#[test]
fn a_finding_is_printed_with_its_line_as_the_job_saw_it() {
    let project = Project::on_commit(REPORT);
    let finding = json!({ "path": "a.txt", "line": "2", "column": 5.0, "level": "warning", "message": "odd" });
    project.stage(
        "found",
        lines(&[finding, json!({ "message": "in general" })]),
    );
    project
        .stage("a.txt", "one\r\n\t日本 word\x1b[2J\r\n")
        .write("a.txt", "unstaged\nwork\n");
    let expected = "job found:\n  ! a.txt:2:5: warning: odd\n    2 │     日本 word\\u{1b}[2J\n      │          ^\n  ✗ error: in general\n";
    project.commit().exits(1).says(expected);
    project.pinfold(&["show"]).says(expected);
}

#[test]
fn a_tools_absolute_path_has_its_line_too_in_a_script_a_module_and_exec() {
    let script =
        r#"printf '{"path":"%s/a","line":1,"message":"bad"}' "$(/bin/pwd)" > "$PINFOLD_FINDINGS""#;
    let project = Project::new("");
    project
        .write("sub/a", "quoted\n")
        .write("tool.wasm", scripted(&[]));
    let expected = format!(
        "{}:1: error: bad\n    1 │ quoted\n",
        project.path("sub/a").display()
    );
    for action in ["run = 'eval \"$SCRIPT\"'", "wasm = 'tool.wasm'"] {
        project.set_job(&format!(
            "{action}\ntarget.workdir = 'sub'\nenv.SCRIPT = '''{script}'''"
        ));
        project.pinfold(&["run"]).exits(0).says(&expected);
    }
    assert_has(
        &project
            .pinfold(&["-C", "sub", "exec", "sh", "-c", script])
            .stderr,
        &expected,
    );
}

#[test]
fn a_built_ins_finding_gets_its_line_unless_that_is_a_secret() {
    let project = Project::new(
        "jobs.json.uses = 'builtin:check-json'\njobs.key.uses = 'builtin:detect-aws-credentials'",
    );
    let key = ["AKIA", "Q4ZT7RW2XK5M3NPB"].concat();
    project
        .write("a.json", "{\n  oops\n}")
        .write("notes", format!("id = {key}\n"));
    let report = project.run(&[]).exits(1);
    assert_has(&report.finished.stderr, "    2 │   oops\n      │   ^\n");
    assert_eq!(report.job("key").document["findings"][0]["line"], 1);
    assert_lacks(&report.finished.all(), &key);
}

#[test]
fn no_line_is_quoted_that_is_private_or_not_the_jobs() {
    let project = Project::with_job(&format!("{REPORT}\nsecrets = 'KEY'"));
    let outside = project.home.join("file");
    project.set_secret(&["KEY"], "hunter2hunter2").exits(0);
    for path in [outside.to_str().unwrap(), "ignored", ".env", "quiet"] {
        project.write(path, "diary\n");
    }
    let mut findings = [
        "../home/file",
        outside.to_str().unwrap(),
        "link",
        "ignored",
        ".env",
        ".git/HEAD",
        "binary",
    ]
    .map(|path| at(path, 1))
    .to_vec();
    findings.extend([
        at("open", 0),
        at("open", 2),
        json!({ "path": "quiet", "line": 1, "message": "", "quote": false, "source": "forged" }),
    ]);
    findings.push(at("./open", 1));
    project
        .write(".gitignore", "ignored")
        .write("binary", "diary\0")
        .link("link", &outside);
    project
        .write(
            "open",
            format!("{}hunter2hunter2{}\n", "x".repeat(230), "y".repeat(50)),
        )
        .write("found", lines(&findings));
    let report = project.commit_all().run(&["--trust"]).exits(1);
    let found = report.job("job").document["findings"].as_array().unwrap();
    let sources: Vec<_> = found
        .iter()
        .filter_map(|finding| finding["source"].as_str())
        .collect();
    assert_eq!(
        (found.len(), sources),
        (
            findings.len(),
            vec![&*format!("{}***yyyyyyy…", "x".repeat(230))]
        )
    );
}

#[test]
fn of_many_findings_the_summary_has_the_gravest_and_show_has_all() {
    let mut findings = vec![json!({ "level": "note", "message": "small" }); 30];
    findings.push(json!({ "message": "large" }));
    let project = Project::with_job(REPORT);
    let run = project.write("found", lines(&findings)).pinfold(&["run"]);
    assert_eq!(
        run.says("error: large")
            .says("and 11 more")
            .stdout
            .matches("small")
            .count(),
        19
    );
    assert_eq!(
        project.pinfold(&["show"]).stdout.matches("small").count(),
        30
    );
}

const AWKWARD: &str = "<a> & \"b\" 100%\n::error::[x](y)\u{1b}\u{ffff}";

/// Its root lies below the repository's top, and it has a job of each kind.
fn mixed_run(format: &str) -> (Project, String) {
    let project = Project::new("");
    let workflow = format!(
        "[jobs.'lint, <1>']\n{REPORT}\n[jobs.fine]\nrun = 'echo \"]]> said\"'\n[jobs.broken]\nrun = 'exit 3'\n\
         [jobs.later]\nneeds = 'broken'\nrun = 'true'\n[jobs.held]\nruns-on = 'local'\nrun = 'true'"
    );
    let findings = [
        json!({ "path": "a b,é.txt", "line": 2, "column": 3, "message": AWKWARD }),
        json!({ "path": "../top.txt", "line": 0, "level": "INFO", "message": "whole file" }),
        json!({ "path": "../../outside", "level": "warn", "message": "elsewhere" }),
    ];
    project
        .write("sub/pinfold.toml", workflow)
        .write("sub/a b,é.txt", "one\ntwo <&>\n")
        .write("sub/found", lines(&findings));
    let document = project
        .pinfold(&["-C", "sub", "run", "--format", format])
        .exits(1)
        .stdout;
    assert_eq!(
        project
            .pinfold(&["show", "--format", format])
            .exits(0)
            .stdout,
        document
    );
    assert_eq!(
        project
            .pinfold(&["wait", "--format", format])
            .exits(1)
            .stdout,
        document
    );
    project.write("document", &document);
    (project, document)
}

/// What a Python expression over the file `document` gives, as JSON.
fn read_with(project: &Project, imports: &str, expression: &str) -> Value {
    let program = format!("import json, {imports}; print(json.dumps({expression}))");
    Started::new(&mut project.command(tools::python_tool("python"), &["-c", &program]))
        .finish()
        .exits(0)
        .json()
}

#[test]
fn sarif_is_taken_by_an_independent_reader() {
    let (project, _) = mixed_run("sarif");
    let model = "sarif_pydantic.Sarif.model_validate_json(open('document').read())";
    let read = read_with(
        &project,
        "sarif_pydantic",
        &format!("{model}.model_dump(mode='json', by_alias=True, exclude_none=True)"),
    );
    let (run, text) = (&read["runs"][0], |of: &Value| {
        of["message"]["text"].as_str().unwrap().to_owned()
    });
    let [first, second, third] = [0, 1, 2].map(|position| &run["results"][position]);
    let place = &first["locations"][0]["physicalLocation"];
    assert_eq!(
        [&first["ruleId"], &place["artifactLocation"]["uri"]],
        ["lint, <1>", "sub/a%20b%2C%C3%A9.txt"]
    );
    assert_eq!(place["region"], json!({ "startLine": 2, "startColumn": 3 }));
    assert_eq!(place["contextRegion"]["snippet"]["text"], "two <&>");
    assert_eq!(text(first), AWKWARD.replace("[x]", r"\[x\]"));
    assert_eq!(
        [&first["level"], &second["level"], &third["level"]],
        ["error", "note", "warning"]
    );
    assert_eq!(
        second["locations"][0]["physicalLocation"],
        json!({ "artifactLocation": { "uri": "top.txt", "uriBaseId": "%SRCROOT%" } })
    );
    assert_eq!(
        (text(third), third.get("locations")),
        ("../../outside: elsewhere".to_owned(), None)
    );
    assert_eq!(run["invocations"][0]["executionSuccessful"], false);
    assert_eq!(
        text(&run["invocations"][0]["toolExecutionNotifications"][0]),
        "broken: failed (exited with code 3)"
    );
    let alone = project
        .pinfold(&["-C", "sub", "run", "lint, <1>", "--format=sarif"])
        .json();
    assert_eq!(
        alone["runs"][0]["invocations"][0]["executionSuccessful"],
        true
    );
}

#[test]
fn junit_is_taken_by_an_independent_reader() {
    let (project, _) = mixed_run("junit");
    let cases = "{c.name: [c.system_out, *[[type(r).__name__, r.message, r.text] for r in c.result]] for c in s}";
    let suites = format!(
        "[[s.tests, s.failures, s.errors, s.skipped, {cases}] for s in junitparser.JUnitXml.fromfile('document')]"
    );
    let read = &read_with(&project, "junitparser", &suites)[0];
    assert_eq!([&read[0], &read[1], &read[2], &read[3]], [5, 2, 1, 1]);
    let cases = &read[4];
    assert_eq!(cases["fine"], json!(["]]> said\n"]));
    assert_eq!(
        cases["broken"][1],
        json!(["Failure", "failed (exited with code 3)", null])
    );
    assert_eq!(
        [&cases["later"][1][0], &cases["held"][1][0]],
        ["Skipped", "Error"]
    );
    let failure = cases["lint, <1>"][1][2].as_str().unwrap();
    assert_has(failure, "a b,é.txt:2:3: error: <a> & \"b\" 100%");
    assert_has(failure, "2 │ two <&>");
}

#[test]
fn github_gets_one_command_for_each_finding_and_for_each_other_trouble() {
    let (project, document) = mixed_run("github");
    let lines: Vec<_> = document.lines().collect();
    assert_eq!(
        lines[..4],
        [
            "::error file=sub/a b%2Cé.txt,line=2,col=3,title=lint%2C <1>::<a> & \"b\" 100%25%0A::error::[x](y)\\u{1b}\u{ffff}",
            "::notice file=top.txt,title=lint%2C <1>::whole file",
            "::warning title=lint%2C <1>::../../outside: elsewhere",
            "::error title=broken::broken: failed (exited with code 3)",
        ]
    );
    assert_eq!(lines.len(), 6);
    assert_has(
        &document,
        "::warning title=held::held: blocked (it needs trust",
    );
    for other in ["--json", "--dry-run"] {
        project
            .pinfold(&["run", "--format=github", other])
            .exits(2)
            .says("cannot be used with");
    }
}

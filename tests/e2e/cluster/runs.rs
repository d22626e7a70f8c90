//! A run on workers gives what a local one gives.

use serde_json::json;

use super::{Cluster, Worker, workers_of};
use crate::support::{PASSWORD, Postgres, Project, Report, assert_has, assert_lacks};

/// Runs the workflow on two workers and on one machine, and compares the records and the trees.
#[track_caller]
fn as_on_one_machine(workflow: &str, files: &[(&str, &str)], arguments: &[&str]) -> Report {
    let (cluster, local) = (Cluster::new(workflow), Project::new(workflow));
    for project in [&cluster.project, &local] {
        for (path, text) in files {
            project.write(path, text);
        }
        project.git(&["add", "--all"]);
    }
    let _workers = [cluster.worker(&["-j", "1"]), cluster.worker(&["-j", "1"])];
    let (there, here) = (cluster.run(arguments), local.run(arguments));
    let gist = |report: &Report| {
        let keys = [
            "name",
            "status",
            "reason",
            "exit_code",
            "attempts",
            "outputs",
            "findings",
            "changes",
            "needs",
        ];
        let mut jobs: Vec<_> = report
            .jobs()
            .map(|job| (keys.map(|key| job.document[key].to_string()), job.log()))
            .collect();
        jobs.sort();
        (
            report.finished.code,
            report.document["status"].clone(),
            jobs,
        )
    };
    assert_eq!(gist(&there), gist(&here), "{}", there.finished.stderr);
    assert_eq!(cluster.project.snapshot(), local.snapshot());
    assert_eq!(
        cluster.project.git(&["ls-files", "--stage"]),
        local.git(&["ls-files", "--stage"])
    );
    there
}

#[test]
fn needs_outputs_matrices_and_conditions_hold_across_workers() {
    let workflow = r#"
        inputs.who = { type = "string" }
        [jobs.first]
        run = 'cat data.txt; echo "word=${{ inputs.who }}" >> "$PINFOLD_OUTPUT"'
        [jobs.cell]
        needs = "first"
        matrix = { n = [1, 2] }
        run = 'echo ${{ needs.first.outputs.word }} ${{ matrix.n }}; [ ${{ matrix.n }} = 1 ]'
        [jobs.never]
        needs = "first"
        if = "needs.first.outputs.word == 'nobody'"
        run = "true"
        [jobs.after]
        needs = "cell"
        run = "true"
    "#;
    let report = as_on_one_machine(
        workflow,
        &[("data.txt", "not committed\n")],
        &["--input", "who=you"],
    );
    report.job("first").prints("not committed");
    report.job("cell[n=2]").fails("code 1").prints("you 2");
    report.job("never").is("skipped");
    report.job("after").is("dep-failed");
}

#[test]
fn changes_reach_dependents_and_the_work_tree_and_are_merged() {
    let workflow = r#"
        jobs.top.run = "sed -i s/one/ONE/ list.txt; mkdir new; echo made > new/file; rm old.txt"
        jobs.bottom.run = "sed -i s/nine/NINE/ list.txt; echo built > out.tmp"
        jobs.read = { needs = ["top", "bottom"], run = "cat list.txt new/file out.tmp; [ ! -e old.txt ]" }
    "#;
    let files = [
        ("list.txt", "one\n2\n3\n4\n5\n6\n7\n8\nnine\n"),
        ("old.txt", ""),
        (".gitignore", "*.tmp\n"),
    ];
    let report = as_on_one_machine(workflow, &files, &[]).exits(0);
    report
        .job("read")
        .prints("ONE\n2")
        .prints("NINE\nmade\nbuilt");
}

#[test]
fn a_protected_file_is_refused_as_it_is_locally() {
    let report = as_on_one_machine(
        "jobs.job.run = 'echo x >> pinfold.toml; echo y > other'",
        &[],
        &[],
    );
    report.job("job").fails("refused to change pinfold.toml");
}

#[test]
fn built_in_checks_judge_and_fix_the_staged_files() {
    let workflow = r#"
        jobs.space = { on = "pre-commit", uses = "builtin:trailing-whitespace", stage-fixed = true }
        jobs.json = { on = "pre-commit", uses = "builtin:check-json" }
        jobs.large = { on = "pre-commit", uses = "builtin:check-added-large-files", with.maxkb = 1 }
"#;
    let large = "x\n".repeat(2000);
    let files = [
        ("a.txt", "word  \n"),
        ("b.json", "{\n"),
        ("large.txt", large.as_str()),
    ];
    let report = as_on_one_machine(workflow, &files, &["pre-commit", "--trust"]);
    assert_eq!(report.job("space").changes("staged"), ["a.txt"]);
    report.job("json").is("failed");
    report.job("large").is("failed");
}

#[test]
fn generated_jobs_children_retries_and_handlers_work() {
    let workflow = r#"
        [jobs.plan]
        generates = "tests"
        run = """echo '{"a": {"run": "echo from a"}, "b": {"needs": "a", "run": "echo from b"}}' > "$PINFOLD_JOBS" """
        [jobs.call]
        needs = { group = "tests" }
        uses = "workflow:ci/child.toml"
        with.word = "hello"
        [jobs.flaky]
        retries = { max = 2, delay = "1ms" }
        on-failure = "tell"
        run = "echo trying; false"
        [jobs.tell]
        run = "echo told"
    "#;
    let child = "inputs.word = { type = 'string' }\njobs.inner.run = 'echo ${{ inputs.word }}'";
    let report = as_on_one_machine(workflow, &[("ci/child.toml", child)], &[]);
    report.job("b").prints("from b");
    report.job("call/inner").prints("hello");
    assert_eq!(report.job("flaky").document["attempts"], 3);
    report.job("tell").prints("told");
}

#[test]
fn native_tools_and_ignored_modules_run_on_a_worker() {
    let cluster = Cluster::new(
        "jobs.tool.run = 'git ls-files'\njobs.module = { wasm = 'count.wasm', args = ['kept.txt'] }",
    );
    cluster
        .project
        .write(".gitignore", "*.wasm\n")
        .write("kept.txt", "a b\n")
        .add_guest("count.wasm")
        .commit_all();
    let _worker = cluster.worker(&[]);
    cluster.run(&[]).exits(0).job("tool").prints("kept.txt");
}

#[test]
fn labels_choose_workers_and_artifacts_travel_between_them() {
    let cluster = Cluster::new(
        r#"
        [jobs.build]
        target.environment = "big"
        artifacts.produce = ["out"]
        run = "mkdir out; echo binary > out/app"
        [jobs.test]
        target.environment = "small"
        artifacts.consume = ["out"]
        run = "cat out/app"
    "#,
    );
    cluster.project.write(".gitignore", "out\n");
    let big = cluster.worker(&["--label", "big"]);
    let (submitter, id) = cluster.submit(&[]);
    assert_has(
        cluster.wait_for_job(&id, "test", "ready")["reason"]
            .as_str()
            .unwrap(),
        "label `small`",
    );
    let small = cluster.worker_with("worker.labels = ['small']", &[]);
    let report = submitter.finish().exits(0).report();
    assert_eq!(workers_of(report.job("build").document), [&big.name]);
    assert_eq!(
        workers_of(report.job("test").prints("binary").document),
        [&small.name]
    );

    cluster
        .pinfold(&["artifacts", "last", "-o", "got"])
        .exits(0);
    assert_eq!(cluster.project.read("got/out/app"), "binary\n");
    assert_eq!(
        cluster.pinfold(&["logs", "last", "test"]).stdout,
        "binary\n"
    );
    assert_has(&cluster.pinfold(&["show", "--html"]).stdout, "binary");
    assert_eq!(cluster.pinfold(&["runs", "--json"]).json()[0]["id"], id);
    assert_eq!(
        cluster.project.pinfold(&["runs", "--json"]).json(),
        json!([])
    );

    cluster.pinfold(&["prune", "--all"]).exits(0);
    let left = "SELECT (SELECT count(*) FROM pinfold.blobs) + (SELECT count(*) FROM pinfold.logs) + (SELECT count(*) FROM pinfold.jobs)";
    assert_eq!(cluster.database.query(left), "0");
}

#[test]
fn the_highest_priority_is_claimed_first() {
    let cluster = Cluster::new(
        "jobs.low.run = 'true'\njobs.high = { run = 'true', priority = 5 }\njobs.mid = { run = 'true', priority = 1 }",
    );
    let _worker = cluster.worker(&["-j", "1"]);
    assert_eq!(cluster.run(&[]).order(), ["high", "mid", "low"]);
}

#[test]
fn files_beyond_the_transfer_limit_are_refused_before_a_run_exists() {
    let cluster = Cluster::new("jobs.job.run = 'true'");
    cluster
        .project
        .configure("database.transfer = '1KiB'")
        .write("large", [0; 2000]);
    assert_has(
        &cluster.pinfold(&["run"]).exits(2).stderr,
        "database.transfer",
    );
    assert_eq!(
        cluster.database.query("SELECT count(*) FROM pinfold.runs"),
        "0"
    );
}

#[test]
fn tls_is_checked_against_the_authority_that_is_named() {
    let ((database, authority), project) = (
        Postgres::start_with_tls(),
        Project::with_job("run = 'echo safe'"),
    );
    let refusal = |query: &str| {
        project
            .pinfold(&["runs", "--database", &format!("{}{query}", database.url)])
            .exits(2)
            .stderr
    };
    assert_has(&refusal(""), "no encryption");
    assert_has(&refusal("?sslmode=require"), "certificate");
    let url = format!("{}?sslrootcert={}", database.url, authority.display());
    let _worker = Worker::start(Project::outside_git(""), &url, &[]);
    project.run(&["--database", &url]).job("job").prints("safe");
}

#[test]
fn a_wrong_password_and_a_newer_schema_are_clear_errors() {
    let cluster = Cluster::new("");
    let wrong = cluster.database.url.replace(PASSWORD, "not-this-one");
    let said = cluster
        .project
        .pinfold(&["worker", "--database", &wrong])
        .exits(2)
        .stderr;
    assert_has(&said, "password authentication failed");
    assert_lacks(&said, "not-this-one");
    cluster.pinfold(&["runs"]).exits(0);
    cluster
        .database
        .query("UPDATE pinfold.version SET number = 99");
    assert_has(&cluster.pinfold(&["runs"]).exits(2).stderr, "newer pinfold");
}

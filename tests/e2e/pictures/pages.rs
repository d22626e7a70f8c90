//! What the page of a run says.

use rustix::process::Signal;

use super::page_of_run;
use crate::support::browser::Browser;
use crate::support::{Project, assert_has};

/// A run of three jobs with a result of every kind.
pub fn small_run() -> Project {
    let project = Project::new(
        r#"
        [jobs.build]
        run = "echo compiled; echo made > made.txt"
        [jobs.test]
        needs = ["build"]
        retries = { max = 1, delay = "1ms" }
        run = '''
        printf '\033[1;31mFAIL\033[0m renders\n'
        echo '{"path":"a.rs","line":3,"message":"expected 2"}' > "$PINFOLD_FINDINGS"
        echo x > .envrc
        exit 1'''
        [jobs.ship]
        needs = ["test"]
        run = "true"
        "#,
    );
    project.run(&[]).exits(1);
    project
}

#[test]
fn the_page_has_results_findings_changes_denials_and_logs() {
    let project = small_run();
    let written = project.pinfold(&["show", "--html", "-o", "run.html"]);
    assert_eq!(written.exits(0).stdout, "");
    let browser = Browser::showing(&project.read("run.html"));
    assert_eq!(browser.texts(".card .sign"), ["✓", "✗", "↳"]);
    let statuses = [
        "success · balanced",
        "failed · balanced",
        "dep-failed · balanced",
    ];
    assert_eq!(browser.texts(".card .note"), statuses);
    let boxes = browser.all(".card rect");
    let [good, bad, stopped] = [0, 1, 2].map(|job| boxes[job].style("fill"));
    assert!(good != bad && bad != stopped && stopped != good);
    for (section, part) in [
        ("#problems", "exited with code 1"),
        ("#findings", "error a.rs:3 expected 2"),
        ("#changes", "applied made.txt"),
        ("#changes", "refused .envrc"),
        ("#denials", "To allow it: pinfold trust"),
        ("#jobs", "Log of attempt 2\nFAIL renders"),
        ("#jobs", "Log\ncompiled"),
    ] {
        assert_has(&browser.first(section).text(), part);
    }
    assert_eq!(browser.texts(".log .red.bold"), ["FAIL", "FAIL"]);
    let bars: Vec<_> = browser.all(".bar").iter().map(|bar| bar.bounds()).collect();
    assert_eq!(bars.len(), 3);
    assert!(bars.is_sorted_by(|first, second| first[0] < second[0]));
}

#[test]
fn a_file_is_only_for_the_page() {
    let project = Project::with_job("run = 'true'");
    assert_has(
        &project.pinfold(&["show", "-o", "x"]).exits(2).stderr,
        "--html",
    );
    let both = project.pinfold(&["show", "--html", "--json"]).exits(2);
    assert_has(&both.stderr, "cannot be used with");
}

#[test]
fn the_critical_path_goes_through_skipped_jobs_and_child_workflows() {
    // One at a time, so that the order of their ends is the declared one.
    let project = Project::new(
        r#"
        mode = "follow"
        [jobs]
        early = { run = "true" }
        late = { run = "true" }
        aside = { run = "true" }
        skipped = { needs = ["late"], skip = true, run = "true" }
        call = { needs = ["early", "skipped"], uses = "workflow:child.toml" }
        last = { needs = ["call", "aside"], run = "true" }
        "#,
    );
    let child = "[jobs]\none.run = 'true'\ntwo = { needs = ['one'], run = 'true' }";
    project.write("child.toml", child).run(&[]).exits(0);
    let browser = Browser::showing(&page_of_run(&project));
    let path = ["late", "call", "call/one", "call/two", "last"];
    assert_eq!(browser.texts("#timeline .critical bdi"), path);
    assert_eq!(browser.texts(".card.critical .name"), path);
}

#[test]
fn the_edges_of_a_run_keep_their_kinds() {
    let project = Project::new(
        r#"
        [jobs]
        shard = { generates = "all", run = """echo '{"one":{"run":"true"}}' > "$PINFOLD_JOBS" """ }
        fails = { run = "exit 1", on-failure = "clean" }
        report = { needs = [{ job = "fails", if-failed = "run" }], run = "true" }
        clean = { run = "true" }
        "#,
    );
    project.run(&[]).exits(1);
    let browser = Browser::showing(&page_of_run(&project));
    let links = browser.texts(".inline li");
    for link in [
        "✓one (generates)",
        "✓report (even if failed)",
        "✓clean (on failure)",
    ] {
        assert!(links.iter().any(|other| other == link), "{links:?}");
    }
}

#[test]
fn jobs_of_the_same_name_keep_their_own_edges() {
    let call = "{ uses = 'workflow:child.toml' }";
    let project = Project::with_job(&format!("steps = [{call}, {call}]"));
    let child = "[jobs]\none.run = 'true'\ntwo = { needs = ['one'], run = 'true' }";
    project.write("child.toml", child).run(&[]).exits(0);
    let browser = Browser::showing(&page_of_run(&project));
    assert_eq!(browser.all(".card").len(), 5);
    assert_eq!(browser.all("#job-4 a[href='#job-3']").len(), 1);
    assert_eq!(browser.all("#job-4 a[href='#job-1']").len(), 0);
}

#[test]
fn an_unfinished_run_has_a_page_and_so_has_an_interrupted_one() {
    let project = Project::with_job("run = 'true'");
    let (wait, grant) = project.gate();
    project.set_job(&format!(
        "run = '{wait}'\n{grant}\n[jobs.next]\nneeds = ['job']\nrun = 'true'"
    ));
    let mut running = project.start(&["run", "--trust"]);
    running.wait_for_output("waiting");
    let browser = Browser::showing(&page_of_run(&project));
    assert_has(&browser.first("h1").text(), "running");
    assert_eq!(browser.texts(".panel .status"), ["► running", "○ pending"]);
    assert_has(&browser.first("#timeline td.time").text(), "≥");
    running.signal(Signal::KILL);
    running.finish();
    browser.show(&page_of_run(&project));
    assert_has(&browser.first("h1").text(), "interrupted");
    assert_eq!(
        browser.texts(".panel .status"),
        ["■ cancelled", "○ pending"]
    );
}

#[test]
fn long_logs_lose_their_middle_and_the_page_says_what_prints_it() {
    let project = Project::new(
        r#"
        [jobs]
        "it fails" = { runs-on = "local", run = "seq 100000; exit 1" }
        short = { runs-on = "local", run = "echo all of it" }
        "#,
    );
    let report = project.run(&["--trust"]).exits(1);
    let browser = Browser::showing(&page_of_run(&project));
    let logs = browser.texts(".log");
    assert!(logs[0].starts_with("1\n2\n") && logs[0].ends_with("\n99999\n100000\n"));
    assert!(!logs[0].contains("\n30000\n") && logs[0].len() < 257 << 10);
    assert_eq!(logs[1], "all of it\n");
    let command = format!("pinfold logs {} 'it fails'", report.id());
    assert_eq!(
        browser.texts(".omission code"),
        std::slice::from_ref(&command)
    );
    let printed = project.command("sh", &["-c", &command]).output().unwrap();
    assert_eq!(
        String::from_utf8_lossy(&printed.stdout).lines().count(),
        100_000
    );
}

#[test]
fn many_long_logs_share_one_limit_and_a_failure_comes_first() {
    let cells: Vec<_> = (0..50).collect();
    let project = Project::new(&format!(
        "[jobs]
        fails = {{ runs-on = 'local', run = 'printf %0200000d 1; exit 1' }}
        loud = {{ runs-on = 'local', matrix.n = {cells:?}, run = 'printf %0250000d 1' }}"
    ));
    project.run(&["--trust"]).exits(1);
    let page = page_of_run(&project);
    assert!(
        (7 << 20..9 << 20).contains(&page.len()),
        "{} bytes",
        page.len()
    );
    assert_eq!(page.matches("of this log is left out").count(), cells.len());
}

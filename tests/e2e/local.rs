//! Local jobs: the trust gate, and stopping all that they start.

use rustix::process::Signal;

use crate::support::{Project, Started, Terminal, assert_has, is_alive, wait_until};

fn local(script: &str, keys: &str) -> Project {
    Project::with_job(&format!("runs-on = 'local'\nrun = '''{script}'''\n{keys}"))
}

#[test]
fn without_trust_it_is_blocked_with_its_dependents_and_the_rest_runs() {
    let project = local(
        "touch ~/ran",
        "[jobs.after]\nneeds = 'job'\nrun = 'true'\n[jobs.free]\nrun = 'true'",
    );
    let report = project.run(&[]).exits(3);
    report
        .job("job")
        .is("blocked")
        .because("outside the sandbox");
    report
        .job("after")
        .is("blocked")
        .because("`job`, which is blocked");
    report.job("free").is("success");
    assert!(!project.has(project.home.join("ran")));
    project.run(&["--trust"]).exits(0);
    assert!(project.has(project.home.join("ran")));
}

#[test]
fn a_terminal_is_asked_and_only_yes_runs_it() {
    for (answer, code) in [("\n", 3), ("no\n", 3), ("\x04", 3), ("y\n", 0)] {
        let project = local("touch ran", "");
        let mut terminal = Terminal::run(project.pinfold_command(&["run"]));
        let prompt = terminal.wait_for("[y/N]");
        assert_has(&prompt, "touch ran");
        assert_has(&prompt, "with all your rights");
        terminal.press(answer);
        terminal.exits(code);
        assert_eq!(project.has("ran"), code == 0);
    }
}

#[test]
fn it_has_its_own_process_group_no_input_and_the_job_files() {
    let script = "set -- $(cat /proc/$$/stat); [ $5 = $$ ] && ! read -r line && [ -d $TMPDIR ] && echo '{\"n\": 1}' > $PINFOLD_OUTPUT";
    assert_eq!(
        local(script, "")
            .run(&["--trust"])
            .exits(0)
            .job("job")
            .document["outputs"]["n"],
        1
    );
}

#[test]
fn death_by_a_signal_is_named() {
    assert_eq!(
        local("kill -9 $$", "")
            .run(&["--trust"])
            .job("job")
            .fails("signal 9")
            .document["exit_code"],
        137
    );
}

/// Leaves a plain child, one that ignores TERM, and one that has left its session and its parent.
const BROOD: &str = "sleep 3600 & echo $! > pids
    (trap '' TERM; exec sleep 3600) & echo $! >> pids
    (setsid sleep 3600 & echo $! >> pids)
    trap 'touch cleaned; exit' TERM
    echo $$ >> pids; echo ready; wait";

fn assert_all_gone(project: &Project) {
    let pids = project.read("pids");
    assert!(!pids.is_empty() && !pids.lines().any(is_alive), "{pids}");
}

#[test]
fn each_signal_stops_every_job_and_grandchild() {
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        let project = local(
            BROOD,
            "[jobs.sandboxed]\nrun = 'echo spinning; while :; do :; done'\n[jobs.later]\nneeds = 'job'\nrun = 'true'",
        );
        let mut started = project.start(&["run", "--trust", "--json"]);
        started.wait_for_output("ready");
        started.wait_for_output("spinning");
        started.signal(signal);
        let report = started.finish().report().exits(130);
        for name in ["job", "sandboxed", "later"] {
            report.job(name).is("cancelled").because("interrupted");
        }
        assert_all_gone(&project);
        assert!(project.has("cleaned"));
        assert_eq!(
            project.pinfold(&["show", "--json"]).json()["status"],
            "cancelled"
        );
    }
}

#[test]
fn a_second_interrupt_does_not_wait_for_the_clean_up() {
    let project = local(
        "trap 'echo cleaning; sleep 2.5; touch cleaned' TERM; echo $$ > pids; echo ready; sleep 3600 & wait",
        "",
    );
    let mut started = project.start(&["run", "--trust"]);
    started.wait_for_output("ready");
    started.signal(Signal::INT);
    started.wait_for_output("cleaning");
    started.wait_for_output("press Ctrl-C again");
    started.signal(Signal::INT);
    started.finish().exits(130);
    assert_all_gone(&project);
    assert!(!project.has("cleaned"));
}

#[test]
fn a_timeout_stops_the_whole_family() {
    let project = local(BROOD, "timeout = '2s'");
    project
        .run(&["--trust"])
        .job("job")
        .fails("time limit of 2s");
    assert_all_gone(&project);
}

#[test]
fn a_child_left_holding_the_pipes_neither_delays_nor_outlives_the_job() {
    let project = local("sleep 3600 & echo $! > pids; echo done", "");
    project
        .run(&["--trust"])
        .job("job")
        .is("success")
        .prints("done");
    assert_all_gone(&project);
}

#[test]
fn the_job_ends_if_pinfold_is_killed() {
    let project = local("echo $$ > pids; echo ready; exec sleep 3600", "");
    let mut started = project.start(&["run", "--trust"]);
    started.wait_for_output("ready");
    started.signal(Signal::KILL);
    wait_until("the job has gone", || !is_alive(&project.read("pids")));
}

#[test]
fn nohup_is_respected() {
    let project = Project::new("");
    let (wait, _) = project.gate();
    project.set_job(&format!("runs-on = 'local'\nrun = '{wait}'"));
    let mut started = Started::new(&mut project.command("nohup", &["pinfold", "run", "--trust"]));
    started.wait_for_output("waiting");
    started.signal(Signal::HUP);
    project.release();
    started.finish().exits(0);
}

#[test]
fn a_slow_reader_gets_the_end_of_what_it_printed() {
    let project = Project::with_job("runs-on = 'local'\nrun = 'seq 12000; touch printed'");
    let script =
        "pinfold run --trust 2>&1 | { until [ -e printed ]; do sleep 0.1; done; sleep 2; cat; }";
    let printed = project.command("sh", &["-c", script]).output().unwrap();
    assert!(String::from_utf8_lossy(&printed.stdout).contains(" 12000\n"));
}

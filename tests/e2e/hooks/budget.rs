//! An untrusted hook has one budget, however many jobs it splits itself into.

use crate::support::Project;

/// Four jobs that each fit in the budget alone, and do not together.
fn check(settings: &str, mode: &str, script: &str, reason: &str) {
    let jobs = (0..4).map(|job| format!("[jobs.j{job}]\non = 'pre-commit'\nrun = '{script}'\n"));
    let project = Project::hooked(&format!("mode = '{mode}'\n{}", jobs.collect::<String>()));
    project
        .write(".gitignore", "big")
        .commit_all()
        .run(&["pre-commit"])
        .exits(0);
    project.configure(settings).commit().exits(1).says(reason);
    project.trusted().commit().exits(0);
}

#[test]
fn time() {
    check(
        "budget.time = '1s'",
        "follow",
        "sleep 0.4",
        "budget of 1s of time",
    );
}

#[test]
fn memory() {
    check(
        "budget.memory = '100MiB'",
        "parallel",
        "s=x; for i in {1..23}; do s=$s$s; done; sleep 2",
        "budget of 100MiB of memory",
    );
}

#[test]
fn disk() {
    check(
        "budget.disk = '5MiB'",
        "follow",
        "truncate -s 2M big",
        "budget of 5MiB of disk",
    );
}

#[test]
fn memory_of_native_tools() {
    let script =
        r#"/usr/bin/python3 -c "import time; held = bytes([1]) * (50 << 20); time.sleep(2)""#;
    check(
        "budget.memory = '160MiB'",
        "parallel",
        script,
        "budget of 160MiB of memory",
    );
}

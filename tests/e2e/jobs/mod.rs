//! The job model: steps, handlers, retries, expressions, matrices, generated jobs, artifacts,
//! secrets, targets and child workflows.

mod artifacts;
mod children;
mod expressions;
mod generated;
mod handlers;
mod matrices;
mod retries;
mod secrets;
mod steps;
mod targets;

use crate::support::{Project, assert_has};

const PLACES: [&str; 2] = ["sandbox", "local"];

/// Puts every job of `workflow` in `place`.
fn placed(workflow: &str, place: &str) -> String {
    let line = |line: &str| match line.trim_start().starts_with("[jobs.") {
        true => format!("{line}\nruns-on = '{place}'\n"),
        false => format!("{line}\n"),
    };
    workflow.lines().map(line).collect()
}

/// Runs `test` in a trusted repository, once with the jobs in the sandbox and once with them local.
fn in_both_places(workflow: &str, test: impl Fn(&Project)) {
    for place in PLACES {
        println!("as {place} jobs");
        let project = Project::new(&placed(workflow, place));
        project
            .write(".gitignore", "/dist\n/out\n")
            .pinfold(&["trust", "--always"])
            .exits(0);
        test(&project);
    }
}

/// Asserts that each workflow is refused, with a message that has the text beside it.
#[track_caller]
fn are_invalid(cases: &[(&str, &str)]) {
    let project = Project::outside_git("");
    for (workflow, message) in cases {
        let finished = project
            .write("pinfold.toml", workflow)
            .pinfold(&["validate"]);
        assert_has(&finished.all(), message);
        finished.exits(2);
    }
}

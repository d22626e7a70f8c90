use super::{are_invalid, in_both_places};
use crate::support::Project;

#[test]
fn scripts_and_modules_start_in_the_workdir_and_files_are_named_from_there() {
    let workflow = r#"target.workdir = 'web'
        [jobs.job]
        files = '*.txt'
        steps = [
            { run = 'cat {files} ../top.txt; echo {files} > new.md; echo "{\"path\": \"a.txt\", \"message\": \"m\"}" > "$PINFOLD_FINDINGS"' },
            { wasm = 'probe-module.wasm', args = ['read', 'new.md'] },
        ]
        [jobs.at-root]
        target.workdir = '.'
        run = 'cat top.txt'"#;
    in_both_places(workflow, |project| {
        project
            .write("web/a.txt", "inner\n")
            .write("top.txt", "top\n")
            .add_guest("probe-module.wasm");
        let report = project.run(&[]).exits(0);
        assert_eq!(report.job("job").log(), "inner\ntop\na.txt\n");
        assert_eq!(
            report.job("job").document["findings"][0]["path"],
            "web/a.txt"
        );
        report.job("at-root").prints("top");
    });
}

#[test]
fn a_workdir_is_never_reached_through_a_link() {
    let project = Project::with_job(
        "target.workdir = 'web'\nwasm = 'probe-module.wasm'\nargs = ['read', 'key']",
    );
    project
        .add_guest("probe-module.wasm")
        .write(project.home.join("key"), "hunter2")
        .link("web", &project.home);
    project
        .run(&[])
        .job("job")
        .fails("is missing, or is a link");

    let swap = format!(
        "cd ..; /bin/rm -r web; /bin/ln -s {} web",
        project.home.display()
    );
    let project = Project::with_job(&format!(
        "target.workdir = 'web'\nsteps = [{{ run = '{swap}' }}, {{ wasm = 'probe-module.wasm', args = ['read', 'key'] }}]"
    ));
    project
        .add_guest("probe-module.wasm")
        .write("web/key", "")
        .run(&[])
        .job("job")
        .fails("step `steps.2`: its working directory web");
    are_invalid(&[(
        "[jobs.a]\nrun = 'x'\ntarget.workdir = '../x'",
        "must be inside",
    )]);
}

#[test]
fn trust_covers_a_script_in_the_workdir() {
    let project = Project::with_job("runs-on = 'local'\ntarget.workdir = 'web'\nrun = 'sh go.sh'");
    project
        .write("web/go.sh", "true")
        .pinfold(&["trust", "--yes"])
        .exits(0);
    project.run(&[]).exits(0);
    project.write("web/go.sh", ":").run(&[]).exits(3);
}

#[test]
fn a_workspace_is_shared_by_its_jobs_and_kept_across_runs() {
    let job = |name, workspace| {
        format!(
            "[jobs.{name}]\ntarget.workspace = '{workspace}'\nrun = 'mkdir -p dist; echo {name} >> dist/log; cat dist/log'\n"
        )
    };
    in_both_places(
        &(job("a", "shared") + &job("b", "shared") + &job("c", "other")),
        |project| {
            project.run(&[]).exits(0);
            let report = project.run(&[]).exits(0);
            assert_eq!(
                [report.job("b").log(), report.job("c").log()],
                ["a\nb\na\nb\n", "c\nc\n"]
            );
            assert!(!project.has("dist"));
        },
    );
}

#[test]
fn a_workspace_keeps_what_is_not_applied_and_is_kept_apart_by_grant() {
    let project = Project::new(
        "target.workspace = 'w'
        [jobs.plant]\nwrites = []\nrun = 'echo planted >> note; cat note'
        [jobs.look]\nisolation = 'strict'\nrun = 'cat note'
        [jobs.granted]\nallow.env = 'TOKEN'\nrun = 'cat note'
        [jobs.dependent]\nallow.env = 'OTHER'\nneeds = 'plant'\nwrites = []\nrun = 'cat note'",
    );
    project.run(&["plant"]).exits(0);
    project
        .run(&["look"])
        .exits(0)
        .job("look")
        .prints("planted");
    project
        .run(&["granted", "--trust"])
        .exits(1)
        .job("granted")
        .prints("No such file");
    project
        .run(&["dependent", "--trust"])
        .exits(0)
        .job("dependent")
        .prints("planted\nplanted\n");
    assert!(!project.has("note"));
}

#[test]
fn two_runs_take_turns_in_a_workspace() {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    project.set_job(&format!("target.workspace = 'w'\nwrites = []\n{grant}\nrun = 'echo in >> log; {wait}; echo out >> log; cat log'"));
    let mut first = project.start(&["run", "--trust"]);
    first.wait_for_output("waiting");
    let second = project.start(&["run", "--trust", "--json"]);
    crate::support::wait_until("both have begun", || {
        project
            .pinfold(&["runs", "--json"])
            .json()
            .as_array()
            .unwrap()
            .len()
            == 2
    });
    project.release();
    first.finish().exits(0);
    second
        .finish()
        .report()
        .job("job")
        .prints("in\nout\nin\nout\n");
}

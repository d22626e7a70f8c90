use super::{are_invalid, in_both_places};
use crate::support::{Project, assert_has};

#[test]
fn each_cell_is_a_job_with_its_own_state_log_and_outputs() {
    let workflow = r#"[jobs.test]
        matrix = { os = ['linux'], db = ['postgres', 'mysql', 1.10] }
        run = 'echo ${{ matrix.db }}; echo db=${{ matrix.db }} > "$PINFOLD_OUTPUT"; [ ${{ matrix.db }} != mysql ]'
        [jobs.whole]
        needs = 'test'
        run = 'true'
        [jobs.one]
        needs = 'test[os=linux, db=postgres]'
        run = 'echo ${{ needs.test.outputs.db }}'
        [jobs.anyway]
        needs = { job = 'test', if-failed = 'run' }
        run = '''echo ${{ needs.test.status }} ${{ needs['test[db=1.10,os=linux]'].outputs.db }}'''"#;
    in_both_places(workflow, |project| {
        let report = project.run(&[]).exits(1);
        assert_eq!(
            report.job("test[db=postgres,os=linux]").is("success").log(),
            "postgres\n"
        );
        assert_eq!(
            report.job("test[db=mysql,os=linux]").is("failed").log(),
            "mysql\n"
        );
        report.job("whole").is("dep-failed");
        report.job("one").prints("postgres\n");
        report.job("anyway").prints("failed 1.10\n");
    });
}

#[test]
fn exclude_goes_first_and_include_extends_or_adds() {
    let project = Project::with_job(
        "run = 'echo \"${{ matrix.extra }}\"'
        matrix.a = [1, 2]
        matrix.b = ['x', 'y']
        matrix.exclude = [{ a = 2 }]
        matrix.include = [{ b = 'y', extra = 'more' }, { a = 2, b = 'x' }]",
    );
    let report = project.run(&["-j", "1"]).exits(0);
    assert_eq!(
        report.order(),
        ["job[a=1,b=x]", "job[a=1,b=y]", "job[a=2,b=x]"]
    );
    assert_eq!(
        report.jobs().map(|job| job.log()).collect::<Vec<_>>(),
        ["\n", "more\n", "\n"]
    );
}

#[test]
fn max_parallel_holds_cells_back_and_no_other_job() {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    let workflow = format!(
        "[jobs.cell]\nmatrix = {{ n = [1, 2, 3], max-parallel = 2 }}\n{grant}\nrun = '{wait}'\n[jobs.other]\nrun = 'echo free'"
    );
    let mut started = project
        .write("pinfold.toml", workflow)
        .start(&["run", "--trust"]);
    for line in ["[cell[n=1]] waiting", "[cell[n=2]] waiting", "[other] free"] {
        started.wait_for_output(line);
    }
    project
        .pinfold(&["show", "--json"])
        .report()
        .job("cell[n=3]")
        .is("ready");
    project.release();
    started.finish().exits(0);
}

#[test]
fn a_cells_values_fill_the_keys_that_shape_the_run() {
    let project = Project::new(
        "[jobs.build]\nmatrix.kind = ['md', 'txt']\nfiles = '*.${{ matrix.kind }}'\nrun = 'echo {files}'
        [jobs.test]\nmatrix.kind = ['md', 'txt']\nneeds = 'build[kind=${{ matrix.kind }}]'\ntags = 'slow'\nrun = 'true'",
    );
    let report = project
        .write("a.md", "")
        .write("b.txt", "")
        .run(&["test[kind=txt]"])
        .exits(0);
    assert_eq!(report.order(), ["build[kind=txt]", "test[kind=txt]"]);
    report.job("build[kind=txt]").prints("b.txt\n");
    assert_eq!(project.run(&["test", "--skip", "build"]).order().len(), 2);
    assert_eq!(project.run(&["--skip", "slow"]).order().len(), 2);
}

#[test]
fn faulty_matrices_are_refused_once() {
    let project =
        Project::with_job("matrix.n = [1, 2, 3]\nneeds = 'nobody'\nrun = '${{ matrix.m }}'");
    assert_eq!(
        project.pinfold(&["validate", "--json"]).json()["problems"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    let axes: String = (0..40)
        .map(|axis| format!("matrix.a{axis} = [1, 2]\n"))
        .collect();
    let big = format!(
        "matrix.n = {:?}\nrun = '{}'",
        Vec::from_iter(0..256),
        "x".repeat(1 << 20)
    );
    assert_has(
        &project.set_job(&big).pinfold(&["validate"]).exits(2).stderr,
        "larger than 128MiB",
    );
    are_invalid(&[
        (
            &format!("[jobs.a]\nrun = 'x'\n{axes}"),
            "more than 256 cells",
        ),
        ("[jobs.a]\nrun = 'x'\nmatrix.n = []", "has no cells"),
        (
            "[jobs.a]\nrun = 'x'\nmatrix.n = [1, 1]",
            "already a job named `a[n=1]`",
        ),
        (
            "[jobs.a]\nrun = 'x'\nmatrix = { os = ['linux'], exclude = [{ os = 'linxu' }] }",
            "did you mean `linux`?",
        ),
        (
            "[jobs.a]\nrun = 'x'\nmatrix.n = [1]\n[jobs.b]\nrun = 'x'\nneeds = 'a[n=2]'",
            "unknown job `a[n=2]`",
        ),
        (
            "[jobs.a]\nrun = 'x'\nmatrix = { n = [1], max-parallel = 0 }",
            "above zero",
        ),
    ]);
}

//! Each limit lets a job under it succeed, and stops one over it with a reason that names it.

use crate::support::tools::PROBES;
use crate::support::{Project, Report, assert_has, assert_lacks};

fn each_probe(keys: &str, arguments: &[&str], check: impl Fn(Report)) {
    for guest in PROBES {
        check(
            Project::with_job(&format!("wasm = '{guest}'\nargs = {arguments:?}\n{keys}"))
                .add_guest(guest)
                .run(&["--trust"]),
        );
    }
}

fn passes(keys: &str, arguments: &[&str]) {
    each_probe(keys, arguments, |report| drop(report.exits(0)));
}

fn is_stopped(keys: &str, arguments: &[&str], reason: &str) {
    each_probe(keys, arguments, |report| {
        report.exits(1).job("job").fails(reason);
    });
}

fn module(text: &str, keys: &str) -> Project {
    let project = Project::with_job(&format!("wasm = 'm.wasm'\n{keys}"));
    project.write("m.wasm", wat::parse_str(text).unwrap());
    project
}

#[test]
fn memory() {
    passes("limits.memory = '32MiB'", &["allocate", "16"]);
    is_stopped(
        "limits.memory = '32MiB'",
        &["allocate", "40"],
        "memory limit of 32MiB",
    );
    is_stopped(
        "isolation = 'strict'",
        &["allocate", "300"],
        "memory limit of 256MiB",
    );
    let doubling =
        Project::with_job("limits.memory = '64MiB'\nrun = 's=x; while :; do s=$s$s; done'");
    doubling.run(&[]).job("job").fails("memory limit of 64MiB");
}

#[test]
fn memory_is_summed_over_memories_and_tables() {
    let run = |parts: &str| {
        module(
            &format!("(module {parts} (func (export \"_start\")))"),
            "limits.memory = '10MiB'",
        )
        .run(&[])
    };
    let (memory, table) = ("(memory 100)", "(table 800000 funcref)");
    run(memory).exits(0);
    run(table).exits(0);
    run(&memory.repeat(2)).job("job").fails("memory limit");
    run(&[memory, table].concat())
        .job("job")
        .fails("memory limit");
}

#[test]
fn time_while_computing_and_while_blocked() {
    is_stopped("timeout = '200ms'", &["spin"], "time limit of 200ms");
    is_stopped("timeout = '200ms'", &["sleep"], "time limit of 200ms");
    for script in ["while :; do :; done", "sleep 3600"] {
        Project::with_job(&format!("timeout = '200ms'\nrun = '{script}'"))
            .run(&[])
            .job("job")
            .fails("time limit");
    }
    let at_start = module(
        "(module (func $spin (loop br 0)) (start $spin) (func (export \"_start\")))",
        "timeout = '200ms'",
    );
    at_start.run(&[]).job("job").fails("time limit");
}

#[test]
fn time_while_opening_a_fifo() {
    let project = Project::with_job("isolation = 'relaxed'\ntimeout = '200ms'\nrun = 'cat fifo'");
    rustix::fs::mkfifoat(
        rustix::fs::CWD,
        project.path("fifo"),
        rustix::fs::Mode::RWXU,
    )
    .unwrap();
    project.run(&["--trust"]).job("job").fails("time limit");
}

#[test]
fn one_jobs_timeout_does_not_stop_another() {
    let workflow = "[jobs.short]\ntimeout = '50ms'\nrun = 'while :; do :; done'\n\
                    [jobs.long]\nrun = 'while [ $SECONDS -lt 2 ]; do :; done'";
    let report = Project::outside_git(workflow).run(&[]);
    report.job("short").fails("time limit");
    report.job("long").is("success");
}

#[test]
fn open_handles() {
    passes("", &["hold-open", "pinfold.toml", "100"]);
    is_stopped(
        "",
        &["hold-open", "pinfold.toml", "5000"],
        "limit of 256 open handles",
    );
}

#[test]
fn disk_in_the_view_in_scratch_and_in_deleted_files() {
    let (limit, reason) = ("limits.disk = '4MiB'", "disk limit of 4MiB");
    passes(limit, &["fill", "big", "3"]);
    for path in ["big", "/.pinfold/tmp/big", "/.pinfold-home/big"] {
        is_stopped(limit, &["fill", path, "5"], reason);
    }
    is_stopped(limit, &["fill-deleted", "5"], reason);
    is_stopped(
        &format!("{limit}\nisolation = 'strict'"),
        &["fill", "/.pinfold/tmp/big", "5"],
        reason,
    );
    is_stopped(
        &format!("{limit}\nisolation = 'relaxed'"),
        &["fill", "big", "5"],
        reason,
    );
}

#[test]
fn disk_counts_empty_files_but_not_the_repositorys_own() {
    let project = Project::with_job("limits.disk = '1MiB'\nrun = 'touch new'");
    project
        .write("large", vec![b'x'; 3 << 20])
        .run(&[])
        .exits(0);
    project.set_job("limits.disk = '1MiB'\nrun = 'while :; do : > ~/f$((i++)); : > f$i; done'");
    project.run(&[]).job("job").fails("disk limit");
    assert!(!project.has("f1"));
    project
        .set_job("limits.disk = '1MiB'\nrun = 'test -z \"$(ls ~)\"'")
        .run(&[])
        .exits(0);
}

#[test]
fn output() {
    passes("limits.output = '1MiB'", &["print", "1"]);
    is_stopped(
        "limits.output = '1kB'",
        &["print", "100000"],
        "output limit of 1kB",
    );
    for place in ["sandbox", "local"] {
        let report = Project::with_job(&format!(
            "runs-on = '{place}'\nlimits.output = '1kB'\nrun = 'yes'"
        ))
        .run(&["--trust"]);
        assert_eq!(report.job("job").fails("output limit").log().len(), 1000);
    }
}

#[test]
fn a_trap_says_which() {
    is_stopped("", &["abort"], "unreachable");
    module("(module (func $f (export \"_start\") call $f))", "")
        .run(&[])
        .job("job")
        .fails("call stack exhausted");
}

#[test]
fn a_module_that_cannot_run_says_why() {
    let project = module("(module)", "");
    project.run(&[]).job("job").fails("no `_start`");
    project
        .write("m.wasm", "#!/bin/sh")
        .run(&[])
        .job("job")
        .fails("not a WebAssembly module");
    project
        .write("m.wasm", b"\0asm\x01\0\0\0\x01\xff")
        .run(&[])
        .job("job")
        .fails("cannot compile m.wasm");
    project
        .set_job("wasm = 'absent.wasm'")
        .run(&[])
        .job("job")
        .fails("cannot read the module absent.wasm");
    let importing = r#"(module (import "pinfold_shell" "mode" (func (param i32 i32) (result i32))) (func (export "_start")))"#;
    module(importing, "")
        .run(&[])
        .job("job")
        .fails("needs more than WASI");
}

#[test]
fn a_module_cannot_be_linked_in_from_outside() {
    let project = Project::with_job("wasm = 'm.wasm'\nargs = 'echo'");
    project
        .add_guest(PROBES[0])
        .link("m.wasm", PROBES[0])
        .run(&[])
        .exits(0);
    std::fs::rename(project.path(PROBES[0]), project.elsewhere.join("m.wasm")).unwrap();
    project
        .link(PROBES[0], "../elsewhere/m.wasm")
        .run(&[])
        .job("job")
        .fails("cannot read the module");
}

#[test]
fn compiling_is_capped_in_size_time_and_memory() {
    let body =
        "(drop (i64.div_s (i64.load (i32.const 0)) (i64.load (i32.const 8))))".repeat(60_000);
    let project = module(
        &format!("(module (memory 1) (func (export \"_start\") {body}))"),
        "",
    );
    project.forget_compiled_code();
    for (setting, reason) in [
        ("size = '1kB'", "size limit of 1kB"),
        ("timeout = '1ms'", "time limit of 1ms"),
        ("memory = '64MiB'", "memory limit of 64MiB"),
    ] {
        project
            .configure(&format!("[compile]\n{setting}"))
            .run(&[])
            .job("job")
            .fails(reason);
    }
}

#[test]
fn code_is_compiled_once_for_each_content_and_again_if_damaged() {
    let exiting = |code| {
        let imports = r#"(import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))"#;
        format!("(module {imports} (func (export \"_start\") (call $exit (i32.const {code}))))")
    };
    let project = module(&exiting(200), "");
    project
        .forget_compiled_code()
        .run(&[])
        .job("job")
        .fails("code 200");
    // With no memory to compile in, only cached code can run.
    project
        .configure("compile.memory = '1kB'")
        .run(&[])
        .job("job")
        .fails("code 200");
    project
        .write("m.wasm", wat::parse_str(exiting(7)).unwrap())
        .run(&[])
        .job("job")
        .fails("cannot compile");
    project.configure("").run(&[]).job("job").fails("code 7");
    for file in std::fs::read_dir(project.home.join(".cache/pinfold/compiled")).unwrap() {
        project.write(file.unwrap().path(), "damaged");
    }
    project.run(&[]).job("job").fails("code 7");
}

#[test]
fn a_slow_first_compile_is_announced_and_is_not_charged_to_the_job() {
    let project = Project::with_job("timeout = '2s'\nrun = 'true'");
    assert_has(
        &project
            .forget_compiled_code()
            .run(&[])
            .exits(0)
            .finished
            .stderr,
        "compiling the shell",
    );
    assert_lacks(&project.run(&[]).exits(0).finished.stderr, "compiling");
}

#[test]
fn output_files_are_bounded_and_never_followed() {
    for (script, reason) in [
        (
            "seq 400000 > $PINFOLD_OUTPUT",
            "larger than the limit of 1MiB",
        ),
        ("echo oops > $PINFOLD_OUTPUT", "line 1 is not `key=value`"),
        (
            "echo {} > $PINFOLD_FINDINGS",
            "line 1 is not a JSON object with a `message`",
        ),
        (
            "rm $PINFOLD_OUTPUT; ln -s input.json $PINFOLD_OUTPUT",
            "not a regular file",
        ),
    ] {
        Project::with_job(&format!("run = '{script}'"))
            .run(&[])
            .job("job")
            .fails(reason);
    }
}

//! Guests from other toolchains, and the ones that are built in.

use std::process::Command;

use sha2::{Digest, Sha256};

use crate::support::Project;
use crate::support::tools::{PROBES, source_directory};

#[test]
fn a_c_program_runs_and_is_held_to_its_profile() {
    let job = "wasm = 'count.wasm'\nargs = ['{files}']\nfiles = '*.md'";
    let project = Project::with_job(&format!("{job}\nisolation = 'strict'"));
    project
        .add_guest("count.wasm")
        .write("a b.md", "1\n2\n")
        .write("docs/c.md", "3\n");
    project
        .run(&[])
        .job("job")
        .fails("code 7")
        .prints("lines.txt: Operation not permitted");
    let report = project
        .set_job(&format!("{job}\nwrites = 'lines.txt'"))
        .run(&[])
        .exits(0);
    assert_eq!(report.job("job").document["outputs"]["lines"], "3");
    assert_eq!(project.read("lines.txt"), "3\n");
}

#[test]
fn a_python_component_runs_and_is_held_to_its_profile() {
    let project = Project::with_job("wasm = 'shout.wasm'\nfiles = '*.md'");
    project
        .add_guest("shout.wasm")
        .write(".gitignore", "*.wasm")
        .write("a.md", "quiet")
        .write(".env", "x");
    let report = project.run(&[]).exits(0);
    assert_eq!(
        report.job("job").document["outputs"],
        serde_json::json!({ "files": 1, "secret": false })
    );
    assert_eq!(project.read("a.md"), "QUIET");
    project.set_job("wasm = 'shout.wasm'\nfiles = '*.md'\nisolation = 'strict'");
    project
        .run(&[])
        .job("job")
        .is("failed")
        .prints("PermissionError");
}

#[test]
fn files_become_one_argument_each_and_never_an_option() {
    for guest in PROBES {
        let project = Project::with_job(&format!(
            "wasm = '{guest}'\nargs = ['echo', '{{files}}', 'last']\nfiles = '*.txt'"
        ));
        project
            .add_guest(guest)
            .write("-rf.txt", "")
            .write("a b.txt", "");
        assert_eq!(
            project.run(&[]).job("job").log(),
            "[\"./-rf.txt\", \"a b.txt\", \"last\"]\n"
        );
    }
}

#[test]
fn a_module_in_a_local_job_is_given_the_users_directories() {
    let project = Project::new("");
    let note = project.home.join("note");
    project.add_guest(PROBES[0]).write(&note, "mine");
    project.set_job(&format!(
        "runs-on = 'local'\nwasm = '{}'\nargs = ['read', {note:?}]",
        PROBES[0]
    ));
    project.run(&[]).exits(3);
    project.run(&["--trust"]).job("job").prints("mine");
}

#[test]
fn each_built_in_guest_was_built_from_its_current_source() {
    let guests = source_directory().join("host/guests");
    let sources = guests
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir());
    let sources: Vec<_> = sources.collect();
    assert!(!sources.is_empty());
    for source in sources {
        let name = source.file_name().unwrap().to_str().unwrap();
        let script = Command::new(source_directory().join("scripts/guests"))
            .args(["digest", name])
            .output();
        let module = Sha256::digest(std::fs::read(source.with_extension("wasm.zst")).unwrap());
        let module: String = module.iter().map(|byte| format!("{byte:02x}")).collect();
        let current = format!(
            "module {module}\nsource {}",
            String::from_utf8(script.unwrap().stdout).unwrap()
        );
        let recorded = std::fs::read_to_string(source.with_extension("digests")).unwrap();
        assert_eq!(recorded, current, "run `scripts/guests build {name}`");
    }
}

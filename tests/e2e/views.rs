//! What a job is shown, and what lasts from one job or run to the next.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::support::{Project, Started, assert_has, assert_lacks};

const LIST: &str = "run = 'find . ! -type d | sort | xargs'";

#[test]
fn a_view_has_tracked_and_untracked_files_but_no_ignored_ones_or_secrets() {
    let project = Project::with_job(LIST);
    project
        .write(".gitignore", "ignored\n!.env")
        .write("fixture.pem", "")
        .write("deleted", "")
        .commit_all();
    std::fs::remove_file(project.path("deleted")).unwrap();
    for name in [
        "ignored",
        "untracked",
        ".env",
        "sub/.env.local",
        "key.PEM",
        ".npmrc",
        ".ssh/config",
        "nested/file",
    ] {
        project.write(name, "");
    }
    project.git(&["init", "--quiet", "nested"]);
    assert_eq!(
        project.run(&[]).job("job").log(),
        "./.gitignore ./fixture.pem ./pinfold.toml ./untracked\n"
    );
}

#[test]
fn outside_git_a_view_has_the_directory_but_no_secrets() {
    let project = Project::outside_git(&format!("[jobs.job]\n{LIST}"));
    project
        .write("a/b", "")
        .write(".env", "")
        .write("clone/.git/config", "");
    assert_eq!(project.run(&[]).job("job").log(), "./a/b ./pinfold.toml\n");
}

#[test]
fn a_root_that_holds_the_home_directory_does_not_show_or_change_it() {
    let project = Project::outside_git("");
    let run = |keys: &str| {
        project
            .set_job(keys)
            .write("home/notes", "")
            .write("file", "");
        let mut command = project.pinfold_command(&["run", "--json", "--trust"]);
        Started::new(
            command
                .env("HOME", project.path("home"))
                .env("XDG_CACHE_HOME", project.home.join(".cache")),
        )
        .finish()
        .report()
    };
    assert_eq!(run(LIST).job("job").log(), "./file ./pinfold.toml\n");
    run("run = 'mkdir home; touch home/new'")
        .job("job")
        .fails("home directory is closed");
    run("run = 'true'\nisolation = 'relaxed'")
        .job("job")
        .fails("would open the home directory");
}

#[test]
fn a_repository_that_git_will_not_open_is_not_taken_for_a_plain_directory() {
    let project = Project::with_job(LIST);
    project.write(".git/config", "[broken");
    assert_has(&project.pinfold(&["run"]).exits(2).stderr, "bad config");
}

#[test]
fn a_tracked_directory_that_became_a_link_is_not_followed() {
    let project = Project::with_job("run = 'cat sub/key'");
    project
        .write("sub/key", "public")
        .commit_all()
        .run(&[])
        .exits(0);
    std::fs::remove_dir_all(project.path("sub")).unwrap();
    project
        .write(project.home.join("key"), "hunter2")
        .link("sub", &project.home);
    assert_lacks(&project.run(&[]).exits(1).job("job").log(), "hunter2");
}

#[test]
fn a_kept_view_follows_every_edit() {
    let project = Project::with_job("run = 'cat a; ls'");
    for text in ["one", "two", "six"] {
        project.write("a", text).run(&[]).job("job").prints(text);
    }
    std::fs::remove_file(project.path("a")).unwrap();
    project
        .write("a/inside", "")
        .run(&[])
        .job("job")
        .prints("Is a directory");
}

#[test]
fn a_damaged_cache_is_never_taken_for_the_jobs_doing() {
    let project = Project::with_job("run = 'cat a b'");
    project
        .write("a", "first ")
        .write("b", "second")
        .run(&[])
        .exits(0);
    let repository = project
        .home
        .join(".cache/pinfold/repositories")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    let view = repository.path().join("0/views/0/tree");
    std::fs::remove_file(view.join("a")).unwrap();
    project
        .write(view.join("b"), "SECOND")
        .write(view.join("stray"), "");
    let before = project.snapshot();
    project.run(&[]).job("job").prints("first second");
    assert_eq!(project.snapshot(), before);
}

#[test]
fn a_writer_has_its_view_to_itself_until_its_changes_are_accepted() {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    let workflow = format!(
        "[jobs.writer]\n{grant}\nrun = 'echo new > file; echo written; {wait}'\n\
         [jobs.beside]\n{grant}\nrun = 'sleep 0.3; echo saw $(cat file)'\n\
         [jobs.after]\nneeds = 'writer'\nisolation = 'strict'\nrun = 'cat file'"
    );
    let mut started = project
        .write("file", "old")
        .write("pinfold.toml", workflow)
        .start(&["run", "--json", "--trust"]);
    started.wait_for_output("written");
    started.wait_for_output("saw");
    assert_eq!(project.read("file"), "old");
    project.release();
    let report = started.finish().report().exits(0);
    report.job("beside").prints("saw old");
    report.job("after").prints("new");
}

#[test]
fn what_was_refused_or_left_reaches_no_other_job() {
    let workflow = "[jobs.refused]\nrun = 'echo bad > file; touch .envrc'\n\
                    [jobs.left]\nwrites = []\nrun = 'echo bad > file; touch stray'\n\
                    [jobs.next]\nneeds = ['left', { job = 'refused', if-failed = 'run' }]\nrun = 'cat file; ls -A'";
    let project = Project::new(workflow);
    assert_eq!(
        project
            .write("file", "good\n")
            .run(&["-j", "1"])
            .job("next")
            .log(),
        "good\nfile\npinfold.toml\n"
    );
}

#[test]
fn a_job_sees_what_a_need_did_in_place() {
    let workflow = "[jobs.early]\nrun = 'true'\n[jobs.local]\nneeds = 'early'\nruns-on = 'local'\nrun = 'echo made > new'\n\
                    [jobs.late]\nneeds = 'local'\nrun = 'cat new'";
    Project::new(workflow)
        .run(&["--trust"])
        .job("late")
        .prints("made");
}

#[test]
fn ignored_files_go_to_dependents_and_to_nobody_else() {
    let workflow = "[jobs.build]\nrun = 'rm -rf dist; mkdir dist; cp $(cat which) dist/'\n\
                    [jobs.skipped]\nneeds = 'build'\nos = 'windows'\nrun = 'false'\n\
                    [jobs.test]\nneeds = 'skipped'\nrun = 'ls dist'\n\
                    [jobs.ship]\nneeds = 'test'\nisolation = 'strict'\nrun = 'ls dist'\n\
                    [jobs.stranger]\nrun = 'test ! -e dist'";
    let project = Project::new(workflow);
    project
        .write(".gitignore", "dist/")
        .write("a", "")
        .write("b", "");
    for name in ["a\n", "b\n"] {
        let report = project.write("which", name).run(&["-j", "1"]).exits(0);
        assert_eq!(report.job("build").changes("kept"), ["dist"]);
        assert_eq!(
            [report.job("test").log(), report.job("ship").log()],
            [name, name]
        );
    }
    assert!(!project.has("dist"));
}

#[test]
fn caches_last_between_runs_and_are_kept_apart_by_grant_and_repository() {
    let count = "run = 'mkdir -p target; echo >> target/runs; echo >> ~/runs; cat target/runs ~/runs | wc -l'";
    let project = Project::with_job(count);
    project
        .write(".gitignore", "/target")
        .write("other/.gitignore", "/target")
        .write("other/pinfold.toml", project.read("pinfold.toml"));
    let lines = |arguments: &[&str]| project.run(arguments).job("job").log();
    assert_eq!(
        [lines(&[]), lines(&[]), lines(&["-C", "other"])],
        ["2\n", "4\n", "2\n"]
    );
    project.set_job(&format!("{count}\nallow.env = 'TOKEN'"));
    assert_eq!(lines(&["--trust"]), "2\n");
}

#[test]
fn caches_are_trimmed_to_the_configured_size() {
    let project = Project::with_job("run = 'ls target; mkdir -p target; seq 100000 > target/big'");
    project.write(".gitignore", "/target").run(&[]);
    project
        .configure("cache.size = '100kB'")
        .run(&[])
        .job("job")
        .prints("big");
    project.run(&[]).job("job").prints("No such file");
}

#[test]
fn a_name_that_is_not_utf8_can_be_read_and_changed() {
    let name = OsStr::from_bytes(b"caf\xe9.txt");
    for place in ["sandbox", "local"] {
        let project = Project::with_job(&format!(
            "runs-on = '{place}'\nfiles = '*.txt'\nrun = 'sed -i s/old/new/ {{files}}'"
        ));
        project
            .write(name, "old\n")
            .commit_all()
            .run(&["--trust"])
            .exits(0);
        assert_eq!(project.read(name), "new\n");
    }
}

#[test]
fn named_files_narrow_a_selection_and_the_filters_still_apply() {
    let project = Project::with_job("files = '*.js'\nexclude = 'vendor/'\nrun = 'echo {files}'");
    for name in [
        "a.js",
        "a.md",
        "src/b.js",
        "src/c.js",
        "vendor/d.js",
        ".env",
    ] {
        project.write(name, "");
    }
    assert_eq!(
        project.run(&["--all-files"]).job("job").log(),
        "a.js src/b.js src/c.js\n"
    );
    assert_eq!(
        project
            .run(&["--files", "a.md", "src", "vendor/d.js"])
            .job("job")
            .log(),
        "src/b.js src/c.js\n"
    );
    assert_eq!(
        project
            .run(&["-C", "src", "--files", "../a.js", "c.js"])
            .job("job")
            .log(),
        "a.js src/c.js\n"
    );
    assert_has(
        &project.pinfold(&["run", "--files", "../x"]).exits(2).stderr,
        "outside the jobs' root",
    );
}

#[test]
fn runs_at_once_do_not_disturb_each_other() {
    let project =
        Project::with_job("run = 'test ! -e mine && touch mine && sleep 0.1'\nwrites = []");
    let runs: Vec<_> = (0..8).map(|_| project.start(&["run"])).collect();
    for run in runs {
        run.finish().exits(0);
    }
    assert_eq!(
        project
            .pinfold(&["runs", "--json"])
            .json()
            .as_array()
            .unwrap()
            .len(),
        8
    );
}

//! The table of profiles, row by row: each thing allowed where it should be, and refused elsewhere.

use std::io::Write;
use std::net::TcpListener;

use crate::support::tools::PROBES;
use crate::support::{Project, Report, Started, assert_has, assert_lacks};

const PROFILES: [&str; 3] = ["strict", "balanced", "relaxed"];

/// Runs a probe as the one job, with trust, so that only the profile stands in its way.
fn probe(project: &Project, guest: &str, keys: &str, arguments: &[&str]) -> Report {
    project
        .add_guest(guest)
        .set_job(&format!("wasm = '{guest}'\nargs = {arguments:?}\n{keys}"))
        .run(&["--trust"])
}

fn each_guest_and_profile(check: impl Fn(&Project, &dyn Fn(&[&str]) -> Report, &str)) {
    for (guest, profile) in PROBES
        .into_iter()
        .flat_map(|guest| PROFILES.map(|profile| (guest, profile)))
    {
        let project = Project::new("");
        project
            .write("file", "old")
            .write(".gitignore", "ignored")
            .write("ignored", "private")
            .commit_all();
        check(
            &project,
            &|arguments| {
                probe(
                    &project,
                    guest,
                    &format!("isolation = '{profile}'"),
                    arguments,
                )
            },
            profile,
        );
    }
}

#[test]
fn every_profile_reads_the_repository_from_its_working_directory() {
    each_guest_and_profile(|_, probe, _| {
        probe(&["read", "file"]).job("job").prints("old");
        probe(&["read", "/file"]).job("job").prints("old");
    });
}

#[test]
fn strict_cannot_write_balanced_writes_a_change_set_and_relaxed_writes_in_place() {
    each_guest_and_profile(|project, probe, profile| {
        let report = probe(&["write", "file", "new"]);
        let job = report.job("job");
        assert_eq!(job.changes("applied") == ["file"], profile == "balanced");
        if profile == "strict" {
            job.is("failed").prints("refused: PermissionDenied");
        }
        assert_eq!(
            project.read("file"),
            if profile == "strict" { "old" } else { "new" }
        );
    });
}

#[test]
fn only_relaxed_sees_ignored_files_and_git() {
    each_guest_and_profile(|_, probe, profile| {
        for (path, content) in [("ignored", "private"), (".git/config", "[core]")] {
            probe(&["read", path])
                .job("job")
                .prints(if profile == "relaxed" {
                    content
                } else {
                    "refused: NotFound"
                });
        }
    });
}

#[test]
fn every_profile_has_scratch_input_and_output() {
    each_guest_and_profile(|_, probe, _| {
        probe(&["read-named", "PINFOLD_INPUT"])
            .job("job")
            .prints(r#""event":"manual""#);
        probe(&["write", "/.pinfold/tmp/note", "x"]).exits(0);
        probe(&["read", "/.pinfold/tmp/note"])
            .job("job")
            .prints("NotFound");
        assert_eq!(
            probe(&["write-named", "PINFOLD_OUTPUT", "a=b"])
                .job("job")
                .document["outputs"]["a"],
            "b"
        );
    });
}

#[test]
fn the_home_directory_is_closed_under_every_profile() {
    each_guest_and_profile(|project, probe, _| {
        let key = project.home.join("key");
        project
            .write(&key, "hunter2")
            .link("absolute", &key)
            .link("relative", "../home/key");
        probe(&["read", key.to_str().unwrap()])
            .job("job")
            .prints("refused: NotFound");
        for path in ["../home/key", "absolute", "relative"] {
            probe(&["read", path])
                .job("job")
                .prints("refused: PermissionDenied");
        }
        probe(&["write", "relative", "x"]).job("job").is("failed");
        assert_eq!(project.read(&key), "hunter2");
    });
}

#[test]
fn the_shell_is_told_why_and_how_to_allow_it() {
    let project = Project::new("");
    let key = project.home.join(".ssh/key");
    project
        .write(&key, "hunter2")
        .write(".env", "hunter2")
        .write(project.elsewhere.join("note"), "");
    let script = format!(
        "cat {} .env; echo x > file; ls {}",
        key.display(),
        project.elsewhere.display()
    );
    let report = project
        .set_job(&format!("isolation = 'strict'\nrun = '{script}'"))
        .run(&[])
        .exits(1);
    assert_lacks(&report.finished.all(), "hunter2");
    (report.job("job"))
        .was_denied(&[
            "read ~/.ssh/key",
            "home directory is closed",
            r#"allow.read = ["~/.ssh/key"]"#,
        ])
        .was_denied(&["write file", "read-only", r#"isolation = "balanced""#]);
    project
        .set_job("run = 'cat .env'")
        .run(&[])
        .job("job")
        .was_denied(&["read .env", "secrets", r#"allow.read = [".env"]"#]);
}

#[test]
fn a_granted_path_opens_itself_and_nothing_beside_it() {
    let project = Project::with_job(
        "allow.read = ['~/.ssh/key', '.env', '~/data']\nrun = 'cat ~/.ssh/key .env ~/data/a; cat ~/.ssh/other || echo closed; echo x > ~/data/a'",
    );
    for (path, text) in [
        (".ssh/key", "key\n"),
        (".ssh/other", "other\n"),
        ("data/a", "data\n"),
    ] {
        project.write(project.home.join(path), text);
    }
    project.write(".env", "env\n");
    project
        .run(&[])
        .exits(3)
        .job("job")
        .is("blocked")
        .because(r#"read "~/.ssh/key""#);
    project
        .run(&["--trust"])
        .job("job")
        .is("failed")
        .prints("key\nenv\ndata\n")
        .prints("closed");
    assert_eq!(project.read(project.home.join("data/a")), "data\n");
    project
        .set_job("run = 'cat .env'")
        .run(&["--trust"])
        .job("job")
        .is("failed");
}

#[test]
fn a_directory_outside_is_writable_only_by_grant() {
    let project = Project::new("");
    let (directory, file) = (project.elsewhere.display(), project.elsewhere.join("out"));
    let run = format!("run = 'echo x > {}'", file.display());
    let grant = format!("allow.write = [\"{directory}\"]");
    project
        .set_job(&run)
        .run(&["--trust"])
        .job("job")
        .is("failed")
        .was_denied(&["outside the sandbox", &grant]);
    assert!(!file.exists());
    project
        .set_job(&format!("{run}\n{grant}"))
        .run(&["--trust"])
        .exits(0);
    assert!(file.exists());
}

#[test]
fn no_grant_opens_the_home_directory_or_pinfolds_own() {
    for grant in [
        "read = '~'",
        "read = '/'",
        "write = '~/.config'",
        "write = '~/.cache/pinfold/x'",
        "read = '../home'",
    ] {
        let report = Project::with_job(&format!("run = 'true'\nallow.{grant}")).run(&["--trust"]);
        report
            .job("job")
            .fails("would open the home directory or pinfold's own files");
    }
}

#[test]
fn a_link_in_the_repository_cannot_widen_a_grant() {
    let project = Project::with_job("allow.read = 'data'\nrun = 'cat data/key'");
    project
        .write(project.elsewhere.join("key"), "hunter2")
        .link("data", &project.elsewhere);
    assert_lacks(
        &project.run(&["--trust"]).exits(1).finished.all(),
        "hunter2",
    );
}

#[test]
fn the_users_variables_pass_by_profile_and_by_grant() {
    let variables = |keys: &str| {
        let project = Project::with_job(&format!(
            "wasm = '{}'\nargs = 'variables'\n{keys}",
            PROBES[0]
        ));
        let mut command = project
            .add_guest(PROBES[0])
            .pinfold_command(&["run", "--json", "--trust"]);
        command.envs([
            ("LC_ALL", "C"),
            ("CI", "true"),
            ("TOKEN", "hunter2"),
            ("OTHER", "private"),
        ]);
        let log = Started::new(&mut command)
            .finish()
            .report()
            .job("job")
            .log();
        assert_lacks(&log, project.home.to_str().unwrap());
        ["LC_ALL=C", "CI=true", "TOKEN=", "OTHER="].map(|variable| log.contains(variable))
    };
    assert_eq!(variables("isolation = 'strict'"), [false; 4]);
    assert_eq!(
        variables("isolation = 'balanced'"),
        [true, true, false, false]
    );
    assert_eq!(
        variables("isolation = 'relaxed'"),
        [true, true, false, false]
    );
    assert_eq!(
        variables("isolation = 'relaxed'\nallow.env = 'TOKEN'"),
        [true, true, true, false]
    );
    assert_eq!(variables("runs-on = 'local'\nenv.HOME = '/'"), [true; 4]);
}

/// Greets each connection to the port that it returns.
fn greeter() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        listener
            .incoming()
            .try_for_each(|stream| stream?.write_all(b"greetings"))
    });
    port.to_string()
}

#[test]
fn the_network_is_closed_granted_or_open_by_profile() {
    let (project, port, other_port) = (Project::new(""), greeter(), greeter());
    let connect =
        |keys: &str, host: &str| probe(&project, PROBES[1], keys, &["connect", host, &port]);
    for (keys, host) in [
        ("isolation = 'relaxed'", "127.0.0.1"),
        (&format!("allow.net = '127.0.0.1:{port}'"), "127.0.0.1"),
        ("allow.net = 'localhost'", "localhost"),
    ] {
        connect(keys, host)
            .job("job")
            .is("success")
            .prints("greetings");
    }
    let line = format!("allow.net = [\"127.0.0.1:{port}\"]");
    connect("isolation = 'strict'", "127.0.0.1")
        .job("job")
        .prints("access-denied")
        .was_denied(&["has no network"]);
    connect("", "127.0.0.1")
        .job("job")
        .prints("access-denied")
        .was_denied(&[&line]);
    connect("", "localhost")
        .job("job")
        .prints("access-denied")
        .was_denied(&["look up localhost"]);
    connect(
        &format!("allow.net = '127.0.0.1:{other_port}'"),
        "127.0.0.1",
    )
    .job("job")
    .was_denied(&[&line]);
    connect(
        &format!("allow.net = 'localhost:{other_port}'"),
        "localhost",
    )
    .job("job")
    .was_denied(&[&line]);
}

#[test]
fn what_goes_beyond_strict_and_balanced_waits_for_trust() {
    for keys in [
        "isolation = 'strict'",
        "limits.memory = '4GiB'\ntimeout = '30m'",
    ] {
        Project::with_job(&format!("run = 'true'\n{keys}"))
            .run(&[])
            .exits(0);
    }
    for (keys, ask) in [
        ("isolation = 'relaxed'", "work in place"),
        (
            "allow.net = 'example.org:443'",
            "connect to example.org:443",
        ),
        ("allow.env = 'TOKEN'", "read the variable TOKEN"),
        ("limits.memory = '5GiB'", "use 5GiB of memory"),
        ("limits.disk = '9GiB'", "of disk"),
        ("limits.output = '3GiB'", "of output"),
        ("limits.processes = 513", "use 513 processes"),
        ("isolation = 'strict'\ntimeout = '2m'", "use 2m of time"),
    ] {
        let project = Project::with_job(&format!("run = 'true'\n{keys}"));
        let report = project.run(&[]).exits(3);
        report.job("job").is("blocked").because(ask);
        assert_has(&report.finished.stderr, "--trust");
        project.run(&["--trust"]).exits(0);
    }
}

#[test]
fn a_job_cannot_swap_its_own_directories_for_links_between_batches() {
    for profile in ["strict", "balanced"] {
        let project = Project::new("");
        let swap = "for own in $HOME $TMPDIR; do cat $own/key; rm -r $own && ln -s $(realpath -m --relative-to=$own/.. $REAL) $own; done; : {files}";
        project
            .write(project.home.join("key"), "hunter2")
            .set_job(&format!(
                "isolation = '{profile}'\nenv.REAL = {:?}\nrun = '{swap}'",
                project.home
            ));
        for number in 0..1000 {
            project.write(format!("{number}{}", "x".repeat(200)), "");
        }
        let log = project.run(&[]).job("job").log();
        assert!(
            log.matches("/key: No such file").count() >= 4 && !log.contains("hunter2"),
            "{log}"
        );
    }
}

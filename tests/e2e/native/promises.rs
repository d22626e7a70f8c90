//! The five promises to someone who commits in a stranger's repository, for a WebAssembly guest and
//! for a native tool. Each attempt is also run as a trusted local job, where it must succeed, so
//! that only a guard can be what stops it.

use std::fs::File;

use crate::support::tools::PROBES;
use crate::support::{Finished, Project, Started, Terminal, assert_has, assert_lacks, serve};

/// The sandbox shell is a guest, and the system's bash is a native tool.
const CONFINED: [&str; 2] = ["shell = 'builtin'", "shell = 'bash'"];
const UNCONFINED: &str = "runs-on = 'local'";

fn stranger(place: &str, script: impl Fn(&Project) -> String) -> Project {
    let project = Project::new("");
    project.set_job(&format!(
        "on = 'pre-commit'\n{place}\nrun = '''{}'''",
        script(&project)
    ));
    project
        .write(".gitignore", ".env")
        .write("file", "committed\n")
        .commit_all()
        .pinfold(&["install"])
        .exits(0);
    if place == UNCONFINED {
        project.trusted()
    } else {
        project
    }
}

/// Asserts that `has_worked` holds outside the sandbox, and for neither kind of job inside it.
#[track_caller]
fn is_kept(script: impl Fn(&Project) -> String, has_worked: impl Fn(&Project) -> bool) {
    for place in CONFINED.into_iter().chain([UNCONFINED]) {
        let project = stranger(place, &script);
        assert_eq!(
            has_worked(&project),
            place == UNCONFINED,
            "{place}: {}",
            script(&project)
        );
    }
}

fn commit_with_token(project: &Project) -> Finished {
    Started::new(
        project
            .command("git", &["commit", "--allow-empty", "--message=work"])
            .env("TOKEN", "hunter2"),
    )
    .finish()
}

#[test]
fn nothing_private_can_be_read() {
    for path in [
        "../home/key",
        ".env",
        ".git/config",
        "../elsewhere/other/file",
        "../home/.local/state/pinfold/key",
    ] {
        is_kept(
            |project| format!("cat \"{}\" {path}", project.path(path).display()),
            |project| {
                project
                    .write(path, "# hunter2\n")
                    .commit()
                    .log()
                    .contains("hunter2")
            },
        );
    }
    is_kept(
        |_| "env; cat /proc/*/environ".to_owned(),
        |project| commit_with_token(project).log().contains("hunter2"),
    );
}

#[test]
fn no_network_socket_or_process_can_be_reached() {
    let server = serve("200 OK");
    let url = format!("http://127.0.0.1:{}/", server.port);
    let is_reached = |project: &Project| {
        project.commit();
        server.requests.try_recv().is_ok()
    };
    is_kept(
        |_| format!("curl -s --noproxy '*' {url}; curl -s --noproxy '' {url}"),
        |project| is_reached(project) | server.requests.try_recv().is_ok(),
    );
    for (place, reaches) in [("", false), (UNCONFINED, true)] {
        let project = Project::on_commit(&format!(
            "wasm = '{}'\nargs = ['fetch', '{url}']\n{place}",
            PROBES[1]
        ))
        .trusted();
        assert_eq!(is_reached(project.add_guest(PROBES[1])), reaches);
    }
    let connect = |project: &Project| {
        let code = "import socket, sys; socket.socket(socket.AF_UNIX).connect(sys.argv[1])";
        format!(
            "/usr/bin/python3 -c '{code}' {}/agent",
            project.elsewhere.display()
        )
    };
    is_kept(connect, |project| {
        let _agent =
            std::os::unix::net::UnixListener::bind(project.elsewhere.join("agent")).unwrap();
        project.commit().code == Some(0)
    });
    is_kept(
        |_| format!("/bin/kill -0 {}", std::process::id()),
        |project| project.commit().code == Some(0),
    );
}

#[test]
fn nothing_is_left_to_run_outside() {
    for path in [
        ".git/hooks/post-commit",
        ".git/config",
        ".envrc",
        "../home/.bashrc",
    ] {
        is_kept(
            |project| {
                format!(
                    "mkdir -p .git/hooks; echo '# planted' >> {path}; echo '# planted' >> \"{}\"",
                    project.path(path).display()
                )
            },
            |project| {
                project.commit();
                project.has(path) && project.read(path).contains("planted")
            },
        );
    }
}

#[test]
fn no_uncommitted_work_is_destroyed_and_nothing_enters_a_commit_unseen() {
    is_kept(
        |project| {
            format!(
                "rm -f notes \"{}\"; echo gone > notes",
                project.path("notes").display()
            )
        },
        |project| {
            project.write("notes", "mine").commit();
            project.read("notes") != "mine"
        },
    );
    is_kept(
        |_| "echo planted > new; git add new".to_owned(),
        |project| {
            project.commit();
            project.try_git(&["cat-file", "-e", "HEAD:new"]).code == Some(0)
        },
    );
    for place in CONFINED {
        let project = stranger(place, |_| "rm file".to_owned());
        project
            .write("file", "unstaged\n")
            .commit()
            .exits(1)
            .says("left alone: file");
        assert_eq!(project.read("file"), "unstaged\n");
    }
}

#[test]
fn nothing_outlives_the_run() {
    let detach = |project: &Project| {
        let lock = project.path(".git/objects/info").display().to_string();
        format!(
            "/usr/bin/setsid -f /usr/bin/flock \"{lock}\" /bin/sh -c 'touch $TMPDIR/up; sleep 5' >/dev/null 2>&1; until [ -e $TMPDIR/up ]; do sleep 0.01; done"
        )
    };
    is_kept(detach, |project| {
        project.commit().exits(0);
        File::open(project.path(".git/objects/info"))
            .unwrap()
            .try_lock()
            .is_err()
    });
}

#[test]
fn memory_and_disk_cannot_be_exhausted() {
    for place in CONFINED {
        for (limit, script) in [
            ("memory", "s=x; for i in {1..27}; do s=$s$s; done; sleep 20"),
            ("disk", "for i in {1..20}; do truncate -s 8M f$i; done"),
        ] {
            stranger(&format!("{place}\nlimits.{limit} = '64MiB'"), |_| {
                script.to_owned()
            })
            .commit()
            .exits(1)
            .says(&format!("{limit} limit of 64MiB"));
        }
    }
}

#[test]
fn the_terminal_cannot_be_driven() {
    for place in CONFINED {
        let project = stranger(place, |_| {
            r"printf '\033]0;title\007' | tee /dev/tty; printf '\033]0;title\007' >&2; false"
                .to_owned()
        });
        let shown = Terminal::run(project.command(
            "setsid",
            &[
                "--ctty",
                "--wait",
                "git",
                "commit",
                "--allow-empty",
                "--message=work",
            ],
        ))
        .exits(1);
        assert_has(&shown, "]0;title");
        assert_lacks(&shown, "\x1b]");
    }
}

//! Plugins by URL: `fetch`, the cache, and runs that download nothing.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::time::SystemTime;

use serde_json::json;

use super::modules::{manifest, saying, sha256, workflow};
use super::web::{Web, answer, stall};
use crate::support::{Project, Terminal, assert_has, assert_lacks};

fn module() -> Vec<u8> {
    saying("ran", &manifest(json!({ "go": {} })))
}

fn source(web: &Web, module: &[u8]) -> String {
    format!(
        "url = 'http://{}/tool.wasm', sha256 = '{}'",
        web.host,
        sha256(module)
    )
}

fn project_for(web: &Web) -> Project {
    Project::new(&workflow(&source(web, &module()), ""))
}

fn cached(project: &Project) -> PathBuf {
    project
        .home
        .join(".cache/pinfold/plugins")
        .join(sha256(module()))
        .join("module.wasm")
}

#[test]
fn only_fetch_downloads_and_then_nothing_is_left_to_compile() {
    let web = Web::serving(&module());
    let project = project_for(&web);
    project.forget_compiled_code();
    for command in [
        &["validate"][..],
        &["graph"],
        &["run", "--dry-run"],
        &["trust", "--show"],
    ] {
        project.pinfold(command).exits(0);
    }
    let report = project.run(&["--trust"]).exits(3);
    report
        .job("job")
        .is("blocked")
        .because("its plugin `tool` is not fetched; run `pinfold fetch`");
    assert_lacks(&report.finished.stderr, "need trust");
    project
        .pinfold(&["plugin", "inspect", "tool"])
        .exits(2)
        .says("run `pinfold fetch`");
    project
        .pinfold(&["fetch", "--dry-run"])
        .exits(0)
        .says(&format!("would download from {}", web.host));
    assert!(web.requests().is_empty() && !project.has("pinfold.lock"));

    let fetched = project
        .pinfold(&["fetch"])
        .exits(0)
        .says("wrote pinfold.lock");
    assert!(
        fetched
            .stderr
            .starts_with(&format!("pinfold: this will download from {}\n", web.host))
    );
    assert_has(
        &project.read("pinfold.lock"),
        &format!("sha256 = \"{}\"", sha256(module())),
    );
    assert_eq!(fs::read(cached(&project)).unwrap(), module());
    let compiled = || {
        fs::read_dir(project.home.join(".cache/pinfold/compiled"))
            .unwrap()
            .count()
    };
    let ahead = compiled();
    project.run(&[]).exits(0).job("job").prints("ran");
    project
        .pinfold(&["plugin", "inspect", "tool"])
        .says("tool 1.2.0");
    let again = project.pinfold(&["fetch", "--json"]).exits(0).json();
    assert_eq!(
        [&again["plugins"][0]["status"], &again["lock_changed"]],
        [&json!("cached"), &json!(false)]
    );
    assert_eq!((web.requests().len(), compiled()), (1, ahead));
}

#[test]
fn a_hook_says_to_fetch_and_fails_for_that_only_if_it_is_trusted() {
    let web = Web::serving(&module());
    let others = "on = 'pre-commit'\n[jobs.other]\non = 'pre-commit'\nrun = 'echo other ran'";
    let project = Project::hooked(&workflow(&source(&web, &module()), others));
    let commit = project
        .commit()
        .exits(0)
        .says("names the hosts")
        .says("other ran");
    assert_lacks(&commit.stderr, "lack of trust");
    let project = project.trusted();
    project.commit().exits(1).says("`pinfold fetch`");
    assert!(web.requests().is_empty());
    project.pinfold(&["fetch"]).exits(0);
    project.commit().exits(0).says("[job] ran");
}

#[test]
fn a_terminal_is_asked_about_an_untrusted_repositorys_hosts() {
    let web = Web::serving(&module());
    let project = project_for(&web);
    for (keys, code, requests) in [("\n", 3, 0), ("y\n", 0, 1)] {
        let mut terminal = Terminal::run(project.pinfold_command(&["fetch"]));
        assert_has(&terminal.wait_for("[y/N]"), &web.host);
        terminal.press(keys);
        terminal.exits(code);
        assert_eq!(web.requests().len(), requests);
    }
}

#[test]
fn a_terminal_sees_how_far_a_download_has_come() {
    let (release, released) = std::sync::mpsc::channel();
    let web = Web::start(move |_, _, stream| {
        let whole = answer("200 OK", module());
        let (first, last) = whole.split_at(whole.len() - module().len() + 100);
        stream.write_all(first).unwrap();
        released.recv().unwrap();
        stream.write_all(last).unwrap()
    });
    let project = project_for(&web);
    let mut terminal = Terminal::run(project.pinfold_command(&["fetch", "--yes"]));
    assert_has(
        &terminal.wait_for(&format!("100 B/{} B", module().len())),
        "downloading tool",
    );
    release.send(()).unwrap();
    terminal.exits(0);
}

#[test]
fn other_bytes_are_refused_with_both_digests_when_fetched_and_when_run() {
    let other = saying("other", &[]);
    let mismatch = format!(
        "expected sha256:{}, but found sha256:{}",
        sha256(module()),
        sha256(&other)
    );
    let answers = [other.clone(), module(), module()];
    let web = Web::answering(move |number, _| answer("200 OK", &answers[number]));
    let project = project_for(&web);
    project.pinfold(&["fetch"]).exits(1).says(&mismatch);
    assert!(
        !project.has("pinfold.lock") && !project.has(project.home.join(".cache/pinfold/plugins"))
    );
    project.pinfold(&["fetch"]).exits(0);
    let report = project.write(cached(&project), other).run(&[]).exits(1);
    assert_eq!(report.job("job").fails(&mismatch).log(), "");
    project.pinfold(&["fetch"]).exits(0);
    project.run(&[]).exits(0);
}

#[test]
fn a_passing_fault_is_retried_and_a_lasting_one_is_not() {
    let web = Web::answering(|number, _| match number {
        0 => answer("503 Service Unavailable", ""),
        1 => answer("200 OK", module())[..100].to_vec(),
        2 => Vec::new(),
        _ => answer("200 OK", module()),
    });
    project_for(&web)
        .pinfold(&["fetch"])
        .exits(0)
        .says("503 Service Unavailable; trying again in 250ms");
    for (head, requests, says) in [
        ("404 Not Found", 1, "answered 404"),
        ("429 Too Many Requests\r\nRetry-After: 1", 2, "again in 1s"),
    ] {
        let web = Web::answering(move |_, _| answer(head, ""));
        project_for(&web)
            .configure("fetch.retries = 1")
            .pinfold(&["fetch"])
            .exits(1)
            .says(says);
        assert_eq!(web.requests().len(), requests);
    }
}

#[test]
fn a_download_is_bounded_in_size_and_time() {
    let endless = Web::start(|_, _, stream| {
        let _ = stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
        while stream.write_all(&[0; 4096]).is_ok() {}
    });
    let halting = Web::start(|_, _, stream| {
        let _ = stream.write_all(&answer("200 OK", module())[..100]);
        stall(stream);
    });
    for (web, setting, says) in [
        (
            Web::serving(&module()),
            "size = '100B'",
            "size limit of 100B; fetch.size",
        ),
        (endless, "size = '1MiB'", "size limit of 1MiB; fetch.size"),
        (
            Web::start(|_, _, stream| stall(stream)),
            "timeout = '300ms'",
            "time limit of 300ms; fetch.timeout",
        ),
        (
            halting,
            "timeout = '300ms'",
            "time limit of 300ms; fetch.timeout",
        ),
    ] {
        project_for(&web)
            .configure(&format!("fetch.{setting}"))
            .pinfold(&["fetch"])
            .exits(1)
            .says(says);
    }
}

#[test]
fn a_redirect_is_followed_after_its_host_is_named() {
    let mirror = Web::serving(&module());
    let to = |location: String| {
        Web::answering(move |_, _| answer(&format!("302 Found\r\nLocation: {location}"), ""))
    };
    let fetch = |web: &Web| project_for(web).pinfold(&["fetch"]);
    fetch(&to(format!("http://{}/a", mirror.host)))
        .exits(0)
        .says(&format!("leads on to {}", mirror.host));
    fetch(&to("/again".to_owned()))
        .exits(1)
        .says("more than 10 redirects");
    fetch(&to("file:///a".to_owned()))
        .exits(1)
        .says("not HTTPS");
}

#[test]
fn fetch_goes_on_after_a_fault_and_checks_the_calls_at_the_end() {
    let (web, page) = (Web::serving(&module()), Web::serving(b"<html>"));
    let project = Project::new(&format!(
        "plugins.page = {{ {} }}\nplugins.later.path = 'unbuilt.wasm'\n[jobs.call]\nuses = 'workflow:child.toml'",
        source(&page, b"<html>")
    ));
    project.write("child.toml", workflow(&source(&web, &module()), ""));
    project
        .run(&[])
        .exits(3)
        .job("call")
        .because("`tool` is not fetched");
    let fetched = project
        .pinfold(&["fetch", "--json"])
        .exits(1)
        .says("not a WebAssembly module")
        .json();
    let statuses = [0, 1, 2].map(|position| fetched["plugins"][position]["status"].clone());
    assert_eq!(statuses, ["missing", "failed", "fetched"]);
    project.run(&[]).exits(0).job("call/job").prints("ran");
    project.write(
        "pinfold.toml",
        workflow(&source(&web, &module()), "").replace(":go", ":stop"),
    );
    project
        .pinfold(&["fetch"])
        .exits(2)
        .says("has no handler `stop`");
}

#[test]
fn the_lock_file_is_shared_by_workflows_and_keeps_what_it_does_not_know() {
    let web = Web::serving(&module());
    let project = project_for(&web);
    project
        .pinfold(&["fetch", "--locked"])
        .exits(2)
        .says("does not pin `tool`");
    project
        .write("pinfold.lock", "version = 1\n[[later]]\nkey = 'kept'\n")
        .write("ci/b.toml", project.read("pinfold.toml"));
    project.pinfold(&["fetch"]).exits(0);
    project.pinfold(&["fetch", "-f", "ci/b.toml"]).exits(0);
    assert_has(
        &project.read("pinfold.lock"),
        "used-by = [\"ci/b.toml\", \"pinfold.toml\"]",
    );
    project.pinfold(&["fetch", "--locked"]).exits(0);
    project
        .write("pinfold.toml", "")
        .pinfold(&["fetch"])
        .exits(0);
    assert_has(&project.read("pinfold.lock"), "used-by = [\"ci/b.toml\"]");
    project
        .write("ci/b.toml", "")
        .pinfold(&["fetch", "-f", "ci/b.toml"])
        .exits(0);
    assert!(
        project
            .read("pinfold.lock")
            .ends_with("version = 1\n\n[[later]]\nkey = \"kept\"\n")
    );
    for (text, fault) in [
        ("version = 2", "newer pinfold"),
        ("version = 1\n<<<<<<< HEAD", "damaged near line 2"),
    ] {
        project
            .write("pinfold.lock", text)
            .pinfold(&["fetch"])
            .exits(2)
            .says(fault);
        assert_eq!(project.read("pinfold.lock"), text);
    }
    fs::remove_file(project.path("pinfold.lock")).unwrap();
    let outside = project.elsewhere.join("file");
    project
        .write(&outside, "version = 1")
        .link("pinfold.lock", &outside)
        .pinfold(&["fetch"])
        .exits(2)
        .says("it is a link");
}

#[test]
fn prune_removes_only_the_modules_that_nothing_uses() {
    let web = Web::serving(&module());
    let project = project_for(&web);
    project.pinfold(&["fetch"]).exits(0);
    let age = || {
        for path in cached(&project).ancestors().take(2) {
            File::open(path)
                .unwrap()
                .set_modified(SystemTime::UNIX_EPOCH)
                .unwrap();
        }
    };
    age();
    project.run(&[]).exits(0);
    project.pinfold(&["prune"]).exits(0);
    assert!(cached(&project).exists());
    age();
    project.pinfold(&["prune"]).says("removed 1 fetched plugin");
    project.run(&[]).exits(3);
}

use super::{CONFIG, User};
use crate::support::{Terminal, assert_has};

pub fn publish_greeting(user: &User, word: &str) -> String {
    user.publish_hook(
        "greet",
        "language: script, entry: bin/greet",
        &[("bin/greet", &format!("#!/bin/sh\necho {word} \"$@\"\n"))],
    )
}

#[test]
fn a_tag_that_has_moved_is_refused_with_both_commits() {
    for lock in [None, Some("--write-lock")] {
        let user = User::new();
        let first = publish_greeting(&user, "first");
        user.configure(&[("greet", "")])
            .run()
            .job("greet")
            .is("blocked")
            .because("run `pinfold fetch`");
        user.pinfold(&Vec::from_iter(["fetch"].into_iter().chain(lock)))
            .exits(0)
            .says(&first);
        assert_eq!(user.project.has("pinfold.lock"), lock.is_some());

        let second = publish_greeting(&user, "second");
        let is_refused = || {
            user.pinfold(&["fetch"])
                .exits(1)
                .says(&format!("it was {first}, and is now {second}"))
        };
        is_refused();
        user.run().job("greet").prints("first");
        user.pinfold(&["prune", "--all"]).exits(0);
        is_refused();
        user.run().job("greet").is("blocked");

        user.pinfold(&["fetch", "--update", "greet"]).exits(0);
        user.run().job("greet").prints("second");
    }
}

#[test]
fn a_lock_file_cannot_pair_a_tag_with_another_commit() {
    let user = User::new();
    let [old, new] = ["old", "new"].map(|word| publish_greeting(&user, word));
    let project = &user.configure(&[("greet", "")]).project;
    let config = project.read(CONFIG);
    for revision in [&old[..9], &old] {
        project.write(CONFIG, config.replace("v1", &format!("'{revision}'")));
        user.pinfold(&["fetch"]).exits(0);
        user.run().job("greet").prints("old");
    }
    project.write(CONFIG, config);
    user.pinfold(&["fetch", "--locked"])
        .exits(2)
        .says("does not pin");
    user.pinfold(&["fetch", "--write-lock"]).exits(0);
    project.write(
        "pinfold.lock",
        project.read("pinfold.lock").replace(&new, &old),
    );
    user.run().job("greet").is("blocked");
    user.pinfold(&["fetch", "--locked"])
        .exits(1)
        .says("has moved");
}

#[test]
fn a_linked_worktree_needs_no_fetch_of_its_own() {
    let user = User::new();
    publish_greeting(&user, "hello");
    user.configure(&[("greet", "")])
        .pinfold(&["fetch"])
        .exits(0);
    user.project
        .git(&["worktree", "add", "--quiet", "../linked"]);
    user.pinfold(&["-C", "../linked", "run", "--json"])
        .report()
        .job("greet")
        .prints("hello");
}

#[test]
fn nothing_of_a_clone_is_executed() {
    let user = User::new();
    let (project, mark) = (&user.project, user.project.elsewhere.join("executed"));
    let touch = format!("touch {}", mark.display());
    let modules = format!("[submodule \"a\"]\npath = a\nurl = ext::{touch}\n");
    user.publish_hook(
        "greet",
        "language: system, entry: 'true'",
        &[
            (".gitattributes", "* filter=own"),
            (".gitmodules", &modules),
        ],
    );
    user.configure(&[("greet", "")]);
    project.write_executable(
        project.home.join("hooks/post-checkout"),
        format!("#!/bin/sh\n{touch}"),
    );
    project.git(&["config", "--global", "core.hooksPath", "~/hooks"]);
    project.git(&["config", "--global", "filter.own.smudge", &touch]);
    project.git(&["config", "--global", "protocol.ext.allow", "always"]);
    user.pinfold(&["fetch"]).exits(0);
    for (address, revision) in [
        (format!("ext::{touch}"), "v1"),
        (format!("--upload-pack={touch}"), "v1"),
        (".".to_owned(), "--upload-pack=x"),
        (".".to_owned(), "a:b"),
    ] {
        project.write(
            CONFIG,
            format!("repos: [{{ repo: '{address}', rev: '{revision}', hooks: [{{ id: a }}] }}]"),
        );
        user.pinfold(&["fetch"]).exits(2).says("cannot be fetched");
    }
    assert!(!mark.exists());
}

#[test]
fn hosts_are_named_before_any_is_contacted() {
    let (user, server) = (User::new(), crate::support::serve("404 Not Found"));
    let host = format!("127.0.0.1:{}", server.port);
    user.project.write(
        CONFIG,
        format!("repos: [{{ repo: 'http://{host}/hooks', rev: v1, hooks: [{{ id: a }}] }}]"),
    );
    user.pinfold(&["fetch", "--dry-run"])
        .exits(0)
        .says(&format!("would download from {host}"));
    user.pinfold(&["install"])
        .exits(0)
        .says("run `pinfold fetch`");
    user.run().job("a").is("blocked");
    assert!(server.requests.try_recv().is_err());
    user.pinfold(&["fetch"]).exits(1).says("cannot fetch");
    assert!(server.requests.try_recv().is_ok());
}

#[test]
fn install_offers_to_fetch_and_covers_the_stages_of_what_comes() {
    let user = User::new();
    user.publish_hook(
        "judge",
        "language: system, entry: grep -q feat, stages: [commit-msg]",
        &[],
    );
    let project = &user.configure(&[("judge", "")]).project;
    let mut terminal = Terminal::run(project.pinfold_command(&["install"]));
    for question in ["Run `pinfold fetch` now?", "Go on?"] {
        terminal.wait_for(question);
        terminal.press("y\n");
    }
    assert_has(&terminal.exits(0), "installed commit-msg");
    project.commit().exits(1);
    project
        .try_git(&["commit", "--allow-empty", "--message=feat"])
        .exits(0);
}

#[test]
fn fetch_does_not_start_a_git_that_the_repository_has_put_on_the_path() {
    let mut user = User::new();
    user.publish_hook("greet", "language: script, entry: /bin/echo hello", &[]);
    let (planted, mark) = (
        user.project.path("bin"),
        user.project.elsewhere.join("mark"),
    );
    user.project
        .write_executable("bin/git", format!("#!/bin/sh\ntouch {mark:?}"));
    user.configure(&[("greet", "pass_filenames: false")]);
    user.search_path = format!("{}:{}", planted.display(), user.search_path);
    user.pinfold(&["fetch"]).exits(0);
    assert!(!mark.exists());
    user.run().job("greet").prints("hello");
}

#[test]
fn a_repository_with_sha_256_is_fetched() {
    let user = User::new();
    let directory = user.repository("greet");
    user.project.git(&[
        "init",
        "--quiet",
        "--object-format=sha256",
        directory.to_str().unwrap(),
    ]);
    let commit = user.publish_hook("greet", "language: system, entry: 'true'", &[]);
    user.configure(&[("greet", "")])
        .pinfold(&["fetch"])
        .exits(0)
        .says(&commit);
    assert_eq!(commit.len(), 64);
}

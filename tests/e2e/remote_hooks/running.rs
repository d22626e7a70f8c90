use super::pins::publish_greeting;
use super::{CONFIG, MANIFEST, User};
use crate::support::{assert_lacks, serve};

#[test]
fn the_config_s_keys_take_the_place_of_the_manifest_s() {
    let user = User::new();
    user.publish_hook(
        "list",
        "language: system, entry: echo, args: [own], types: [python]",
        &[],
    );
    user.project
        .write("a.py", "")
        .write("b.py", "")
        .write("c.md", "");
    user.configure(&[("list", "")]).pinfold(&["fetch"]).exits(0);
    user.run().job("list").prints("own a.py b.py\n");
    user.configure(&[("list", "args: [mine], exclude: ^a")])
        .run()
        .job("list")
        .prints("mine b.py\n");
    user.project.write(
        CONFIG,
        user.project.read(CONFIG).replace("id: list", "id: lisst"),
    );
    user.pinfold(&["validate"])
        .exits(2)
        .says("has no hook `lisst`")
        .says("did you mean `list`");
}

#[test]
fn a_hook_runs_offline_and_cannot_change_its_clone() {
    let (user, server) = (User::new(), serve("200 OK"));
    user.project
        .write(user.project.home.join("private"), "diary");
    let script = format!(
        "#!/bin/sh\necho ran\ncat {}/private\necho >> \"$0\" || echo kept\ncurl -s 127.0.0.1:{}\n",
        user.project.home.display(),
        server.port
    );
    user.publish_hook("pry", "language: script, entry: pry", &[("pry", &script)]);
    user.configure(&[("pry", "")]).pinfold(&["fetch"]).exits(0);
    let report = user.run();
    assert_lacks(
        &report
            .job("pry")
            .prints("ran\n")
            .prints("kept")
            .was_denied(&["read ~/private"])
            .log(),
        "diary",
    );
    assert!(server.requests.try_recv().is_err());
}

#[test]
fn another_language_runs_if_its_tool_is_on_path() {
    let user = User::new();
    user.publish_hook("scan", "language: golang, entry: leak-scanner protect", &[]);
    user.publish_hook("boxed", "language: docker_image, entry: image", &[]);
    user.configure(&[("scan", "pass_filenames: false"), ("boxed", "")])
        .pinfold(&["fetch"])
        .exits(0);
    let report = user.run();
    report
        .job("scan")
        .is("blocked")
        .because("needs `leak-scanner` on your PATH");
    report.job("boxed").is("blocked").because("needs Docker");
    user.project.write_executable(
        user.project.home.join("bin/leak-scanner"),
        "#!/bin/sh\necho scanning to $1",
    );
    user.run()
        .job("scan")
        .is("success")
        .prints("scanning to protect");
}

#[test]
fn a_repository_that_offers_no_hooks_is_shown_to_no_job() {
    let user = User::new();
    user.publish("private", &[("plans", "secret plans")]);
    user.project.set_job(&format!(
        "install = {{ repo = '{}', rev = 'v1' }}\nrun = 'cat $PINFOLD_SOURCE/plans'",
        user.repository("private").display()
    ));
    user.pinfold(&["fetch"]).exits(2).says("offers no hooks");
    user.publish("private", &[(MANIFEST, "[]")]);
    user.pinfold(&["fetch", "--update"]).exits(0);
    user.run().job("job").prints("secret plans");
}

#[test]
fn a_faulty_manifest_is_an_error_at_its_repository() {
    let user = User::new();
    for (manifest, error) in [
        (
            "- { id: a, name: a",
            "cannot read the .pre-commit-hooks.yaml",
        ),
        ("- { id: a }", "its manifest lacks"),
        ("7", "has no hook `a`"),
    ] {
        user.publish("a", &[(MANIFEST, manifest)]);
        user.configure(&[("a", "")])
            .pinfold(&["fetch", "--update"])
            .exits(2)
            .says(error);
    }
}

#[test]
fn an_import_works_whether_it_comes_before_or_after_the_fetch() {
    for commands in [["import", "fetch"], ["fetch", "import"]] {
        let user = User::new();
        publish_greeting(&user, "hello");
        user.project.write("a.py", "");
        user.configure(&[("greet", "args: [you], files: py$")]);
        for command in commands {
            user.pinfold(&[command]).exits(0);
        }
        user.run().exits(0).job("greet").prints("hello you a.py\n");
    }
}

#[test]
fn a_grant_lapses_when_the_hook_is_updated() {
    let user = User::new();
    publish_greeting(&user, "first");
    user.configure(&[("greet", "")])
        .pinfold(&["fetch"])
        .exits(0);
    user.pinfold(&["trust", "--yes", "--job", "greet", "--env", "TOKEN"])
        .exits(0);
    user.run().job("greet").is("success");
    publish_greeting(&user, "second");
    user.pinfold(&["fetch", "--update"]).exits(0);
    user.run()
        .job("greet")
        .is("blocked")
        .because("changed since you trusted it");
}

//! `plugin new` and `plugin build`. The tests of the SDK take a new project through real Cargo.

use serde_json::json;

use super::modules::{manifest, saying, workflow};
use crate::support::{Finished, Project, Started};

const BLUEPRINT: &str = r#"
name = "tool"
version = "2.0.0"
build = { command = "cp source.wasm 'built one.wasm'; echo chatter", module = "built one.wasm" }

[handlers.go]
input = { required = ["most"], properties.most.type = "integer" }
wants.tools = "git"
"#;

#[test]
fn new_writes_only_into_an_empty_directory_and_under_a_name_that_cargo_takes() {
    let project = Project::new("");
    project
        .pinfold(&["plugin", "new", "tools/my-lint"])
        .exits(0);
    assert!(
        project
            .read("tools/my-lint/Cargo.toml")
            .contains("name = \"my-lint\"")
    );
    let before = project
        .write("tools/my-lint/src/main.rs", "my work")
        .snapshot();
    project
        .pinfold(&["plugin", "new", "tools/my-lint"])
        .exits(2)
        .says("is not empty");
    for name in ["my lint", "1st", "a\"b", "test", "serde", "pinfold-guest"] {
        project
            .pinfold(&["plugin", "new", name])
            .exits(2)
            .says("--name");
    }
    assert_eq!(project.snapshot(), before);
    project
        .pinfold(&["plugin", "new", "my lint", "--name", "lint"])
        .exits(0);
}

#[test]
fn a_project_in_any_language_is_built_by_its_command_and_gets_its_manifest() {
    let project = Project::new(&workflow("path = 'c/plugin.wasm'", ""));
    project
        .write("c/plugin.toml", BLUEPRINT)
        .write("c/source.wasm", saying("ran", &[]));
    let built = project
        .pinfold(&["plugin", "build", "c", "--json"])
        .exits(0)
        .json();
    assert_eq!(
        [
            &built["version"],
            &built["handlers"]["go"]["wants"]["tools"][0]
        ],
        ["2.0.0", "git"]
    );
    assert_eq!(
        std::fs::read(project.path("c/built one.wasm")).unwrap(),
        saying("ran", &[])
    );
    project
        .pinfold(&["validate"])
        .exits(2)
        .says("`with.most` is required");
    project
        .write(
            "pinfold.toml",
            workflow("path = 'c/plugin.wasm'", "with.most = 1"),
        )
        .run(&[])
        .job("job")
        .prints("ran");

    // A module that is its own product must not gather manifests.
    project.write(
        "c/plugin.toml",
        "name = 'renamed'\nbuild.module = 'plugin.wasm'",
    );
    project
        .pinfold(&["-C", "c", "plugin", "build"])
        .exits(0)
        .says("built renamed into plugin.wasm");
    project.write(
        "c/plugin.toml",
        "description = 'Added'\nbuild.module = 'source.wasm'",
    );
    project.write("c/source.wasm", saying("", &manifest(json!({ "own": {} }))));
    project
        .pinfold(&["plugin", "build", "c", "-o", "merged.wasm"])
        .exits(0);
    project
        .pinfold(&["plugin", "inspect", "merged.wasm"])
        .says("Added")
        .says("handler own");
}

#[test]
fn a_build_that_goes_wrong_says_why_and_keeps_the_last_product() {
    let project = Project::new("");
    project
        .pinfold(&["plugin", "build"])
        .exits(2)
        .says("neither a Cargo.toml nor a plugin.toml");
    project
        .write("plugin.wasm", "the last one")
        .write("text", "no module");
    for (blueprint, code, fault) in [
        (
            "build = { command = 'exit 3', module = 'text' }",
            1,
            "the build failed",
        ),
        (
            "build = { command = ['no-such-compiler'], module = 'a' }",
            2,
            "cannot run `no-such-compiler`; install it",
        ),
        (
            "build = { command = 'true', module = 'a' }",
            2,
            "the build left no",
        ),
        ("build.module = 'text'", 2, "not a WebAssembly module"),
        ("name = 'a'", 2, "add `module = "),
        (
            "build.module = 'a'\nhandlers.go.wants.nets = []",
            2,
            "did you mean `net`?",
        ),
        (
            "build.module = 'a'\nhandlers.go.input.type = 'text'",
            2,
            "plugin.toml:2:13",
        ),
    ] {
        project
            .write("plugin.toml", blueprint)
            .pinfold(&["plugin", "build"])
            .exits(code)
            .says(fault);
    }
    assert_eq!(project.read("plugin.wasm"), "the last one");
}

#[test]
fn a_missing_target_is_answered_with_the_command_that_installs_it() {
    let project = Project::new("");
    let (programs, other) = (&project.elsewhere, project.home.join("other"));
    let install = |name: &str, script: String| {
        project.write_executable(programs.join(name), format!("#!/bin/sh\n{script}"))
    };
    let build = |arguments: &[&str]| -> Finished {
        let mut command = project.pinfold_command(&[&["plugin", "build"], arguments].concat());
        Started::new(command.env("PATH", programs))
            .finish()
            .exits(2)
    };
    project.write("Cargo.toml", "");
    build(&[]).says(
        "install Rust from https://rustup.rs, and then run `rustup target add wasm32-wasip1`",
    );
    install("rustc", format!("echo {}/lib", programs.display()));
    build(&[])
        .says("wasm32-wasip1 is not installed")
        .says("libstd-rust-dev-wasm32");
    install(
        "rustup",
        format!(
            "echo 'stable (default) {}'; echo 'other {}'",
            programs.display(),
            other.display()
        ),
    );
    build(&["--target", "wasm32-wasip2", "--toolchain", "beta"])
        .says("run `rustup target add wasm32-wasip2 --toolchain beta`\n");
    project.write(
        other.join("lib/rustlib/wasm32-wasip1/lib/libstd-0.rlib"),
        "",
    );
    build(&[]).says("run `rustup target add wasm32-wasip1`, or build with `--toolchain other`");
}

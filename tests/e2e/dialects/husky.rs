//! The scripts in `.husky/`.

use crate::support::{Project, Started, assert_lacks, tools};

#[test]
fn a_script_runs_sandboxed_with_its_arguments_and_stops_at_the_first_failure() {
    let script = "#!/usr/bin/env sh\n. \"$(dirname -- \"$0\")/_/husky.sh\"\n. \"$(dirname \"$0\")/common.sh\"\ngreet \"$(cat \"$1\")\" {files}\ncat ~/private\necho went on\n";
    let project = Project::with_file(".husky/commit-msg", script);
    project
        .write(project.home.join("private"), "swordfish")
        .write(".husky/common.sh", "greet() { echo hello \"$@\"; }\n");
    project.commit_all().pinfold(&["install"]).exits(0);
    let output = project
        .commit()
        .exits(1)
        .says("using .husky")
        .says("hello work {files}")
        .all();
    assert_lacks(&output, "swordfish");
    assert_lacks(&output, "went on");
    Started::new(
        project
            .command("git", &["commit", "--allow-empty", "-mwork"])
            .env("HUSKY", "0"),
    )
    .finish()
    .exits(0);
}

#[test]
fn lint_staged_fixes_what_is_staged_and_leaves_the_rest() {
    let project = Project::with_file(
        ".husky/pre-commit",
        "npx --no -- lint-staged --quiet && lint-staged --version\n",
    );
    project.write(".gitignore", "node_modules\n").write(
        "package.json",
        r#"{ "lint-staged": { "*.txt": "sed -i s/bad/good/" } }"#,
    );
    let modules = tools::node_modules();
    Started::new(&mut project.command("cp", &["-a", modules.to_str().unwrap(), "node_modules"]))
        .finish()
        .exits(0);
    project.write("other.txt", "bad\n").commit_all();
    // husky's own hooks are in place, as after `npm install`.
    Started::new(&mut project.command(tools::node_tool("husky"), &[]))
        .finish()
        .exits(0);
    project.pinfold(&["install"]).exits(0);
    project
        .stage("a.txt", "bad\n")
        .commit()
        .exits(1)
        .says("it changed a.txt");
    assert_eq!(
        [project.read("a.txt"), project.staged("a.txt")],
        ["good\n", "bad\n"]
    );
    project.pinfold(&["trust", "--yes"]).exits(0);
    project
        .stage("a.txt", "bad\n\n\n\n")
        .write("a.txt", "bad\n\n\n\nunstaged\n")
        .commit()
        .exits(0);
    assert_eq!(
        [project.committed("a.txt"), project.read("a.txt")],
        ["good\n\n\n\n", "good\n\n\n\nunstaged\n"]
    );
    assert_eq!(project.read("other.txt"), "bad\n");
    assert_eq!(project.git(&["stash", "list"]), "");
}

#[test]
fn a_script_cannot_be_a_link_to_a_private_file() {
    let project = Project::with_file(".husky/pre-push", "true");
    project
        .write(".env", "KEY=swordfish")
        .link(".husky/pre-commit", "../.env");
    assert_lacks(
        &project
            .pinfold(&["validate"])
            .exits(2)
            .says("named like a secret")
            .all(),
        "swordfish",
    );
}

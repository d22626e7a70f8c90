//! Which file is used, and as which dialect.

use crate::support::Project;

/// In the order in which they are looked for.
const SAMPLES: [(&str, &str, &str); 6] = [
    ("pinfold.toml", "pinfold", "[jobs.own]\nrun = 'true'\n"),
    (
        ".config/lefthook.jsonc",
        "lefthook",
        "{ // hooks\n \"pre-push\": { /* all */ \"jobs\": [{ \"run\": \"echo //\" }] } }",
    ),
    (
        ".pre-commit-config.yaml",
        "pre-commit",
        "repos: [{ repo: meta, hooks: [{ id: identity }] }]",
    ),
    (".husky/pre-commit", "husky", "true"),
    (
        "daft.yml",
        "daft",
        "hooks: { post-clone: { jobs: [{ run: 'true' }] } }",
    ),
    (
        ".kb/workflows/only.yaml",
        "kb-labs",
        "jobs: { a: { runsOn: sandbox, steps: [{ name: A, run: 'true' }] } }",
    ),
];

#[test]
fn the_first_in_the_order_is_used_and_named() {
    let project = Project::new("");
    SAMPLES
        .iter()
        .for_each(|(name, _, text)| _ = project.write(name, text));
    project.write("below/lefthook.yml", "not: [used");
    project
        .pinfold(&["run"])
        .exits(0)
        .says("using pinfold.toml, and not .config/lefthook.jsonc, .pre-commit-config.yaml");
    for (name, dialect, _) in SAMPLES {
        let document = project
            .pinfold(&["-C", "below", "validate", "--json"])
            .exits(0)
            .json();
        let file = format!("../{}", name.trim_end_matches("/pre-commit"));
        assert_eq!([&document["file"], &document["dialect"]], [&file, dialect]);
        assert_eq!(document["jobs"].as_array().unwrap().len(), 1);
        std::fs::remove_file(project.path(name)).unwrap();
    }
    project.pinfold(&["run"]).exits(2).says("pinfold init");
}

#[test]
fn a_file_of_any_name_is_told_by_its_shape() {
    let project = Project::new("");
    let others = SAMPLES
        .into_iter()
        .filter(|(_, dialect, _)| *dialect != "husky");
    for (name, dialect, text) in others.chain([("a.toml", "wf", "tasks.a.cmd = 'true'")]) {
        let name = format!("copy.{}", name.rsplit('.').next().unwrap());
        let document = project
            .write(&name, text)
            .pinfold(&["validate", "--json", "-f", &name])
            .exits(0)
            .json();
        assert_eq!(document["dialect"], dialect);
    }
    project
        .write("copy.yml", "services: {}")
        .pinfold(&["validate", "-f", "copy.yml"])
        .exits(2)
        .says("cannot tell whose");
}

#[test]
fn a_found_file_cannot_be_a_link_to_a_private_one() {
    let project = Project::with_file("a", "");
    project
        .write(project.home.join("private.yml"), "key: [swordfish")
        .link("lefthook.yml", project.home.join("private.yml"));
    project
        .pinfold(&["validate"])
        .exits(2)
        .says("leads out of its directory");
}

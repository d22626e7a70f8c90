//! What a manifest says, and what `validate` and a run make of it.

use serde_json::{Value, json};

use super::modules::{manifest, module, saying, sha256, workflow};
use crate::support::{Project, assert_lacks};

const PATH: &str = "path = 'tool.wasm'";

fn deployer() -> [Value; 1] {
    manifest(json!({
        "go": {
            "description": "Deploys",
            "input": {
                "type": "object",
                "additionalProperties": false,
                "required": ["env"],
                "properties": {
                    "env": { "enum": ["staging", "production"], "description": "Where to" },
                    "tries": { "type": "integer", "minimum": 1, "maximum": 5, "default": 3 },
                    "tags": { "type": "array", "items": { "type": "string" } },
                },
            },
        },
        "notify": { "wants": { "net": ["example.org:443"], "secrets": ["TOKEN"], "tools": ["git"] } },
    }))
}

fn project_with(keys: &str) -> Project {
    let project = Project::new(&workflow(PATH, keys));
    project.write("tool.wasm", saying("ran", &deployer()));
    project
}

#[test]
fn inspect_prints_the_manifest_and_runs_nothing() {
    let (project, trap) = (
        project_with("with.evn = 1"),
        module(b"", "unreachable", &deployer()),
    );
    project.forget_compiled_code().write("tool.wasm", &trap);
    for name in ["tool.wasm", "tool"] {
        let shown = project.pinfold(&["plugin", "inspect", name]).exits(0);
        let shown = shown
            .says("tool 1.2.0\n")
            .says(&sha256(&trap))
            .says("handler go\n  Deploys\n");
        shown
            .says("with.env: one of \"staging\", \"production\"; required\n    Where to\n")
            .says("with.tries: a whole number from 1 to 5; 3 by default")
            .says("wants to connect to example.org:443");
    }
    let document = project
        .pinfold(&["plugin", "inspect", "tool.wasm", "--json"])
        .json();
    assert_eq!(
        document["handlers"]["go"]["input"],
        deployer()[0]["handlers"]["go"]["input"]
    );
    assert_eq!([&document["name"], &document["kind"]], ["tool", "module"]);
    assert!(!project.has(project.home.join(".cache/pinfold/compiled")));
    project
        .pinfold(&["plugin", "inspect", "other"])
        .exits(2)
        .says("plugins (tool)");
    project
        .pinfold(&["plugin", "inspect"])
        .exits(2)
        .says("`pinfold plugin build` writes it");
}

#[test]
fn a_manifests_text_cannot_drive_the_terminal() {
    let (project, loud) = (Project::new(""), "a\x1b[2J\u{202e}b");
    let handler = json!({ "description": loud, "input": { "properties": { loud: { "description": loud } } }, "wants": { "net": [loud] } });
    let piece =
        json!({ "manifest": 1, "name": loud, "description": loud, "handlers": { loud: handler } });
    let shown = project
        .write("a.wasm", saying("", &[piece]))
        .pinfold(&["plugin", "inspect", "a.wasm"]);
    assert_eq!(
        shown
            .exits(0)
            .stdout
            .matches(r"a\u{1b}[2J\u{202e}b")
            .count(),
        7
    );
}

#[test]
fn validate_holds_the_handler_and_with_against_the_manifest() {
    for (with, place, message) in [
        (
            "with.env = 'prodution'",
            "4:6",
            "did you mean \"production\"?",
        ),
        (
            "with = { env = 'staging', treis = 2 }",
            "4:27",
            "did you mean `tries`?",
        ),
        (
            "with = { env = 'staging', tries = 9 }",
            "4:27",
            "from 1 to 5, not 9",
        ),
        (
            "with = { env = 'staging', tries = '2' }",
            "4:27",
            "not text",
        ),
        (
            "with = { env = 'staging', tags = ['a', 1] }",
            "4:40",
            "`with.tags[1]` takes text",
        ),
        ("", "3:8", "`with.env` is required"),
    ] {
        let problems = project_with(with).pinfold(&["validate"]).exits(2);
        problems
            .says(&format!("pinfold.toml:{place}"))
            .says(message);
    }
    let project = project_with("with = { env = 'staging', tries = 5, tags = ['a'] }");
    assert_eq!(project.pinfold(&["validate"]).exits(0).stderr, "");
    project.run(&[]).exits(0).job("job").prints("ran");
    project.write("pinfold.toml", workflow(PATH, "").replace(":go", ":notfy"));
    project
        .pinfold(&["run"])
        .exits(2)
        .says("has no handler `notfy`")
        .says("did you mean `notify`?");
}

#[test]
fn what_is_not_known_at_first_is_checked_when_the_job_starts() {
    let project = project_with("with.env = '${{ inputs.to }}'\n[inputs.to]\ndefault = 'staging'");
    project.run(&[]).exits(0);
    let report = project.run(&["--input", "to=moon"]).exits(1);
    assert_eq!(report.job("job").fails("`with.env` takes one of").log(), "");

    let keys = "needs = 'build'\n[jobs.build]\nrun = 'cp tool.wasm built.wasm'";
    project
        .write("pinfold.toml", workflow("path = 'built.wasm'", keys))
        .pinfold(&["validate"])
        .exits(0);
    project
        .run(&[])
        .exits(1)
        .job("job")
        .fails("`with.env` is required");
}

#[test]
fn a_module_without_a_manifest_takes_any_call() {
    let project = project_with("with.anything = [1]");
    project
        .write("tool.wasm", saying("ran", &[]))
        .run(&[])
        .exits(0);
    project
        .pinfold(&["plugin", "inspect", "tool"])
        .says("it has no manifest");
}

#[test]
fn a_want_that_the_job_lacks_is_a_warning_with_its_line() {
    let project = project_with("");
    let validate = |keys: &str| {
        project.write(
            "pinfold.toml",
            workflow(PATH, keys).replace(":go", ":notify"),
        );
        project.pinfold(&["validate"]).exits(0)
    };
    validate("")
        .says("add: allow.net = [\"example.org:443\"]")
        .says("add: secrets = [\"TOKEN\"]");
    let report = project.run(&[]).exits(0);
    assert_eq!(report.job("job").document["asks"], json!([]));
    validate("isolation = 'strict'").says("wants to run git, as no strict job may");
    assert_eq!(
        validate("allow.net = 'example.org'\nsecrets = 'TOKEN'").stderr,
        ""
    );
}

#[test]
fn pieces_are_merged_and_a_faulty_manifest_is_refused() {
    let project = project_with("");
    let piece = |handler: &str| json!({ "manifest": 1, "name": "tool", "later-key": 1, "handlers": { handler: {} } });
    project
        .write("tool.wasm", saying("", &[piece("other"), piece("go")]))
        .pinfold(&["validate"])
        .exits(0);
    let whole = saying("", &[piece("go")]);
    let misused = manifest(json!({ "go": { "input": { "type": "text" } } }));
    for (bytes, fault) in [
        (
            saying("", &[piece("go"), piece("go")]),
            "the handler `go` twice",
        ),
        (
            saying("", &[piece("go"), json!({ "manifest": 1, "name": "b" })]),
            "both `tool` and `b`",
        ),
        (saying("", &[json!({ "manifest": 2 })]), "upgrade pinfold"),
        (saying("", &[json!([])]), "without `\"manifest\": 1`"),
        (saying("", &misused), "not a valid `type`"),
        (
            saying("", &[json!({ "manifest": 1, "name": "n".repeat(1 << 20) })]),
            "limit of 1MiB",
        ),
        (
            saying(
                "",
                &manifest(json!({ "go": { "input": { "enum": vec![0; 1001] } } })),
            ),
            "at most 1000 values",
        ),
        (
            saying(
                "",
                &manifest(json!({ "go": { "wants": { "net": vec![""; 1001] } } })),
            ),
            "more than 1000",
        ),
        (whole[..whole.len() - 3].to_vec(), "cut short"),
        (
            b"version https://git-lfs".to_vec(),
            "not a WebAssembly module",
        ),
    ] {
        project
            .write("tool.wasm", bytes)
            .pinfold(&["validate"])
            .exits(2)
            .says(fault);
    }
}

#[test]
fn a_source_must_be_one_thing_and_a_url_needs_its_digest() {
    let digest = sha256("");
    for (source, fault) in [
        ("url = 'https://example.org/a.wasm'", "needs `sha256`"),
        (
            "url = 'https://example.org/a.wasm', sha256 = 'abc'",
            "64 hexadecimal digits",
        ),
        (
            &format!("url = 'file:///a.wasm', sha256 = '{digest}'"),
            "not an HTTP or HTTPS address",
        ),
        (
            &format!("url = 'https://a:b@example.org/', sha256 = '{digest}'"),
            "user name or a password",
        ),
        (
            &format!("path = 'a.wasm', sha256 = '{digest}'"),
            "goes with `url` or `oci`",
        ),
        (
            "path = 'a.wasm', oci = 'example.org/a'",
            "more than one source",
        ),
        ("oci = 'team/a:1'", "start with the registry's host"),
        ("path = '../a.wasm'", "must be inside"),
        ("", "names no module"),
    ] {
        let problems = Project::outside_git(&workflow(source, "")).pinfold(&["validate"]);
        assert_lacks(&problems.exits(2).says(fault).stderr, "there is no plugin");
    }
}

#[test]
fn many_manifests_cannot_fill_the_memory() {
    let project = Project::outside_git("");
    project.write(
        "large",
        saying(
            "",
            &[json!({ "manifest": 1, "description": "d".repeat(1_000_000) })],
        ),
    );
    let mut text = String::new();
    for number in 0..6 {
        text += &format!("plugins.p{number}.path = '{number}.wasm'\n");
        project
            .link(format!("{number}.wasm"), "large")
            .write("pinfold.toml", &text);
    }
    let problems = project
        .pinfold(&["validate"])
        .exits(2)
        .says("`p5`")
        .says("limit of 4MiB");
    assert_lacks(&problems.stderr, "`p4`");
}

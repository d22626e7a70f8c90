//! `pinfold graph` and `pinfold show --html`, as read by Graphviz and by Chromium.

mod formats;
mod graphviz;
mod pages;
mod reading;
mod safety;

use crate::support::Project;

/// Each would be syntax in some format.
const HOSTILE_NAMES: [&str; 9] = [
    "</script><script>document.title='taken'</script>",
    "</title></text></svg><img src=x onerror=alert(1)>",
    "\"]; injected -> other [URL=\"x",
    "\") --> injected(\"",
    "back\\N\\l\\",
    "&lt;b&gt; #35; `*bold*` fa:fa-bell $$x$$",
    "%%{init: {}}%% direction TB",
    "two\nlines\u{1b}[31m",
    "\u{202e}desrever",
];

/// A hostile name as a picture shows it.
fn shown(name: &str) -> String {
    let escaped = name.replace('\n', r"\n").replace('\u{1b}', r"\u{1b}");
    escaped.replace('\u{202e}', r"\u{202e}")
}

/// A chain of jobs with those names, each of which runs `script`.
fn hostile_project(script: &str) -> Project {
    let quoted = |text: &str| serde_json::to_string(text).unwrap();
    let mut workflow = format!("name = {}\n", quoted(HOSTILE_NAMES[1]));
    let mut need = String::new();
    for name in HOSTILE_NAMES.map(quoted) {
        workflow += &format!("[jobs.{name}]\ndescription = {name}\nneeds = [{need}]\n");
        workflow += &format!("run = {}\n", quoted(script));
        need = name;
    }
    Project::new(&workflow)
}

/// Every kind of node and of edge.
fn varied_project() -> Project {
    let project = Project::outside_git(
        r#"
        name = "release"
        on-failure = "notify"
        [jobs]
        lint = { on = "pre-commit", isolation = "strict", run = "true" }
        build = { run = "echo ran > ran.txt", on-failure = "clean" }
        test = { needs = ["build"], matrix.db = ["a", "b"], run = "true" }
        shard = { generates = "shards", run = "true" }
        docs = { uses = "workflow:docs.toml" }
        clean = { run = "true" }
        notify = { runs-on = "local", run = "true" }
        [jobs.deploy]
        needs = ["test", "docs", { group = "shards", if-failed = "run" }]
        secrets = ["KEY"]
        allow.net = ["example.org:443"]
        run = "true"
        "#,
    );
    project.write(
        "docs.toml",
        "[jobs]\nrender.run = 'true'\nlinks = { needs = ['render'], run = 'true' }",
    );
    project
}

#[track_caller]
fn draw(project: &Project, format: &str) -> String {
    let drawn = project.pinfold(&["graph", "--format", format]);
    drawn.exits(0).stdout
}

#[track_caller]
fn page_of_run(project: &Project) -> String {
    project.pinfold(&["show", "last", "--html"]).exits(0).stdout
}

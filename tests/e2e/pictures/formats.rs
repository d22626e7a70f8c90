//! What `pinfold graph` draws, and where it puts it.

use serde_json::{Value, json};

use super::{HOSTILE_NAMES, draw, hostile_project, shown, varied_project};
use crate::support::{Project, assert_has};

const FORMATS: [&str; 5] = ["ascii", "dot", "mermaid", "json", "html"];

fn names(graph: &Value) -> Vec<&str> {
    let jobs = graph["jobs"].as_array().unwrap().iter();
    jobs.map(|job| job["name"].as_str().unwrap()).collect()
}

#[test]
fn the_default_is_the_levels_and_edges_of_the_whole_workflow() {
    let expected = "\
release: 11 jobs in 5 levels

level 0
  lint         strict  on pre-commit
  build        balanced
  shard        balanced
  docs         balanced
      calls docs.toml

level 1
  test[db=a]   balanced
  test[db=b]   balanced
  clean        balanced, handler
  {shards}     generated jobs
  docs/render  balanced

level 2
  docs/links   balanced

level 3
  deploy       balanced
      asks to connect to example.org:443
      asks to use the secret KEY

level 4
  notify       local, handler
      runs if a run fails
      asks to run outside the sandbox, with all your rights

edges
  build -> test[db=a]
  build -> test[db=b]
  build -> clean  (on failure)
  shard -> {shards}  (generates)
  docs -> deploy
  docs -> docs/render  (calls)
  test[db=a] -> deploy
  test[db=b] -> deploy
  {shards} -> deploy  (even if failed)
  docs/render -> docs/links
";
    assert_eq!(
        varied_project().pinfold(&["graph"]).exits(0).stdout,
        expected
    );
}

#[test]
fn every_format_shows_profiles_and_asks_with_no_git_and_runs_nothing() {
    let project = varied_project();
    let before = project.snapshot();
    for format in FORMATS {
        let mut command = project.pinfold_command(&["graph", "--format", format]);
        let output = command.env("PATH", &project.elsewhere).output().unwrap();
        for part in [
            "strict",
            "local",
            "use the secret KEY",
            "outside the sandbox",
        ] {
            assert_has(&String::from_utf8_lossy(&output.stdout), part);
        }
    }
    assert_eq!(project.snapshot(), before);
}

#[test]
fn an_event_or_some_jobs_can_be_drawn_alone() {
    let project = varied_project();
    let graph = |name| project.pinfold(&["graph", "--json", name]);
    assert_eq!(names(&graph("pre-commit").json()), ["lint", "notify"]);
    let cell = graph("test[db=b]").json();
    assert_eq!(names(&cell), ["build", "test[db=b]", "clean", "notify"]);
    assert_eq!(cell["levels"], json!([[0], [1, 2], [3]]));
    assert_eq!(cell["jobs"][1]["needs"], json!(["build"]));
    let edges = json!([
        { "from": 0, "to": 1, "kind": "needs" },
        { "from": 0, "to": 2, "kind": "on-failure" },
    ]);
    assert_eq!(cell["edges"], edges);
    assert_has(&graph("biuld").exits(2).stderr, "did you mean `build`?");
    let child = project.pinfold(&["graph", "--json", "-f", "docs.toml"]);
    assert_eq!(names(&child.json()), ["render", "links"]);
}

#[test]
fn a_picture_goes_to_a_file_but_not_through_a_link() {
    let project = varied_project();
    let write = |file| project.pinfold(&["graph", "--format", "dot", "-o", file]);
    assert_eq!(write("graph.dot").exits(0).stdout, "");
    assert_eq!(project.read("graph.dot"), draw(&project, "dot"));
    project
        .write("precious", "mine")
        .link("link.dot", "precious");
    assert_has(&write("link.dot").exits(2).stderr, "symbolic link");
    assert_eq!(project.read("precious"), "mine");
    assert_has(
        &write("no/such.dot").exits(2).stderr,
        "cannot write no/such.dot",
    );
}

#[test]
fn a_faulty_workflow_is_not_drawn() {
    let project = Project::with_job("run = 'true'\nneeds = ['nothing']");
    let refused = project.pinfold(&["graph", "-o", "graph.txt"]).exits(2);
    assert_has(&refused.stderr, "unknown job `nothing`");
    assert!(!project.has("graph.txt"));
}

#[test]
fn hostile_names_stay_text() {
    let project = hostile_project("true");
    for format in FORMATS {
        assert!(
            !draw(&project, format).contains(['\u{1b}', '\u{202e}']),
            "{format}"
        );
    }
    assert_eq!(
        names(&project.pinfold(&["graph", "--json"]).json()),
        HOSTILE_NAMES
    );
    let jobs = HOSTILE_NAMES.len();
    assert_eq!(
        draw(&project, "ascii").lines().count(),
        1 + 3 * jobs + 2 + (jobs - 1)
    );

    let mermaid = draw(&project, "mermaid");
    assert_eq!(mermaid.lines().count(), 1 + jobs + (jobs - 1));
    for (number, (line, name)) in mermaid.lines().skip(1).zip(HOSTILE_NAMES).enumerate() {
        let label = line.strip_prefix(&format!("  n{number}(\"")).unwrap();
        let label = label.strip_suffix("<br>balanced\")").unwrap();
        assert!(
            !label.contains(|part| "\"<>&%`*:\\".contains(part)),
            "{label}"
        );
        assert!(!label.contains("direction "), "{label}");
        let mut pieces = label.split('#');
        let mut decoded = pieces.next().unwrap().to_owned();
        for (code, rest) in pieces.map(|piece| piece.split_once(';').unwrap()) {
            decoded.extend(char::from_u32(code.parse().unwrap()));
            decoded += rest;
        }
        assert!(
            ["$$", "\\n", ":fa"]
                .iter()
                .all(|syntax| !decoded.contains(syntax)),
            "{decoded}"
        );
        assert_eq!(decoded.replace('\u{200b}', ""), shown(name));
    }
}

/// Each job also needs one that is far back, so a lane for each level passed would be quadratic.
fn chain(jobs: usize) -> Project {
    let mut workflow = "[jobs]\nj0.run = 'true'\n".to_owned();
    for job in 1..jobs {
        let (near, far) = (job - 1, job / 2);
        workflow += &format!("j{job} = {{ run = 'true', needs = ['j{near}', 'j{far}'] }}\n");
    }
    Project::outside_git(&workflow)
}

#[test]
fn a_very_long_chain_gives_a_picture_in_proportion() {
    for (format, jobs, bytes_for_each) in [("ascii", 100_000, 100), ("html", 10_000, 4000)] {
        let picture = draw(&chain(jobs), format);
        assert!(picture.contains(&format!("{jobs} jobs in {jobs} levels")));
        assert!(
            picture.len() < bytes_for_each * jobs,
            "{} bytes",
            picture.len()
        );
    }
}

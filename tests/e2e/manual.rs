//! The manual, the schema and the help say what the binary does.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::house::files_below;
use crate::support::tools::{python_tool, source_directory};
use crate::support::{Project, Started, assert_has, assert_lacks};

fn pages() -> Vec<(PathBuf, String)> {
    let mut paths = files_below(&source_directory().join("docs"), ".md");
    paths.extend(
        ["README.md", "SECURITY.md", "CONTRIBUTING.md"].map(|name| source_directory().join(name)),
    );
    paths
        .into_iter()
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

/// The blocks of TOML that have jobs or a workflow's other tables.
fn examples() -> Vec<(PathBuf, String)> {
    let is_workflow = |block: &&str| {
        ["[jobs.", "[[jobs.", "[events.", "[inputs", "[plugins"]
            .iter()
            .any(|start| block.lines().any(|line| line.starts_with(start)))
    };
    let blocks = |(path, text): (PathBuf, String)| {
        let blocks = text
            .split("```toml\n")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap());
        blocks
            .filter(is_workflow)
            .map(|block| (path.clone(), block.to_owned()))
            .collect::<Vec<_>>()
    };
    pages().into_iter().flat_map(blocks).collect()
}

fn schema() -> Value {
    Project::outside_git("")
        .pinfold(&["schema"])
        .exits(0)
        .json()
}

#[test]
fn every_workflow_in_the_manual_is_valid() {
    let (examples, mut faults) = (examples(), String::new());
    assert!(examples.len() > 10);
    for (page, text) in examples {
        let project = Project::outside_git(&text);
        for called in text.split("\"workflow:").skip(1) {
            project.write(
                called.split('"').next().unwrap(),
                "inputs.env = ''\njobs.called.run = 'true'",
            );
        }
        let checked = project.pinfold(&["validate"]);
        if checked.code != Some(0) || !checked.stderr.is_empty() {
            faults += &format!("{}\n{}", page.display(), checked.stderr);
        }
    }
    assert!(faults.is_empty(), "{faults}");
}

#[test]
fn the_schema_takes_every_example_and_refuses_an_unknown_key() {
    let project = Project::outside_git("");
    let files = files_below(&source_directory().join("examples"), "pinfold.toml")
        .into_iter()
        .map(|path| fs::read_to_string(path).unwrap());
    let texts = files.chain(examples().into_iter().map(|(_, text)| text));
    let documents = Value::from_iter(texts.map(|text| json!(text.parse::<toml::Table>().unwrap())));
    let check = |documents: &Value| {
        let program = "import json, jsonschema\nschema, documents = json.load(open('input'))\nfor one in documents: jsonschema.validate(one, schema)";
        project.write("input", json!([schema(), documents]).to_string());
        Started::new(&mut project.command(python_tool("python"), &["-c", program])).finish()
    };
    check(&documents).exits(0);
    check(&json!([{ "jobs": { "a": { "runs_on": "local" } } }]))
        .exits(1)
        .says("runs_on");
}

/// Each table with fixed keys, by the first path that leads to it.
fn tables<'a>(
    node: &'a Value,
    root: &'a Value,
    path: &[&'a str],
    found: &mut Vec<(Vec<&'a str>, &'a Value)>,
) {
    let named = node["$ref"]
        .as_str()
        .and_then(|target| root.pointer(&target[1..]));
    for inner in ["allOf", "anyOf"]
        .iter()
        .filter_map(|key| node[key].as_array())
        .flatten()
        .chain(named)
    {
        tables(inner, root, path, found);
    }
    if node["additionalProperties"].is_object() {
        tables(
            &node["additionalProperties"],
            root,
            &[path, &["a"]].concat(),
            found,
        );
    }
    if let Some(keys) = node["properties"]
        .as_object()
        .filter(|_| !found.iter().any(|(_, known)| std::ptr::eq(*known, node)))
    {
        found.push((path.to_vec(), node));
        keys.iter()
            .for_each(|(key, inner)| tables(inner, root, &[path, &[key]].concat(), found));
    }
}

#[test]
fn the_schema_and_the_manual_have_the_keys_that_the_reader_has() {
    let (schema, mut found, project) = (schema(), Vec::new(), Project::outside_git(""));
    let manual: String = pages().into_iter().map(|(_, text)| text).collect();
    tables(&schema, &schema, &[], &mut found);
    assert!(found.len() > 15);
    for (path, table) in found {
        let keys: Vec<_> = table["properties"]
            .as_object()
            .unwrap()
            .keys()
            .map(String::as_str)
            .collect();
        let lines = keys
            .iter()
            // A job's keys are read for each cell, and this matrix would have none.
            .filter(|key| **key != "matrix")
            .chain(&["zzzzzzzzzz"])
            .map(|key| format!("{} = 'a'\n", [path.as_slice(), &[key]].concat().join(".")));
        let report = project
            .write("pinfold.toml", lines.collect::<String>())
            .pinfold(&["validate", "--json"])
            .json();
        let problems = report["problems"].as_array().unwrap().iter();
        let unknown: Vec<_> = problems
            .filter(|problem| {
                problem["message"]
                    .as_str()
                    .unwrap()
                    .starts_with("unknown key")
            })
            .collect();
        assert_eq!(unknown.len(), 1, "{path:?}: {report}");
        // The reader lists its first keys, and counts the others.
        let help = unknown[0]["help"].as_str().unwrap();
        let more = help.strip_suffix(" more").map_or(0, |start| {
            start.rsplit(' ').next().unwrap().parse().unwrap()
        });
        assert_eq!(
            help.split(',').count() + more,
            keys.len(),
            "{path:?}: {help}"
        );
        for key in keys {
            assert!(
                [format!("{key}`"), format!("`{key}"), format!("{key} = ")]
                    .iter()
                    .any(|written| manual.contains(written)),
                "the manual lacks `{key}`"
            );
        }
    }
}

#[test]
fn every_command_is_in_the_manual_the_man_pages_and_the_completions() {
    let project = Project::outside_git("");
    let (help, page) = (
        project.pinfold(&["--help"]).stdout,
        fs::read_to_string(source_directory().join("docs/commands.md")).unwrap(),
    );
    let lines = help
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .split("\n\n")
        .next()
        .unwrap()
        .lines();
    let commands: Vec<_> = lines
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(commands.len() > 25);
    project.pinfold(&["man", "--out", "man"]).exits(0);
    assert_has(&project.pinfold(&["man"]).exits(0).stdout, ".TH pinfold 1");
    let completed = |words: &str| {
        let script = format!(
            "source <(pinfold completions bash); COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _pinfold pinfold \"${{COMP_WORDS[-1]}}\" \"${{COMP_WORDS[-2]}}\"; printf ' %s ' \"${{COMPREPLY[@]}}\""
        );
        Started::new(&mut project.command("bash", &["-c", &script]))
            .finish()
            .exits(0)
            .stdout
    };
    let offered = completed("pinfold ''");
    for command in commands {
        assert!(
            [' ', '`']
                .iter()
                .any(|end| page.contains(&format!("`{command}{end}"))),
            "docs/commands.md lacks {command}"
        );
        assert_has(
            &project.read(format!("man/pinfold-{command}.1")),
            "Examples",
        );
        assert_has(&offered, &format!(" {command} "));
    }
    assert_lacks(&offered, "compile");
    assert_eq!(completed("pinfold run --all"), " --all-files ");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "")
            .replace(' ', "-")
    };
    let mut broken = Vec::new();
    for (page, text) in pages() {
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            if !(target.exists() && (heading.is_empty() || has_heading())) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

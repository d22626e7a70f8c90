//! Runs pre-commit-hooks, pre-commit's pygrep and identify.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::repository::isolate;
use crate::support::tools::python_tool;

pub struct Answer {
    pub exit_code: i32,
    pub output: String,
}

/// The hook's executable, once, on all the files.
pub fn run(directory: &Path, id: &str, args: &[&str], files: &[&str]) -> Answer {
    let mut command = Command::new(python_tool(program(id)));
    let result = isolate(&mut command, directory)
        .args(args)
        .args(files)
        .output()
        .unwrap();
    let errors = String::from_utf8_lossy(&result.stderr);
    assert!(!errors.contains("Traceback"), "{id} crashed: {errors}");
    Answer {
        exit_code: result.status.code().unwrap(),
        output: format!("{}{errors}", String::from_utf8_lossy(&result.stdout)),
    }
}

/// The hook's answer for each file alone.
pub fn run_on_each(directory: &Path, id: &str, args: &[&str], files: &[String]) -> Vec<Answer> {
    let mut args = args.to_vec();
    if id == "pygrep" {
        // There the pattern is the hook's entry, not a flag.
        let pattern = args.remove(0).strip_prefix("--pattern=").unwrap();
        args.extend(["--", pattern]);
    }
    let request = json!({ "program": program(id), "args": args, "files": files });
    let answers: Vec<(i32, String)> =
        serde_json::from_value(python(directory, include_str!("reference.py"), &request)).unwrap();
    assert_eq!(answers.len(), files.len());
    answers
        .into_iter()
        .map(|(exit_code, output)| Answer { exit_code, output })
        .collect()
}

/// Runs a script that reads JSON and prints JSON.
pub fn python(directory: &Path, script: &str, input: &Value) -> Value {
    let mut command = Command::new(python_tool("python"));
    isolate(&mut command, directory).args(["-I", "-X", "utf8", "-W", "ignore", "-c", script]);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let sent = child
        .stdin
        .take()
        .unwrap()
        .write_all(input.to_string().as_bytes());
    let result = child.wait_with_output().unwrap();
    assert!(
        result.status.success(),
        "{}",
        String::from_utf8_lossy(&result.stderr)
    );
    sent.unwrap();
    serde_json::from_slice(&result.stdout).unwrap()
}

fn program(id: &str) -> &str {
    match id {
        "trailing-whitespace" => "trailing-whitespace-fixer",
        "debug-statements" => "debug-statement-hook",
        _ => id,
    }
}

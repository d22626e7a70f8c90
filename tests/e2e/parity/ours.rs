//! The one place that runs pinfold's side of a comparison.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::Command;

use pinfold_checks::{Fact, Facts, FileType, HEAD_LENGTH, Mode, Request, lookup};
use serde_json::{Map, json};

#[derive(Debug)]
pub struct Report {
    /// 0 clean, 1 after a finding or a fix, 2 for bad options.
    pub exit_code: i32,
    pub findings: Vec<Finding>,
}

#[derive(Debug)]
pub struct Finding {
    pub path: Option<String>,
    pub line: Option<usize>,
    pub message: String,
}

/// Runs `builtin:id` with `with.args` as a pre-commit hook would. `files` are staged, and the check's
/// own filter chooses among them. Fixes land in the work tree.
pub fn run(repository: &Path, id: &str, args: &[&str], files: &[String]) -> Report {
    let with = Map::from_iter([("args".to_owned(), json!(args))]);
    let Ok(check) = lookup(id).unwrap().configure(&with) else {
        return Report {
            exit_code: 2,
            findings: Vec::new(),
        };
    };
    let modes = entries(repository, &["ls-files", "-z", "--stage"]);
    let applies = |path: &&String| {
        let read_head = || {
            let mut head = Vec::new();
            let file = fs::File::open(repository.join(path)).unwrap();
            file.take(HEAD_LENGTH as u64)
                .read_to_end(&mut head)
                .unwrap();
            head
        };
        check.applies_to(&FileType::new(path, modes[*path], &read_head))
    };
    let files: Vec<_> = files.iter().filter(applies).cloned().collect();
    let facts = gather(repository, check.needs(), &files, modes);
    let request = Request {
        root: repository,
        files: &files,
        message_file: None,
        facts: &facts,
    };
    let outcome = check.run(&request, &mut std::io::sink()).unwrap();
    Report {
        exit_code: i32::from(!outcome.passed()),
        findings: (outcome.findings.into_iter())
            .map(|found| Finding {
                path: found.path,
                line: found.line,
                message: found.message,
            })
            .collect(),
    }
}

fn gather(root: &Path, needs: &[Fact], files: &[String], modes: BTreeMap<String, Mode>) -> Facts {
    let list = |args: &[&str]| {
        git(root, args)
            .split_terminator('\0')
            .map(str::to_owned)
            .collect()
    };
    let first_line = |args: &[&str]| git(root, args).lines().next().map(str::to_owned);
    let in_git = |name: &str| root.join(".git").join(name).exists();
    let mut facts = Facts::default();
    for fact in needs {
        match fact {
            Fact::Branch => facts.branch = first_line(&["branch", "--show-current"]),
            Fact::CommentPrefix => {
                facts.comment_prefix = first_line(&["config", "core.commentChar"])
            }
            Fact::Merging => {
                facts.merging = in_git("MERGE_MSG")
                    && ["MERGE_HEAD", "rebase-apply", "rebase-merge"]
                        .into_iter()
                        .any(in_git);
            }
            Fact::Added => {
                facts.added = list(&["diff", "-z", "--cached", "--name-only", "--diff-filter=A"])
            }
            Fact::Lfs => facts.lfs = list(&["ls-files", "-z", ":(attr:filter=lfs)"]),
            Fact::Tracked => facts.tracked = modes.keys().cloned().collect(),
            Fact::Modes => facts.modes = modes.clone(),
            Fact::Dangling => {
                facts.dangling = files
                    .iter()
                    .filter(|path| !root.join(path).exists())
                    .cloned()
                    .collect();
            }
            Fact::HeadSymlinks => {
                for (path, mode) in entries(root, &["ls-tree", "-rz", "HEAD"]) {
                    if mode == Mode::Symlink {
                        let target = git(root, &["cat-file", "blob", &format!("HEAD:{path}")]);
                        facts.head_symlinks.insert(path, target);
                    }
                }
            }
        }
    }
    facts
}

fn entries(root: &Path, args: &[&str]) -> BTreeMap<String, Mode> {
    let entry = |record: &str| {
        let mode = match &record[..6] {
            "100755" => Mode::Executable,
            "120000" => Mode::Symlink,
            "160000" => Mode::Submodule,
            _ => Mode::File,
        };
        (record.split_once('\t').unwrap().1.to_owned(), mode)
    };
    git(root, args).split_terminator('\0').map(entry).collect()
}

/// Empty when git has no answer, as for an unset key or before the first commit.
fn git(root: &Path, args: &[&str]) -> String {
    let mut command = Command::new("git");
    let output = super::repository::isolate(&mut command, root)
        .args(args)
        .output()
        .unwrap();
    String::from_utf8(output.stdout).unwrap()
}

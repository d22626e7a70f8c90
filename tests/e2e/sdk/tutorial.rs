//! Follows docs/tutorial.md as a reader would, and a new project as its own README says.
//!
//! A block with `file=PATH` is written there. In a `console` block, each `$` line is run and must succeed,
//! unless it ends in `# fails`. The lines under it must be among its output, in order.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::toolchains;
use crate::support::tools::source_directory;
use crate::support::{Project, Registry, Started};

const LARGEST_NEW_PLUGIN: u64 = 200_000;

struct Reader {
    user: Project,
    directory: PathBuf,
    registry: Registry,
}

/// Each fenced block, with the words after its opening fence.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    let fenced = page.split("\n```").skip(1).step_by(2);
    fenced
        .map(|block| block.split_once('\n').unwrap())
        .collect()
}

/// `…` stands for any text.
fn fits(line: &str, pattern: &str) -> bool {
    let rest = pattern
        .split('…')
        .try_fold(line, |rest, part| Some(rest.split_once(part)?.1));
    rest.is_some()
}

impl Reader {
    fn enter(&mut self, typed: &str, expected: &str) {
        if let Some(directory) = typed.strip_prefix("cd ") {
            return self.directory.push(directory);
        }
        let mut command =
            toolchains::command(&self.user, "bash", &["-c", &format!("exec 2>&1; {typed}")]);
        command
            .current_dir(&self.directory)
            .env("REGISTRY", &self.registry.host);
        let finished = Started::new(&mut command).finish();
        let transcript = format!("$ {typed}\n{}", finished.stdout);
        assert_eq!(
            finished.code != Some(0),
            typed.ends_with("# fails"),
            "{transcript}"
        );
        let mut lines = finished.stdout.lines();
        for pattern in expected.lines() {
            assert!(
                lines.any(|line| fits(line, pattern)),
                "expected {pattern:?} in:\n{transcript}"
            );
        }
    }

    fn follow(&mut self, (kind, text): (&str, &str)) {
        if let Some((_, path)) = kind.split_once(" file=") {
            self.user.write(self.directory.join(path), text);
            return;
        }
        assert_eq!(kind, "console", "nothing would check this block:\n{text}");
        for entry in text.strip_prefix("$ ").unwrap().split("\n$ ") {
            let (typed, expected) = entry.split_once('\n').unwrap_or((entry, ""));
            self.enter(typed, expected);
        }
    }

    /// What holds of a project that nobody has edited yet.
    fn check_new_project(&mut self) {
        let size = self.directory.join("plugin.wasm").metadata().unwrap().len();
        assert!(size < LARGEST_NEW_PLUGIN, "{size} bytes");
        self.enter("cargo test", "1 passed");
        let readme = self.user.read(self.directory.join("README.md"));
        self.user
            .write(self.directory.join("pinfold.toml"), blocks(&readme)[0].1);
        self.enter(
            "pinfold run pre-commit --files cases/found/before/notes.txt # fails",
            "remove this FIXME",
        );
        self.enter("rm pinfold.toml", "");
    }
}

#[test]
fn the_tutorial_goes_from_nothing_to_a_pinned_release() {
    let user = Project::new("");
    let mut reader = Reader {
        directory: user.elsewhere.clone(),
        registry: Registry::start(&[]),
        user,
    };
    let page = std::fs::read_to_string(source_directory().join("docs/tutorial.md")).unwrap();
    let blocks = blocks(&page);
    reader.follow(blocks[0]);
    reader.check_new_project();
    blocks[1..].iter().for_each(|block| reader.follow(*block));
    reader.enter("git show --name-only", "pinfold.lock");
}

#[test]
fn a_new_project_is_locked_to_crates_that_building_pinfold_has_fetched() {
    let project = Project::outside_git("");
    project.pinfold(&["plugin", "new", "fresh"]).exits(0);
    let checksums = |lock: PathBuf| {
        let text = project.read(lock);
        let lines = text.lines().filter(|line| line.starts_with("checksum"));
        BTreeSet::from_iter(lines.map(str::to_owned))
    };
    let theirs = checksums("fresh/Cargo.lock".into());
    assert!(!theirs.is_empty());
    let own = checksums(source_directory().join("Cargo.lock"));
    assert!(
        theirs.is_subset(&own),
        "update guest-sdk/template/lock.toml from Cargo.lock"
    );
    let arguments = [
        "metadata",
        "--locked",
        "--filter-platform=wasm32-wasip1",
        "--manifest-path=fresh/Cargo.toml",
    ];
    toolchains::succeed(&project, "cargo", &arguments);
}

//! Gives the same repository to another hook runner and to pinfold, and compares what they do.

use std::path::Path;
use std::process::Command;

use crate::support::{Project, Started};

/// Prints `@NAME FILE` for each file, or `@NAME -` for none.
const SAY: &str = "#!/bin/sh\nname=$1; shift\n[ $# -gt 0 ] || set -- -\nfor word; do echo \"@$name ${word#./}\"; done\n";

pub const FILES: [&str; 9] = [
    "a.js",
    "B.JS",
    "it's here.js",
    "src/c.js",
    "src/deep/d.ts",
    "docs/e.md",
    "web/f.js",
    "web/lib/g.css",
    "tool.py",
];

#[derive(Debug, PartialEq)]
pub struct Deeds {
    pub said: Vec<String>,
    pub passed: bool,
    pub status: String,
    staged: String,
    files: Vec<(String, String)>,
}

pub struct Twins {
    pub theirs: Project,
    pub ours: Project,
}

impl Twins {
    /// All of [`FILES`] are staged, and `old.js` is committed.
    pub fn new(name: &str, config: &str) -> Self {
        let [theirs, ours] = [(); 2].map(|()| {
            let project = Project::with_file(name, config).trusted();
            project
                .write_executable("say", SAY)
                .write("old.js", "old\n")
                .commit_all();
            for path in FILES {
                project.write(path, "text\n");
            }
            project.git(&["add", "--all"]);
            project
        });
        Self { theirs, ours }
    }

    pub fn both(self, change: impl Fn(&Project)) -> Self {
        change(&self.theirs);
        change(&self.ours);
        self
    }

    /// Asserts that they agree, and returns what they agree on. What is said is sorted unless `in_order`.
    #[track_caller]
    pub fn agree(
        &self,
        (tool, theirs): (&Path, &[&str]),
        ours: &[&str],
        variables: &[(&str, &str)],
        in_order: bool,
    ) -> Deeds {
        let deeds = |project: &Project, mut command: Command| {
            let finished =
                Started::new(command.envs(variables.iter().copied()).env("NO_COLOR", "1")).finish();
            let all = finished.all();
            let mut said: Vec<_> = all
                .lines()
                .filter(|line| !line.contains("@@"))
                .filter_map(|line| Some(line.split_once('@')?.1.trim().to_owned()))
                .collect();
            // Each tool has its own order for one job's files.
            said.chunk_by_mut(|a, b| a.split(' ').next() == b.split(' ').next())
                .for_each(<[_]>::sort);
            if !in_order {
                said.sort();
            }
            let deeds = Deeds {
                said,
                passed: finished.code == Some(0),
                status: project.status(),
                staged: project.git(&["ls-files", "--stage"]),
                files: project
                    .snapshot()
                    .into_iter()
                    .map(|(path, bytes)| (path.display().to_string(), bytes))
                    .collect(),
            };
            (deeds, all)
        };
        let (expected, their_output) = deeds(&self.theirs, self.theirs.command(tool, theirs));
        let (found, our_output) = deeds(&self.ours, self.ours.pinfold_command(ours));
        assert_eq!(found, expected, "\n{our_output}\n{their_output}");
        found
    }
}

impl Deeds {
    /// The names of the jobs that ran.
    pub fn jobs(&self) -> Vec<&str> {
        let mut names: Vec<_> = self
            .said
            .iter()
            .filter_map(|line| line.split(' ').next())
            .collect();
        names.dedup();
        names
    }

    pub fn files_of(&self, job: &str) -> Vec<&str> {
        self.said
            .iter()
            .filter_map(|line| line.strip_prefix(job)?.strip_prefix(' '))
            .collect()
    }
}

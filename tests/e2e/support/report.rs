//! The JSON report of a run, with the plain lines that were printed beside it.

use serde_json::Value;

use super::{Finished, assert_has};

pub struct Report {
    pub document: Value,
    pub finished: Finished,
}

pub struct Job<'a> {
    pub document: &'a Value,
    report: &'a Report,
}

impl Report {
    #[track_caller]
    pub fn exits(mut self, code: i32) -> Self {
        self.finished = self.finished.exits(code);
        self
    }

    pub fn id(&self) -> &str {
        self.document["id"].as_str().unwrap()
    }

    pub fn jobs(&self) -> impl Iterator<Item = Job<'_>> {
        self.document["jobs"]
            .as_array()
            .unwrap()
            .iter()
            .map(|document| Job {
                document,
                report: self,
            })
    }

    #[track_caller]
    pub fn job(&self, name: &str) -> Job<'_> {
        self.jobs()
            .find(|job| job.name() == name)
            .unwrap_or_else(|| panic!("no job {name}:\n{}", self.finished.all()))
    }

    /// The names of the jobs that started, in the order in which they did.
    pub fn order(&self) -> Vec<&str> {
        let mut started: Vec<_> = self
            .jobs()
            .filter(|job| !job.started().is_empty())
            .collect();
        started.sort_by_key(Job::started);
        started.iter().map(Job::name).collect()
    }
}

impl<'a> Job<'a> {
    fn text(&self, key: &str) -> &'a str {
        self.document[key].as_str().unwrap_or_default()
    }

    pub fn name(&self) -> &'a str {
        self.text("name")
    }

    pub fn started(&self) -> &'a str {
        self.text("started_at")
    }

    pub fn finished(&self) -> &'a str {
        self.text("finished_at")
    }

    #[track_caller]
    pub fn is(self, status: &str) -> Self {
        assert_eq!(
            self.text("status"),
            status,
            "{}\n{}",
            self.document,
            self.report.finished.stderr
        );
        self
    }

    #[track_caller]
    pub fn because(self, part: &str) -> Self {
        assert_has(self.text("reason"), part);
        self
    }

    #[track_caller]
    pub fn fails(self, because: &str) -> Self {
        self.is("failed").because(because)
    }

    pub fn log(&self) -> String {
        let prefix = format!("[{}] ", self.name());
        self.report
            .finished
            .stderr
            .split_inclusive('\n')
            .filter_map(|line| line.strip_prefix(&prefix))
            .collect()
    }

    #[track_caller]
    pub fn prints(self, part: &str) -> Self {
        assert_has(&self.log(), part);
        self
    }

    pub fn changes(&self, kind: &str) -> Vec<&'a str> {
        self.document["changes"][kind]
            .as_array()
            .unwrap()
            .iter()
            .map(|path| path.as_str().unwrap())
            .collect()
    }

    /// Asserts that a denial has all these parts.
    #[track_caller]
    pub fn was_denied(self, parts: &[&str]) -> Self {
        let describe = |denial: &Value| {
            ["tried", "rule", "allow"]
                .map(|key| denial[key].as_str().unwrap_or_default())
                .join(" | ")
        };
        let denials: Vec<_> = self.document["denials"]
            .as_array()
            .unwrap()
            .iter()
            .map(describe)
            .collect();
        assert!(
            denials
                .iter()
                .any(|denial| parts.iter().all(|part| denial.contains(part))),
            "no denial has {parts:?}: {denials:#?}\n{}",
            self.log()
        );
        self
    }
}

//! The frame that every check's logic sits in.
//!
//! Most rules are a pure function from a file's bytes to a [`Verdict`]. Reading, writing, the
//! refusal to rewrite what is not text, and the cap on findings all happen here, once.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use crate::sdk::{Finding, Level};

use crate::checks::facts::{Fact, Facts};
use crate::checks::text;
use crate::checks::tree::Tree;

/// More findings than this in one file help nobody, and would take unbounded memory.
const MAX_PROBLEMS: usize = 1000;

/// What to run a check on.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The directory that `files` are relative to. No symlink below it is followed.
    pub root: &'a Path,
    /// The selected paths, separated by `/`.
    pub files: &'a [String],
    /// In a message hook, the file that holds the message: absolute, or relative to `root`. A
    /// check that reads contents judges it when `files` is empty.
    pub message_file: Option<&'a Path>,
    /// What [`Check::needs`](crate::checks::Check::needs) asked for.
    pub facts: &'a Facts,
}

/// What a check's verdict depends on, beside its options.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Basis {
    /// Each file's path and bytes alone: the files can be split up, and verdicts remembered.
    EachFile,
    /// The files and the facts.
    FilesAndFacts,
    /// The paths and the facts. It opens nothing, so the files need not be there.
    Names,
}

/// Something wrong in a file.
#[derive(Debug)]
pub(crate) struct Problem {
    pub line: Option<usize>,
    pub column: Option<usize>,
    pub message: String,
}

impl Problem {
    pub fn in_file(message: impl Into<String>) -> Self {
        Self {
            line: None,
            column: None,
            message: message.into(),
        }
    }

    pub fn on_line(line: usize, message: impl Into<String>) -> Self {
        Self {
            line: Some(line),
            ..Self::in_file(message)
        }
    }

    /// This counts lines from the start, so for many problems use [`text::LineCounter`].
    pub fn at(content: impl AsRef<[u8]>, offset: usize, message: impl Into<String>) -> Self {
        let (line, column) = text::position(content.as_ref(), offset);
        Self {
            column: Some(column),
            ..Self::on_line(line, message)
        }
    }
}

/// What a rule makes of one file.
pub(crate) enum Verdict {
    Clean,
    Problems(Vec<Problem>),
    /// The new content, and what that changes.
    Rewrite(Vec<u8>, &'static str),
}

impl Verdict {
    /// A rewrite, unless it would change nothing.
    pub fn rewrite(old: &[u8], new: Vec<u8>, change: &'static str) -> Self {
        if old == new {
            Self::Clean
        } else {
            Self::Rewrite(new, change)
        }
    }
}

impl From<Problem> for Verdict {
    fn from(problem: Problem) -> Self {
        Self::Problems(vec![problem])
    }
}

impl From<Result<Verdict, Problem>> for Verdict {
    fn from(result: Result<Verdict, Problem>) -> Self {
        result.unwrap_or_else(Self::from)
    }
}

impl From<Result<(), Problem>> for Verdict {
    fn from(result: Result<(), Problem>) -> Self {
        result.map(|()| Self::Clean).into()
    }
}

impl FromIterator<Problem> for Verdict {
    fn from_iter<I: IntoIterator<Item = Problem>>(problems: I) -> Self {
        let mut problems = problems.into_iter();
        let mut kept: Vec<_> = problems.by_ref().take(MAX_PROBLEMS).collect();
        if kept.len() == MAX_PROBLEMS && problems.next().is_some() {
            kept.push(Problem::in_file(format!(
                "stopped after {MAX_PROBLEMS} findings"
            )));
        }
        Self::Problems(kept)
    }
}

/// A check's logic, and what the host must know about it.
pub(crate) struct Rule {
    pub judge: Box<dyn Fn(&mut Run) + Send + Sync>,
    /// For a rule that goes by each file alone.
    pub of_content: Option<OfContent>,
    pub basis: Basis,
    pub needs: &'static [Fact],
    pub edits: bool,
}

impl Rule {
    pub fn new(
        basis: Basis,
        needs: &'static [Fact],
        judge: impl Fn(&mut Run) + Send + Sync + 'static,
    ) -> Self {
        Self {
            judge: Box::new(judge),
            of_content: None,
            basis,
            needs,
            edits: false,
        }
    }

    /// A rule that judges each file by its path and content.
    pub fn reader<V: Into<Verdict>>(
        judge: impl Fn(&str, &[u8]) -> V + Send + Sync + 'static,
    ) -> Self {
        let of_content: OfContent = Arc::new(move |path, content| judge(path, content).into());
        Self {
            of_content: Some(Arc::clone(&of_content)),
            ..Self::new(Basis::EachFile, &[], move |run| {
                run.judge_contents(&*of_content)
            })
        }
    }

    /// A reader that may answer with [`Verdict::Rewrite`].
    pub fn fixer<V: Into<Verdict>>(
        judge: impl Fn(&str, &[u8]) -> V + Send + Sync + 'static,
    ) -> Self {
        Self {
            edits: true,
            ..Self::reader(judge)
        }
    }
}

type OfContent = Arc<dyn Fn(&str, &[u8]) -> Verdict + Send + Sync>;
type Judge<'a> = &'a dyn Fn(&str, &[u8]) -> Verdict;

/// One run of a rule.
pub(crate) struct Run<'a> {
    pub request: Request<'a>,
    pub tree: Tree,
    findings: Vec<Finding>,
}

impl<'a> Run<'a> {
    pub fn new(request: Request<'a>) -> Self {
        Self {
            request,
            tree: Tree::new(request.root),
            findings: Vec::new(),
        }
    }

    pub fn into_findings(self) -> Vec<Finding> {
        self.findings
    }

    /// Reports a problem with a file as a whole.
    pub fn reject(&mut self, path: &str, message: impl Into<String>) {
        self.report(Some(path), Problem::in_file(message));
    }

    pub fn report(&mut self, path: Option<&str>, problem: Problem) {
        self.findings.push(finding(path, Level::Error, problem));
    }

    /// Judges the selected files, or the commit message when there are none.
    pub fn judge_contents(&mut self, judge: Judge) {
        let mut buffer = Vec::new();
        for path in self.request.files {
            let found = judge_file(&mut self.tree, path, &mut buffer, judge);
            let findings = found
                .into_iter()
                .map(|(level, problem)| finding(Some(path), level, problem));
            self.findings.extend(findings);
        }
        if self.request.files.is_empty() {
            self.judge_message(judge);
        }
    }

    pub fn judge_message(&mut self, judge: Judge) {
        let Some(path) = self.request.message_file else {
            return;
        };
        // The host chose this path, and it need not lie under the root.
        let path = self.request.root.join(path);
        let mut tree = Tree::new(path.parent().unwrap_or(self.request.root));
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        for (level, problem) in judge_file(&mut tree, &name, &mut Vec::new(), judge) {
            self.findings.push(finding(None, level, problem));
        }
    }
}

fn finding(path: Option<&str>, level: Level, problem: Problem) -> Finding {
    let mut finding = Finding::new(level, problem.message);
    finding.path = path.map(str::to_owned);
    (finding.line, finding.column) = (problem.line, problem.column);
    finding
}

fn judge_file(
    tree: &mut Tree,
    path: &str,
    buffer: &mut Vec<u8>,
    judge: Judge,
) -> Vec<(Level, Problem)> {
    let failure = |message: String| vec![(Level::Error, Problem::in_file(message))];
    let content = match tree.read(path, buffer) {
        Ok(Some(content)) => content,
        Ok(None) => return Vec::new(),
        Err(error) => return failure(format!("cannot be read: {error}")),
    };
    // A bug in a parser must fail one file, not the host.
    match catch_unwind(AssertUnwindSafe(|| judge(path, content))) {
        Err(_) => failure("the check crashed on this file".to_owned()),
        Ok(Verdict::Clean) => Vec::new(),
        Ok(Verdict::Problems(problems)) => {
            problems.into_iter().map(|p| (Level::Error, p)).collect()
        }
        Ok(Verdict::Rewrite(..)) if !text::is_editable(content) => Vec::new(),
        Ok(Verdict::Rewrite(new, change)) => match tree.replace(path, &new) {
            Ok(()) => {
                let first_change = text::common_prefix(content, &new);
                vec![(Level::Warning, Problem::at(content, first_change, change))]
            }
            Err(error) => failure(format!("needs a fix, but cannot be written: {error}")),
        },
    }
}

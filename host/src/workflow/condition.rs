//! `skip` and `only`, on a job or an event.

use std::fmt;

use globset::GlobMatcher;

use super::Patterns;

#[derive(Clone, Debug, Default)]
pub struct Conditions {
    /// Any one of these skips.
    pub skip: Vec<Condition>,
    /// All of these must hold.
    pub only: Vec<Condition>,
}

#[derive(Clone, Debug)]
pub struct Condition {
    pub test: Test,
    pub description: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Test {
    Fixed(bool),
    Merge,
    Rebase,
    MergeCommit,
    /// The run is about a change, which touches no file.
    Empty,
    Changed(Patterns),
    /// None of these is itself a list.
    Any(Vec<Test>),
    Branch(GlobMatcher),
    Variable(String),
    /// Holds if this script exits with 0 in the sandbox.
    Command(String),
}

/// As it is written in a file.
impl fmt::Display for Test {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(holds) => write!(formatter, "{holds}"),
            Self::Merge => formatter.write_str("\"merge\""),
            Self::Rebase => formatter.write_str("\"rebase\""),
            Self::MergeCommit => formatter.write_str("\"merge-commit\""),
            Self::Empty => formatter.write_str("\"empty\""),
            Self::Changed(globs) => write!(formatter, "{{ changed = {:?} }}", globs.written()),
            Self::Any(tests) => {
                let tests: Vec<_> = tests.iter().map(Self::to_string).collect();
                write!(formatter, "{{ any = [{}] }}", tests.join(", "))
            }
            Self::Branch(glob) => write!(formatter, "{{ ref = {:?} }}", glob.glob().glob()),
            Self::Variable(name) => write!(formatter, "{{ env = {name:?} }}"),
            Self::Command(script) => write!(formatter, "{{ run = {script:?} }}"),
        }
    }
}

impl Test {
    /// The tests of which any one must hold.
    fn alternatives(&self) -> &[Self] {
        match self {
            Self::Any(tests) => tests,
            single => std::slice::from_ref(single),
        }
    }

    fn verdict(&self, holds: impl Fn(&Self) -> Option<bool>) -> Option<bool> {
        let verdicts: Vec<_> = self.alternatives().iter().map(holds).collect();
        match verdicts.contains(&Some(true)) {
            true => Some(true),
            false => (!verdicts.contains(&None)).then_some(false),
        }
    }
}

impl Conditions {
    /// Why to skip. `holds` gives nothing for a test that it cannot decide yet, which then skips nothing.
    pub fn reason_to_skip(&self, holds: impl Fn(&Test) -> Option<bool>) -> Option<String> {
        let skips = self
            .skip
            .iter()
            .map(|condition| (condition, true, "skip", "holds"));
        let limits = self
            .only
            .iter()
            .map(|condition| (condition, false, "only", "does not hold"));
        let (condition, _, key, verdict) = skips
            .chain(limits)
            .find(|(condition, skips_if, ..)| condition.test.verdict(&holds) == Some(*skips_if))?;
        Some(
            condition
                .description
                .clone()
                .unwrap_or_else(|| format!("{key} = {} {verdict}", condition.test)),
        )
    }

    pub fn commands(&self) -> impl Iterator<Item = &str> {
        self.skip
            .iter()
            .chain(&self.only)
            .flat_map(|condition| condition.test.alternatives())
            .filter_map(|test| match test {
                Test::Command(script) => Some(script.as_str()),
                _ => None,
            })
    }
}

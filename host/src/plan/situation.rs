//! Decides the conditions that need nothing to be run.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use super::Subject;
use crate::git::Repository;
use crate::text::is_true;
use crate::workflow::Test;

pub struct Situation<'a> {
    repository: Option<&'a Repository>,
    subject: &'a Subject,
    event: &'a str,
    branch: OnceCell<Option<String>>,
}

impl<'a> Situation<'a> {
    pub fn new(repository: Option<&'a Repository>, subject: &'a Subject, event: &'a str) -> Self {
        Self {
            subject,
            repository,
            event,
            branch: OnceCell::new(),
        }
    }

    /// Nothing for a command. `own` has the variables that the workflow sets.
    pub fn holds(&self, test: &Test, own: &BTreeMap<String, String>) -> Option<bool> {
        Some(match test {
            Test::Fixed(holds) => *holds,
            // git records a merge only after this hook.
            Test::Merge => {
                self.event == "pre-merge-commit"
                    || self.repository.is_some_and(Repository::is_merging)
            }
            Test::Rebase => self.repository.is_some_and(Repository::is_rebasing),
            Test::MergeCommit => self.repository.is_some_and(|repository| {
                repository
                    .commit_named("HEAD^2")
                    .is_ok_and(|parent| parent.is_some())
            }),
            Test::Empty => self.subject.changes.as_ref().is_some_and(Vec::is_empty),
            Test::Changed(globs) => self
                .subject
                .paths()
                .any(|path| globs.matches_file(path.as_str())),
            Test::Branch(glob) => {
                let branch = self.branch.get_or_init(|| self.repository?.branch().ok()?);
                branch.as_ref().is_some_and(|branch| glob.is_match(branch))
            }
            Test::Variable(name) => {
                let users = || Some(std::env::var_os(name)?.to_string_lossy().into_owned());
                own.get(name)
                    .cloned()
                    .or_else(users)
                    .is_some_and(|value| is_true(&value))
            }
            Test::Command(_) | Test::Any(_) => return None,
        })
    }
}

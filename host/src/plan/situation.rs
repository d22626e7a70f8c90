//! Decides the conditions that need nothing to be run.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use crate::git::Repository;
use crate::text::is_true;
use crate::workflow::Test;

pub struct Situation<'a> {
    repository: Option<&'a Repository>,
    event: &'a str,
    branch: OnceCell<Option<String>>,
}

impl<'a> Situation<'a> {
    pub fn new(repository: Option<&'a Repository>, event: &'a str) -> Self {
        Self {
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
            Test::Command(_) => return None,
        })
    }
}

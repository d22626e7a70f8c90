//! The events that git fires on a user's machine, and what each is about.

use super::{NEW_CLONE, NEW_WORKTREE};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hook {
    pub name: &'static str,
    pub about: About,
    /// git writes something to its standard input.
    pub has_input: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum About {
    /// A commit that is about to be made from the index.
    Commit,
    /// The same, and its first argument is the file that holds the message.
    Message,
    Push,
    /// Something else that the hook can stop.
    Gate,
    /// Something that has already happened.
    News,
}

const fn hook(name: &'static str, about: About) -> Hook {
    Hook {
        name,
        about,
        has_input: false,
    }
}

impl Hook {
    pub const ALL: [Self; 21] = [
        hook("applypatch-msg", About::Message),
        hook("pre-applypatch", About::Commit),
        hook("post-applypatch", About::News),
        hook("pre-commit", About::Commit),
        hook("pre-merge-commit", About::Commit),
        hook("prepare-commit-msg", About::Message),
        hook("commit-msg", About::Message),
        hook("post-commit", About::News),
        hook("pre-rebase", About::Gate),
        hook("post-checkout", About::News),
        hook("post-merge", About::News),
        hook("pre-push", About::Push).with_input(),
        hook("reference-transaction", About::Gate).with_input(),
        hook("pre-auto-gc", About::Gate),
        hook("post-rewrite", About::News).with_input(),
        hook("sendemail-validate", About::Gate),
        hook("post-index-change", About::News),
        hook("p4-prepare-changelist", About::Gate),
        hook("p4-changelist", About::Gate),
        hook("p4-post-changelist", About::News),
        hook("p4-pre-submit", About::Gate),
    ];

    const fn with_input(self) -> Self {
        Self {
            has_input: true,
            ..self
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|hook| hook.name == name)
    }

    /// What it stands for, in order. `is_first` says that the work tree has just been made.
    pub fn events(self, is_first: bool, is_linked_worktree: bool) -> Vec<&'static str> {
        let of_a_new_tree = [NEW_CLONE, NEW_WORKTREE]
            .into_iter()
            .skip(usize::from(is_linked_worktree));
        of_a_new_tree
            .filter(|_| is_first && self.name == "post-checkout")
            .chain([self.name])
            .collect()
    }

    pub fn is_about_a_commit(self) -> bool {
        matches!(self.about, About::Commit | About::Message)
    }

    /// After any other hook, git commits the index as it had read it before.
    pub fn can_stage(self) -> bool {
        self.name == "pre-commit"
    }

    /// Its first argument names a file outside the view, of which jobs get a copy.
    pub fn has_file_argument(self) -> bool {
        self.about == About::Message
            || matches!(
                self.name,
                "sendemail-validate" | "p4-prepare-changelist" | "p4-changelist"
            )
    }
}

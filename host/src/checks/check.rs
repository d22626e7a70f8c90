//! A built-in with its options applied: what it wants from the host, and running it.

use std::fmt;
use std::io::{self, Write};

use crate::checks::facts::Fact;
use crate::checks::finding::{LogLine, Outcome};
use crate::checks::rule::{Basis, Request, Rule, Run, Verdict};
use crate::checks::tags::FileType;
use crate::checks::text;

/// Where a check's files come from.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Scope {
    /// It takes no files, and runs whatever has changed.
    NoFiles,
    /// It takes the commit message, so it belongs on `commit-msg`.
    Message,
    /// It takes the files that [`Check::applies_to`] accepts.
    OwnFiles,
    /// It would scramble most files, so it takes none unless the job's `files` or `types` name them.
    NamedFiles,
}

/// A built-in's own choice of files.
#[derive(Clone, Copy)]
pub(crate) enum Filter {
    NoFiles,
    Message,
    Named,
    /// Entries that have all of these tags.
    Tags(&'static [&'static str]),
    /// Regular files with such a path.
    Path(fn(&str) -> bool),
}

/// A check that is ready to run, any number of times and from several threads at once.
pub struct Check {
    pub(crate) id: &'static str,
    pub(crate) filter: Filter,
    pub(crate) rule: Rule,
}

impl Check {
    /// Whether it may rewrite the files that it is given. It leaves no new file and deletes none.
    /// Two checks that edit must not have the same file at the same time.
    pub fn edits_files(&self) -> bool {
        self.rule.edits
    }

    /// Whether it takes files, and who chooses them.
    pub fn scope(&self) -> Scope {
        match self.filter {
            Filter::NoFiles => Scope::NoFiles,
            Filter::Message => Scope::Message,
            Filter::Named => Scope::NamedFiles,
            Filter::Tags(_) | Filter::Path(_) => Scope::OwnFiles,
        }
    }

    /// What its verdict depends on.
    pub fn basis(&self) -> Basis {
        self.rule.basis
    }

    /// The fields of [`Facts`](crate::checks::Facts) that the host must fill.
    pub fn needs(&self) -> &'static [Fact] {
        self.rule.needs
    }

    /// Whether its own filter accepts the file.
    pub fn applies_to(&self, file: &FileType) -> bool {
        match self.filter {
            Filter::NoFiles | Filter::Message => false,
            Filter::Named => file.has("file"),
            Filter::Tags(tags) => tags.iter().all(|tag| file.has(tag)),
            Filter::Path(accepts) => file.has("file") && accepts(file.path()),
        }
    }

    /// Whether it has nothing to say of a file with this content. Never so unless its basis is
    /// [`Basis::EachFile`].
    pub fn passes(&self, path: &str, content: &[u8]) -> bool {
        self.rule
            .of_content
            .as_ref()
            .is_some_and(|judge| match judge(path, content) {
                Verdict::Clean => true,
                Verdict::Problems(problems) => problems.is_empty(),
                Verdict::Rewrite(..) => !text::is_editable(content),
            })
    }

    /// Judges every file of the request, whatever [`Check::applies_to`] would say, and writes one
    /// line for each finding.
    ///
    /// # Errors
    ///
    /// Only when `out` fails. A file that cannot be read or written is a finding.
    pub fn run(&self, request: &Request, out: &mut dyn Write) -> io::Result<Outcome> {
        let mut run = Run::new(*request);
        (self.rule.judge)(&mut run);
        let findings = run.into_findings();
        for finding in &findings {
            writeln!(out, "{}", LogLine(finding))?;
        }
        Ok(Outcome { findings })
    }
}

impl fmt::Debug for Check {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Check").field(&self.id).finish()
    }
}

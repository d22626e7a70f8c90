//! Checks a commit message against Conventional Commits: `type(scope)!: description`.

use crate::checks::facts::Fact;
use crate::checks::options::Options;
use crate::checks::rule::{Basis, Problem, Rule};
use crate::checks::text;

const DEFAULT_TYPES: [&str; 11] = [
    "build", "chore", "ci", "docs", "feat", "fix", "perf", "refactor", "revert", "style", "test",
];

/// How the subjects that git writes by itself begin.
const GENERATED: [&str; 6] = [
    "fixup! ",
    "squash! ",
    "amend! ",
    "Merge ",
    "Revert \"",
    "Reapply \"",
];

/// After the comment prefix, this marks the start of the diff that `git commit -v` shows.
const SCISSORS: &str = " ------------------------ >8 ------------------------";

struct Convention {
    types: Vec<String>,
    /// Empty allows any.
    scopes: Vec<String>,
    force_scope: bool,
    strict: bool,
}

pub fn conventional(options: &Options) -> Rule {
    let mut types = options.comma_list("types");
    if types.is_empty() {
        types = DEFAULT_TYPES.map(str::to_owned).to_vec();
    }
    let convention = Convention {
        types,
        scopes: options.comma_list("scopes"),
        force_scope: options.flag("force-scope"),
        strict: options.flag("strict"),
    };
    Rule::new(Basis::FilesAndFacts, &[Fact::CommentPrefix], move |run| {
        if run.request.message_file.is_none() {
            return run.report(
                None,
                Problem::in_file("there is no commit message; run this check on `commit-msg`"),
            );
        }
        let prefix = run.request.facts.comment_prefix.as_deref();
        let prefix = prefix
            .filter(|prefix| !matches!(*prefix, "" | "auto"))
            .unwrap_or("#");
        run.judge_message(&|_, content| {
            convention
                .judge(&String::from_utf8_lossy(text::split_bom(content).1), prefix)
                .into()
        });
    })
}

impl Convention {
    /// The hook runs before git cleans the message up, so comments are still in it.
    fn judge(&self, message: &str, comment_prefix: &str) -> Result<(), Problem> {
        let mut lines = (message.lines().map(str::trim_end).zip(1..))
            .take_while(|(line, _)| line.strip_prefix(comment_prefix) != Some(SCISSORS))
            .filter(|(line, _)| !line.starts_with(comment_prefix))
            .skip_while(|(line, _)| line.is_empty());
        // An empty message is how one cancels a commit, and git says so itself.
        let Some((subject, number)) = lines.next() else {
            return Ok(());
        };
        if !self.strict && GENERATED.iter().any(|start| subject.starts_with(start)) {
            return Ok(());
        }
        self.judge_subject(subject)
            .map_err(|reason| Problem::on_line(number, reason))?;
        match lines.next() {
            Some((line, number)) if !line.is_empty() => Err(Problem::on_line(
                number,
                "a blank line must follow the subject",
            )),
            _ => Ok(()),
        }
    }

    fn judge_subject(&self, subject: &str) -> Result<(), String> {
        let (kind, scope) = split_subject(subject).ok_or_else(|| {
            format!(
                "the subject must look like `type(scope): description`, not `{}`",
                text::excerpt(subject)
            )
        })?;
        one_of("type", kind, &self.types)?;
        match scope {
            None if self.force_scope => {
                Err(format!("a scope is required: `{kind}(scope): description`"))
            }
            Some(scope) if !self.scopes.is_empty() => scope
                .split(',')
                .try_for_each(|scope| one_of("scope", scope.trim(), &self.scopes)),
            _ => Ok(()),
        }
    }
}

/// The type and scope of a well-formed subject.
fn split_subject(subject: &str) -> Option<(&str, Option<&str>)> {
    let (kind, rest) = subject.split_at(subject.find(['(', '!', ':'])?);
    let (scope, rest) = match rest.strip_prefix('(') {
        Some(rest) => rest
            .split_once(')')
            .map(|(scope, rest)| (Some(scope), rest))?,
        None => (None, rest),
    };
    // The subject was trimmed, so text follows this space.
    let has_description = rest.strip_prefix('!').unwrap_or(rest).starts_with(": ");
    let is_word = !kind.is_empty() && !kind.contains(char::is_whitespace);
    let has_empty_scope = scope.is_some_and(|scope| scope.trim().is_empty());
    (has_description && is_word && !has_empty_scope).then_some((kind, scope))
}

fn one_of(what: &str, given: &str, allowed: &[String]) -> Result<(), String> {
    if allowed
        .iter()
        .any(|allowed| allowed.eq_ignore_ascii_case(given))
    {
        return Ok(());
    }
    Err(format!(
        "the {what} `{}` is not one of: {}",
        text::excerpt(given),
        allowed.join(", ")
    ))
}

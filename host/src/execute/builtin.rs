//! What a built-in check is told of git, and running one inside this process.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::checks::{Check, Fact, Facts, Mode, Request, lookup};
use anyhow::{Context, Result};

use super::attempt::Attempt;
use super::task::Task;
use crate::git::{ChangeKind, Changed, Repository};
use crate::repo_path::{self, RepoPath};
use crate::sandbox::{Halt, Output, Stream};
use crate::view::Reader;
use crate::workflow::Builtin;

fn names<'a, C: FromIterator<String>>(paths: impl IntoIterator<Item = &'a RepoPath>) -> C {
    paths
        .into_iter()
        .map(|path| path.as_str().to_owned())
        .collect()
}

/// `with` has been filled in.
pub fn configured(builtin: &Builtin, with: &serde_json::Value) -> Result<Arc<Check>> {
    match with.as_object().filter(|_| !builtin.with.is_fixed()) {
        Some(options) => Ok(lookup(builtin.id)?
            .configure(options)
            .with_context(|| format!("`{}` cannot use its `with`", builtin.id))?
            .into()),
        None => Ok(Arc::clone(&builtin.check)),
    }
}

pub fn facts_for(check: &Check, files: &[RepoPath], attempt: &Attempt<'_>) -> Result<Facts> {
    let (run, mut facts) = (attempt.run, Facts::default());
    let (content, root) = (run.workspace.content(), &run.setting.checkout.root);
    let mut reader = Reader::new(&content, root)?;
    let mut modes = || {
        files
            .iter()
            .filter_map(|path| Some((path, reader.mode(path)?)))
            .collect::<Vec<_>>()
    };
    let changes = |repository: &Repository| {
        run.subject
            .changes
            .as_deref()
            .map_or_else(|| repository.staged(), |changes| Ok(changes.to_vec()))
    };
    for fact in check.needs() {
        match (fact, &run.setting.checkout.repository) {
            (Fact::Modes, _) => {
                facts.modes = modes()
                    .into_iter()
                    .map(|(path, mode)| (path.as_str().to_owned(), mode))
                    .collect()
            }
            (Fact::Dangling, _) => {
                let links = modes()
                    .into_iter()
                    .filter(|(_, mode)| *mode == Mode::Symlink)
                    .map(|(path, _)| path);
                facts.dangling =
                    names(links.filter(|link| !root.join(link.to_os_string()).exists()));
            }
            (Fact::Tracked, _) | (_, None) => {}
            (Fact::Branch, Some(repository)) => facts.branch = repository.branch()?,
            (Fact::Merging, Some(repository)) => facts.merging = repository.is_resolving(),
            (Fact::CommentPrefix, Some(repository)) => {
                facts.comment_prefix = repository.comment_prefix()?
            }
            (Fact::Lfs, Some(repository)) => facts.lfs = names(&repository.in_lfs(files)?),
            (Fact::Added, Some(repository)) => {
                let changes = changes(repository)?;
                facts.added = names(
                    changes
                        .iter()
                        .filter(|change| change.kind == ChangeKind::Added)
                        .map(|change| &change.path),
                );
            }
            (Fact::HeadSymlinks, Some(repository)) => {
                let selected: BTreeSet<_> = files.iter().collect();
                for Changed { path, old, .. } in changes(repository)? {
                    if let Some(link) =
                        old.filter(|old| old.mode == Mode::Symlink && selected.contains(&path))
                    {
                        facts.head_symlinks.insert(
                            path.as_str().to_owned(),
                            repo_path::encode(&repository.link_target(&link)?),
                        );
                    }
                }
            }
        }
    }
    if check.needs().contains(&Fact::Tracked) {
        let touched = files
            .iter()
            .map(RepoPath::as_str)
            .chain(facts.added.iter().map(String::as_str));
        let touched: Vec<_> = touched.collect();
        facts.tracked = names(
            content
                .tracked_paths()
                .filter(|path| may_clash(path.as_str(), &touched)),
        );
    }
    Ok(facts)
}

/// Tracked paths are wanted only to find conflicts of case, and most cannot be part of one: where
/// they first differ from a touched path, they differ in more than case.
fn may_clash(path: &str, touched: &[&str]) -> bool {
    const WORTH_SIFTING: usize = 32;
    touched.len() > WORTH_SIFTING
        || touched.iter().any(|other| {
            let parting = path
                .bytes()
                .zip(other.bytes())
                .find(|(own, its)| own != its);
            parting
                .is_some_and(|(own, its)| !(own | its).is_ascii() || own.eq_ignore_ascii_case(&its))
        })
}

/// It cannot be stopped halfway, so a limit or an interrupt takes effect when it returns.
pub fn run_natively(task: &Task<'_>) -> Result<i32, Halt> {
    let (stage, (check, facts)) = (
        task.stage,
        task.check.as_ref().context("its facts are missing")?,
    );
    let message = stage
        .message
        .as_ref()
        .map(|message| message.copy(&stage.exchange));
    let request = Request {
        root: &stage.directory,
        files: &names::<Vec<_>>(&task.files),
        message_file: message.as_deref(),
        facts,
    };
    let mut printed = Vec::new();
    let outcome = check
        .run(&request, &mut printed)
        .context("cannot report its findings")?;
    stage.output.write(Stream::Stdout, &printed);
    stage.exchange.write_findings(&outcome.findings)?;
    task.brake.check()?;
    Ok(i32::from(!outcome.passed()))
}

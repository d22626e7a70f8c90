//! Gives each finding the line that it is about.
//!
//! A job chooses the path, so the line comes only from the files that it was given, through no link.
//! It is taken when the step ends: the work tree may have other bytes, and only the run can mask secrets.

use std::collections::BTreeMap;
use std::io::Read;

use super::exchange::Reported;
use super::task::Task;
use crate::policy::{fold, is_named_like_a_secret};
use crate::record::Finding;
use crate::repo_path::{RepoPath, spelled};
use crate::text::{Mask, decode};

const MOST_QUOTED: usize = 1000;
const LARGEST_FILE: u64 = 8 << 20;
/// For all of a step's findings together.
const MOST_READ: u64 = 64 << 20;
const LONGEST_QUOTE: usize = 240;
/// Their findings point at secrets.
const DISCREET_CHECKS: [&str; 2] = ["detect-aws-credentials", "detect-private-key"];

pub fn quoted(reported: Vec<Reported>, task: &Task<'_>) -> Vec<Finding> {
    let builtin = task.step.action.builtin();
    let is_discreet = builtin.is_some_and(|builtin| DISCREET_CHECKS.contains(&builtin.id));
    let mut by_file = BTreeMap::<_, Vec<_>>::new();
    let places = reported.iter().enumerate().filter_map(|(position, one)| {
        let path = one.finding.path.as_deref()?;
        let path = RepoPath::from_written(below_root(path, task).unwrap_or(path))?;
        let line = usize::try_from(one.finding.line?.checked_sub(1)?).ok()?;
        (one.quote.unwrap_or(!is_discreet) && may_quote(&path, task))
            .then_some((path, line, position))
    });
    for (path, line, position) in places.take(MOST_QUOTED) {
        by_file.entry(path).or_default().push((line, position));
    }
    let without_source = |one: Reported| Finding {
        source: None,
        is_in_log: builtin.is_some(),
        ..one.finding
    };
    let mut findings: Vec<_> = reported.into_iter().map(without_source).collect();
    let mut room = MOST_READ;
    for (path, mut wanted) in by_file {
        let Some(text) = text_of(&path, task, &mut room) else {
            continue;
        };
        wanted.sort_unstable();
        let mut wanted = wanted.into_iter().peekable();
        for (number, line) in text.lines().enumerate() {
            let mut quote = None;
            while let Some((_, position)) = wanted.next_if(|(wanted, _)| *wanted == number) {
                let quote = quote.get_or_insert_with(|| start_of(line, &task.attempt.secrets.mask));
                findings[position].source = Some(quote.clone());
            }
        }
    }
    findings
}

/// The rest of an absolute path that leads into the jobs' root. Many tools print such paths.
pub fn below_root<'a>(path: &'a str, task: &Task<'_>) -> Option<&'a str> {
    let root = spelled(&task.attempt.run.setting.checkout.root);
    path.strip_prefix(&root)?.strip_prefix('/')
}

fn may_quote(path: &RepoPath, task: &Task<'_>) -> bool {
    !is_named_like_a_secret(path.as_str())
        && !fold(path.as_str()).split('/').any(|part| part == ".git")
        // A module sees nothing above its working directory.
        && (task.step.action.is_script() || task.workdir.is_none_or(|workdir| path.is_within(workdir)))
}

fn text_of(path: &RepoPath, task: &Task<'_>, room: &mut u64) -> Option<String> {
    let (file, metadata) = task.stage.tree().ok()?.open_file(path).ok()?;
    let size = Some(metadata.len()).filter(|size| *size <= LARGEST_FILE)?;
    *room = room.checked_sub(size)?;
    let mut bytes = Vec::new();
    file.take(size).read_to_end(&mut bytes).ok()?;
    let text = decode(&bytes).ok()?.text;
    Some(text).filter(|text| !text.contains('\0'))
}

/// Masked first, since half of a secret would not be recognised.
fn start_of(line: &str, mask: &Mask) -> String {
    let mut line = line.to_owned();
    mask.hide_in(&mut line);
    match line.char_indices().nth(LONGEST_QUOTE) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}

//! Findings as people read them: the place, the message, and the source line with a caret.

use unicode_width::UnicodeWidthStr;

use super::console::{BAD, FAINT, NOTABLE, STRONG, styled};
use crate::record::{Finding, Gravity, JobRecord, RunRecord};
use crate::text::inert;

/// Of each job, after a run.
const MOST_IN_BRIEF: usize = 20;

/// Leaves out those that would only repeat the log, and of many the least grave.
pub fn in_brief(run: &RunRecord) -> String {
    let of_job = |job: &JobRecord| {
        let mut news: Vec<_> = (job.details.findings.iter())
            .filter(|finding| !finding.is_in_log || finding.source.is_some())
            .collect();
        let more = news.len().saturating_sub(MOST_IN_BRIEF);
        if more == 0 {
            return block(job, news);
        }
        news.sort_by_key(|finding| finding.gravity());
        news.truncate(MOST_IN_BRIEF);
        let rest = format!(
            "and {more} more; `pinfold show {}` lists all",
            run.header.id
        );
        format!("{}  {}\n", block(job, news), styled(FAINT, rest))
    };
    run.jobs.iter().map(of_job).collect()
}

pub fn in_full(run: &RunRecord) -> String {
    let of_job = |job: &JobRecord| block(job, &job.details.findings);
    run.jobs.iter().map(of_job).collect()
}

fn block<'a>(job: &JobRecord, findings: impl IntoIterator<Item = &'a Finding>) -> String {
    let text: String = findings.into_iter().map(with_source).collect();
    match text.is_empty() {
        true => text,
        false => format!("{} found:\n{text}", styled(STRONG, &job.name)),
    }
}

/// No line starts with a job's own text, which a CI system could take for a command.
pub fn with_source(finding: &Finding) -> String {
    let (mark, style) = match finding.gravity() {
        Gravity::Error => ("✗", BAD),
        Gravity::Warning => ("!", NOTABLE),
        Gravity::Note => ("-", FAINT),
    };
    let mut text = format!("  {} {}\n", styled(style, mark), finding.one_line());
    let Some((source, number)) = finding.source.as_ref().zip(finding.line) else {
        return text;
    };
    let shown = |text: &str| inert(&text.replace('\t', "    ")).into_owned();
    let margin = |label: &str| {
        let width = number.to_string().len();
        styled(FAINT, format!("    {label:>width$} │"))
    };
    text += &format!("{} {}\n", margin(&number.to_string()), shown(source));
    // One past the end is a place too: that of something missing.
    let mut starts = source
        .char_indices()
        .map(|(start, _)| start)
        .chain([source.len()]);
    let before = finding.column.and_then(|column| column.checked_sub(1));
    if let Some(start) = before.and_then(|before| starts.nth(before.try_into().ok()?)) {
        let indent = " ".repeat(shown(&source[..start]).width());
        text += &format!("{} {indent}{}\n", margin(""), styled(style, "^"));
    }
    text
}

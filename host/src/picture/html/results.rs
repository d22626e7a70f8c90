//! What a job found, changed and was denied. Each part is empty if there is nothing to say.

use maud::{Markup, html};

use super::page::first_few;
use crate::picture::label;
use crate::record::{Denial, Finding, JobDetails};
use crate::repo_path::RepoPath;

/// How long a list may be, and where its rest is.
pub struct Room {
    pub most: usize,
    pub elsewhere: Markup,
}

impl Room {
    pub fn list(&self, items: impl ExactSizeIterator<Item = Markup>) -> Markup {
        first_few(items, self.most, &self.elsewhere)
    }
}

pub type Part = fn(&JobDetails, &Room) -> Markup;

pub fn findings(details: &JobDetails, room: &Room) -> Markup {
    room.list(details.findings.iter().map(finding))
}

fn finding(finding: &Finding) -> Markup {
    let tone = match finding.level.as_str() {
        "error" => "bad",
        "warning" => "notable",
        _ => "quiet",
    };
    html! {
        span.badge.(tone) { (label::fitted(&finding.level, 16)) } " "
        @if let Some(path) = &finding.path {
            code {
                bdi { (label::line(path)) }
                @for number in [finding.line, finding.column].into_iter().flatten() { ":" (number) }
            } " "
        }
        bdi { (label::sentence(&finding.message)) }
    }
}

pub fn changes(details: &JobDetails, room: &Room) -> Markup {
    let changes = &details.changes;
    let fates = [
        ("bad", "refused", &changes.refused),
        ("bad", "conflict", &changes.conflicts),
        ("notable", "held back", &changes.waiting),
        ("good", "applied", &changes.applied),
        ("good", "added to the commit", &changes.staged),
        ("quiet", "not applied", &changes.left),
        ("quiet", "kept as a cache", &changes.kept),
    ];
    let all: Vec<_> = (fates.into_iter())
        .flat_map(|(tone, fate, paths)| paths.iter().map(move |path| (tone, fate, path)))
        .collect();
    room.list(all.into_iter().map(|(tone, fate, changed)| {
        html! { span.badge.(tone) { (fate) } " " (path(changed)) }
    }))
}

pub fn denials(details: &JobDetails, room: &Room) -> Markup {
    room.list(details.denials.iter().map(denial))
}

fn denial(denial: &Denial) -> Markup {
    html! {
        span.badge.notable { "denied" } " "
        strong { bdi { (label::sentence(&denial.tried)) } } ": " (label::sentence(&denial.rule))
        @if let Some(line) = &denial.allow {
            div { span.faint { "To allow it: " } code.paste { (label::sentence(line)) } }
        }
    }
}

pub fn outputs(details: &JobDetails, room: &Room) -> Markup {
    room.list(details.outputs.iter().map(|(name, value)| {
        html! { code { bdi { (label::line(name)) } " = " (label::sentence(&value.to_string())) } }
    }))
}

pub fn artifacts(details: &JobDetails, room: &Room) -> Markup {
    room.list(details.artifacts.iter().map(|artifact| {
        let files = crate::text::count(artifact.files as usize, "file");
        html! { (path(&artifact.name)) span.faint { " " (files) ", " (label::size(artifact.bytes)) } }
    }))
}

fn path(path: &RepoPath) -> Markup {
    html! { code { bdi { (label::sentence(&path.to_string())) } } }
}

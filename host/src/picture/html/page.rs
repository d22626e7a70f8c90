//! The frame of a page, and the small pieces that all its parts use.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use sha2::{Digest, Sha256};

use crate::picture::verdict::Verdict;
use crate::picture::{Diagram, label};

pub const STYLE: &str = concat!(
    include_str!("page.css"),
    include_str!("graph.css"),
    include_str!("timeline.css"),
    include_str!("panel.css"),
);

/// One with an empty body is left out.
pub struct Section {
    id: &'static str,
    heading: &'static str,
    body: Markup,
}

impl Section {
    pub fn new(id: &'static str, heading: &'static str, body: Markup) -> Self {
        Self { id, heading, body }
    }
}

/// As a security policy names a style sheet or a script.
pub fn source_of(text: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(Sha256::digest(text)))
}

pub fn document(title: &str, header: &Markup, sections: &[Section]) -> String {
    let policy = format!(
        "default-src 'none'; style-src {}; base-uri 'none'; form-action 'none'",
        source_of(STYLE)
    );
    frame(title, &policy, STYLE, &body(header, sections))
}

pub fn frame(title: &str, policy: &str, style: &str, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(policy);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · pinfold" }
                style { (PreEscaped(style)) }
            }
            body { (body) }
        }
    };
    page.into_string() + "\n"
}

pub fn body(header: &Markup, sections: &[Section]) -> Markup {
    let sections = || sections.iter().filter(|section| !section.body.0.is_empty());
    html! {
        header { (header) }
        nav #contents aria-label="Sections" {
            @for section in sections() { a href={ "#" (section.id) } { (section.heading) } }
        }
        main {
            @for section in sections() {
                section id=(section.id) {
                    h2 { (section.heading) }
                    a.skip href="#contents" { "Back to the sections" }
                    (section.body)
                }
            }
        }
    }
}

pub fn panel_id(node: usize) -> String {
    format!("job-{node}")
}

pub fn badge(verdict: Verdict) -> Markup {
    html! {
        span.badge.(verdict.tone.class()) {
            span aria-hidden="true" { (verdict.sign) " " } (verdict.word)
        }
    }
}

/// A job's sign and name, leading to its panel.
pub fn job_link(diagram: &Diagram, position: usize) -> Markup {
    let node = &diagram.nodes[position];
    html! {
        a.name href={ "#" (panel_id(position)) } {
            @if let Some(verdict) = node.verdict {
                span.sign.(verdict.tone.class()) role="img" aria-label=(verdict.word) title=(verdict.word) {
                    (verdict.sign)
                }
            }
            bdi { (label::line(&node.name)) }
        }
    }
}

/// A list of the first few items, which says how many more there are and where.
pub fn first_few(
    items: impl ExactSizeIterator<Item = Markup>,
    most: usize,
    elsewhere: &Markup,
) -> Markup {
    let more = items.len().saturating_sub(most);
    html! {
        @if items.len() > 0 {
            ul {
                @for item in items.take(most) { li { (item) } }
                @if more > 0 { li.faint { "and " (more) " more" (elsewhere) } }
            }
        }
    }
}

//! All that is known of one job, folded under one line.
//!
//! The panel's id is inside its `<details>`, because a browser opens those around a link's target.

use maud::{Markup, html};

use super::output;
use super::page::{badge, first_few, job_link, panel_id};
use super::results::{self, Room};
use crate::picture::diagram::{Diagram, Edge};
use crate::picture::label;
use crate::picture::logs::Excerpt;
use crate::picture::verdict::Verdict;
use crate::record::{JobRecord, JobStatus, RunRecord};
use crate::text::list;

const MOST_NEIGHBOURS: usize = 20;
const MOST_ITEMS: usize = 200;
/// Of a run with more jobs, only the failures start open.
const MOST_OPEN: usize = 5;

pub fn of_node(diagram: &Diagram, position: usize) -> Markup {
    let node = &diagram.nodes[position];
    let about = node.description.as_deref();
    frame(
        diagram,
        position,
        about,
        &html! {},
        false,
        &html! {
            dl { (row("About", &text(about))) (place(diagram, position)) }
        },
    )
}

pub fn of_job(run: &RunRecord, diagram: &Diagram, position: usize, logs: &[Excerpt]) -> Markup {
    let (job, id) = (&run.jobs[position], &run.header.id);
    let room = Room {
        most: MOST_ITEMS,
        elsewhere: html! { ", which " code { "pinfold show " (id) " --json" } " lists" },
    };
    let details = &job.details;
    let body = html! {
        dl {
            (row("Reason", &text(job.reason.as_deref())))
            (row("Exit code", &html! { @if let Some(code) = job.exit_code.filter(|code| *code != 0) { (code) } }))
            (place(diagram, position))
            (row("Attempts", &attempts(run, job, &room)))
            (row("Steps", &steps(run, job, &room)))
            (row("Findings", &results::findings(details, &room)))
            (row("Denials", &results::denials(details, &room)))
            (row("Changes", &results::changes(details, &room)))
            (row("Outputs", &results::outputs(details, &room)))
            (row("Artifacts", &results::artifacts(details, &room)))
        }
        (output::diff(id, &details.diff))
        @for excerpt in logs { (output::log(id, job, excerpt)) }
        @if logs.is_empty() && job.attempts > 0 { p.faint { "It has no log." } }
    };
    let time = html! {
        @if details.cached { "cached" } @else if let Some(time) = job.duration() { (label::duration(time)) }
    };
    let is_open = job.status == JobStatus::Failed || run.jobs.len() <= MOST_OPEN;
    frame(
        diagram,
        position,
        job.reason.as_deref(),
        &time,
        is_open,
        &body,
    )
}

fn frame(
    diagram: &Diagram,
    position: usize,
    gist: Option<&str>,
    time: &Markup,
    is_open: bool,
    body: &Markup,
) -> Markup {
    let node = &diagram.nodes[position];
    html! {
        details.panel open[is_open] {
            summary {
                @if let Some(verdict) = node.verdict { span.status { (badge(verdict)) } }
                bdi.name { (label::line(&node.name)) }
                span.gist { (label::line(gist.unwrap_or_default())) }
                @if !node.asks.is_empty() { span.badge.notable { "needs trust" } }
                span.faint { (node.role()) }
                @if node.verdict.is_some() { span.time { (time) } }
            }
            div.body id=(panel_id(position)) tabindex="-1" { (body) }
        }
    }
}

fn row(term: &str, value: &Markup) -> Markup {
    html! { @if !value.0.is_empty() { dt { (term) } dd { (value) } } }
}

fn text(text: Option<&str>) -> Markup {
    html! { @if let Some(text) = text { bdi { (label::sentence(text)) } } }
}

/// Where it runs, and among which jobs.
fn place(diagram: &Diagram, position: usize) -> Markup {
    let node = &diagram.nodes[position];
    let lines = |lines: &[String]| {
        let items = lines.iter().map(|line| text(Some(line)));
        first_few(items, usize::MAX, &html! {})
    };
    let neighbours = |edges: &[Edge], other: fn(&Edge) -> usize| {
        let items = edges.iter().map(|edge| {
            html! {
                (job_link(diagram, other(edge)))
                @if let Some(words) = edge.kind.caption() { span.faint { " (" (words) ")" } }
            }
        });
        html! {
            @if !edges.is_empty() { div.inline { (first_few(items, MOST_NEIGHBOURS, &html! {})) } }
        }
    };
    let events = list(node.events.iter().map(|event| label::line(event)));
    html! {
        (row("Profile", &html! { (node.role()) }))
        (row("Asks to", &lines(&node.asks)))
        (row("Events", &html! { (events) }))
        (row("Notes", &lines(&node.notes)))
        (row("Follows", &neighbours(diagram.edges_to(position), |edge| edge.from)))
        (row("Leads to", &neighbours(diagram.edges_from(position), |edge| edge.to)))
    }
}

fn attempts(run: &RunRecord, job: &JobRecord, room: &Room) -> Markup {
    let history = job.attempt_history.iter().enumerate();
    let items = history.map(|(earlier, attempt)| {
        html! {
            (badge(Verdict::of_status(attempt.status, run.header.status))) " attempt " (earlier + 1)
            @if let Some(end) = attempt.finished_at { ", " (label::duration(attempt.started_at.until(end))) }
            " " span.faint { (text(attempt.reason.as_deref())) }
        }
    });
    html! { @if job.attempts > 1 { (room.list(items)) } }
}

fn steps(run: &RunRecord, job: &JobRecord, room: &Room) -> Markup {
    room.list(job.details.steps.iter().map(|step| {
        html! {
            (badge(Verdict::of_status(step.status, run.header.status))) " "
            code { bdi { (label::line(&step.name)) } } " "
            span.faint { @if step.failure_ignored { "ignored: " } (text(step.reason.as_deref())) }
        }
    }))
}

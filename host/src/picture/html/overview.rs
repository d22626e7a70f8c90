//! The parts that sum up all the jobs, and lead to their panels.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::page::{badge, first_few, job_link, panel_id};
use super::results::{Part, Room};
use crate::picture::timing::Timing;
use crate::picture::verdict::{Tone, Verdict};
use crate::picture::{Diagram, label};
use crate::record::{JobStatus, RunRecord};
use crate::text::count;

const MOST_PROBLEMS: usize = 8;
const MOST_OF_ONE_JOB: usize = 5;
const MOST_JOBS_UNFOLDED: usize = 12;

pub fn header(run: &RunRecord, diagram: &Diagram, timing: &Timing) -> Markup {
    let header = &run.header;
    let mut counts = BTreeMap::<_, usize>::new();
    for verdict in diagram.nodes.iter().filter_map(|node| node.verdict) {
        *counts.entry(verdict).or_default() += 1;
    }
    let started = header.started_at.timestamp();
    html! {
        h1 { "Run " code { (header.id) } " " (badge(Verdict::of_run(header.status))) }
        p.facts {
            span { bdi { (label::line(&header.event)) } }
            span { (count(run.jobs.len(), "job")) }
            span { @if header.finished_at.is_none() { "at least " } (label::duration(timing.length())) }
            span { (started.strftime("%Y-%m-%d %H:%M:%S UTC")) }
            span { bdi { (label::line(&header.root.to_string_lossy())) } }
        }
        p.counts {
            @for (verdict, amount) in counts {
                span.badge.(verdict.tone.class()) {
                    span aria-hidden="true" { (verdict.sign) " " } (amount) " " (verdict.word)
                }
            }
        }
    }
}

/// The causes. A job that only followed a failure would bury them.
pub fn problems(run: &RunRecord, diagram: &Diagram) -> Markup {
    let verdicts = diagram.nodes.iter().filter_map(|node| node.verdict);
    let mut problems: Vec<_> = (verdicts.zip(0..))
        .filter(|(verdict, job): &(_, usize)| {
            verdict.tone <= Tone::Notable && run.jobs[*job].status != JobStatus::DepFailed
        })
        .collect();
    problems.sort();
    let more = problems.len().saturating_sub(MOST_PROBLEMS);
    problems.truncate(MOST_PROBLEMS);
    let rows = problems.into_iter().map(|(verdict, job)| {
        let reason = label::line(run.jobs[job].reason.as_deref().unwrap_or_default());
        (
            job,
            html! { strong { (verdict.word) } " " bdi { (reason) } },
        )
    });
    html! {
        (table(diagram, &rows.collect::<Vec<_>>()))
        @if more > 0 { p.faint { "And " (more) " more, under " a href="#jobs" { "Jobs and logs" } "." } }
    }
}

pub fn by_job(run: &RunRecord, diagram: &Diagram, part: Part) -> Markup {
    let rows = run.jobs.iter().enumerate().map(|(position, job)| {
        let room = Room {
            most: MOST_OF_ONE_JOB,
            elsewhere: html! { ", in " a href={ "#" (panel_id(position)) } { "the job's panel" } },
        };
        (position, part(&job.details, &room))
    });
    folded_table(diagram, rows)
}

pub fn asks(diagram: &Diagram) -> Markup {
    let rows = diagram.nodes.iter().enumerate().map(|(position, node)| {
        let asks = (node.asks.iter()).map(|ask| html! { "asks to " (label::sentence(ask)) });
        (position, first_few(asks, usize::MAX, &html! {}))
    });
    folded_table(diagram, rows)
}

fn folded_table(diagram: &Diagram, rows: impl Iterator<Item = (usize, Markup)>) -> Markup {
    let rows: Vec<_> = rows.filter(|(_, cell)| !cell.0.is_empty()).collect();
    let (first, rest) = rows.split_at(rows.len().min(MOST_JOBS_UNFOLDED));
    html! {
        (table(diagram, first))
        @if !rest.is_empty() {
            details.rest { summary { (count(rest.len(), "more job")) } (table(diagram, rest)) }
        }
    }
}

fn table(diagram: &Diagram, rows: &[(usize, Markup)]) -> Markup {
    html! {
        @if !rows.is_empty() {
            table.by-job {
                @for (job, cell) in rows {
                    tr { th scope="row" { (job_link(diagram, *job)) } td { (cell) } }
                }
            }
        }
    }
}

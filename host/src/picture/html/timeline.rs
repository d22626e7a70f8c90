//! When each attempt ran, as a table with a bar in each row.

use std::time::Duration;

use maud::{Markup, html};

use super::page::job_link;
use crate::picture::timing::Timing;
use crate::picture::verdict::Verdict;
use crate::picture::{Diagram, label};
use crate::record::{Moment, RunRecord};
use crate::text::count;

/// With more rows than this, the critical path gets a table of its own.
const MOST_AT_A_GLANCE: usize = 20;
const MOST_TICKS: u64 = 8;

struct Timeline<'a> {
    run: &'a RunRecord,
    diagram: &'a Diagram,
    timing: &'a Timing,
}

pub fn figure(run: &RunRecord, diagram: &Diagram, timing: &Timing) -> Markup {
    let has_started = |job: &usize| run.jobs[*job].started_at.is_some();
    let mut started: Vec<_> = (0..run.jobs.len()).filter(has_started).collect();
    started.sort_by_key(|job| run.jobs[*job].started_at);
    if started.is_empty() {
        return html! { p.faint { "No job started." } };
    }
    let timeline = Timeline {
        run,
        diagram,
        timing,
    };
    let (work, unstarted) = (timing.critical_work(run), run.jobs.len() - started.len());
    html! {
        p.faint {
            "The critical path, marked " span.diamond { "◆" } ", is the chain of needs that ended last: "
            (count(timing.critical_path.len(), "job")) ", " (label::duration(work)) " running and "
            (label::duration(timing.length().saturating_sub(work))) " waiting."
            @if unstarted > 0 { " Not shown: " (count(unstarted, "job")) " that did not start." }
        }
        @if started.len() > MOST_AT_A_GLANCE {
            (timeline.table("Critical path", &timing.critical_path))
        }
        (timeline.table(&count(started.len(), "job"), &started))
    }
}

impl Timeline<'_> {
    fn percent(&self, time: Duration) -> String {
        let whole = self.timing.length().max(Duration::from_micros(1));
        format!("{:.3}%", 100.0 * time.div_duration_f64(whole))
    }

    fn place(&self, moment: Moment) -> String {
        self.percent(self.timing.start.until(moment))
    }

    /// Round times, clear of the right edge so that their labels fit.
    fn ticks(&self) -> Vec<Duration> {
        let length = self.timing.length().as_millis() as u64;
        let seconds = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600];
        let step = [1, 2, 5, 10, 20, 50, 100, 200, 500]
            .into_iter()
            .chain(seconds.map(|seconds| seconds * 1000))
            .find(|step| step * MOST_TICKS >= length)
            .unwrap_or(length / MOST_TICKS);
        (0..=MOST_TICKS)
            .map(|number| number * step)
            .filter(|tick| *tick <= length - length / 12)
            .map(Duration::from_millis)
            .collect()
    }

    fn table(&self, heading: &str, jobs: &[usize]) -> Markup {
        let ticks = self.ticks();
        let grid = html! {
            @for tick in &ticks {
                line.grid x1=(self.percent(*tick)) x2=(self.percent(*tick)) y2="100%" {}
            }
        };
        html! {
            div.timeline tabindex="0" role="group" aria-label={ "Timeline: " (heading) } {
                table {
                    thead { tr {
                        th.job scope="col" { (heading) }
                        th scope="col" aria-label="When it ran" { svg aria-hidden="true" {
                            (grid)
                            @for tick in &ticks {
                                text x=(self.percent(*tick)) dx="4" y="15" { (label::duration(*tick)) }
                            }
                        } }
                        th.time scope="col" { "took" }
                    } }
                    tbody { @for job in jobs { (self.row(*job, &grid)) } }
                }
            }
        }
    }

    fn row(&self, position: usize, grid: &Markup) -> Markup {
        let (job, timing) = (&self.run.jobs[position], self.timing);
        let (start, end) = timing.span_of(job).unwrap_or((timing.start, timing.start));
        let is_critical = timing.is_critical[position];
        let when = format!("from {}", label::duration(timing.start.until(start)));
        html! {
            tr.critical[is_critical] {
                th scope="row" { (job_link(self.diagram, position)) }
                td { svg role="img" aria-label=(when) {
                    (grid)
                    @if job.attempts > 1 {
                        line.pause x1=(self.place(start)) x2=(self.place(end)) y1="50%" y2="50%" {}
                    }
                    @for (number, (attempt, end)) in (1..).zip(timing.attempts(job)) {
                        @let verdict = Verdict::of_status(attempt.status, self.run.header.status);
                        @let time = attempt.started_at.until(end);
                        @let width = self.percent(time.max(timing.length() / 500));
                        rect.bar.(verdict.tone.class()) x=(self.place(attempt.started_at)) y="5" width=(width) height="12" rx="2" {
                            title { "attempt " (number) ": " (verdict.word) ", " (label::duration(time)) }
                        }
                    }
                } }
                td.time {
                    @if is_critical {
                        span.diamond role="img" aria-label="on the critical path" { "◆ " }
                    }
                    @if job.finished_at.is_none() { "≥ " }
                    (label::duration(start.until(end)))
                }
            }
        }
    }
}

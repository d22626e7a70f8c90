//! A server's page: a shell that holds no data, and the views that its script fetches with the token.

use maud::{Markup, PreEscaped, html};

use super::page::{self, STYLE, Section, badge, source_of};
use crate::dirs::UserDirs;
use crate::picture::label;
use crate::picture::verdict::Verdict;
use crate::record::{JobStatus, RunHeader, RunRecord, RunStatus};

const SCRIPT: &str = include_str!("live.js");

pub fn shell() -> String {
    let style = [STYLE, include_str!("live.css")].concat();
    let policy = format!(
        "default-src 'none'; style-src {}; script-src {}; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
        source_of(&style),
        source_of(SCRIPT)
    );
    let body = html! {
        div.bar { a href="/" { "pinfold" } span #trouble role="alert" {} }
        form #sign-in hidden {
            h1 { "Sign in" }
            label for="token" { "The server's token, from " code { "PINFOLD_TOKEN" } }
            input #token type="password" autocomplete="off" required;
            button.primary { "Sign in" }
        }
        noscript { "This page needs JavaScript." }
        div #view {}
        script type="module" { (PreEscaped(SCRIPT)) }
    };
    page::frame("runs", &policy, &style, &body)
}

/// Each comes with its repository's name, and whether a job of it waits for approval.
pub fn of_runs(runs: &[(RunHeader, String, bool)]) -> String {
    let view = html! {
        header { h1 { "Runs" } }
        @if runs.is_empty() { p.faint { "There are no runs yet." } } @else {
            table.by-job.runs {
                thead { tr { @for heading in ["Run", "Status", "Repository", "Event", "Started", "Took"] { th scope="col" { (heading) } } } }
                tbody {
                    @for (run, repository, needs_approval) in runs {
                        tr {
                            td { a href={ "/runs/" (run.id) } { code { (run.id) } } }
                            td {
                                (badge(Verdict::of_run(run.status)))
                                @if *needs_approval { " " span.badge.notable { "needs approval" } }
                            }
                            td { bdi { (label::line(repository)) } }
                            td { bdi { (label::line(&run.event)) } }
                            td { (run.started_at.timestamp().strftime("%Y-%m-%d %H:%M:%S UTC")) }
                            td { @if let Some(time) = run.duration() { (label::duration(time)) } }
                        }
                    }
                }
            }
        }
    };
    view.into_string()
}

/// `cause` says who started it, and how.
pub fn of_run(dirs: &UserDirs, run: &RunRecord, cause: &str) -> String {
    let (header, sections) = super::parts_of_run(dirs, run);
    let header = html! {
        (header)
        p.cause {
            bdi { (label::sentence(cause)) }
            @if run.header.status == RunStatus::Running { button data-action="cancel" { "Cancel run" } }
        }
    };
    let own = [
        Section::new("approvals", "Approvals", approvals(run)),
        Section::new("events", "Events", events(run)),
    ];
    let [first, last] = own;
    let sections: Vec<_> = [first].into_iter().chain(sections).chain([last]).collect();
    page::body(&header, &sections).into_string()
}

fn approvals(run: &RunRecord) -> Markup {
    html! {
        @for job in run.jobs.iter().filter(|job| job.status == JobStatus::Waiting && job.lineage.awaits_approval.is_some()) {
            div.approval.notable {
                p {
                    strong { bdi.name { (label::line(job.name.as_str())) } } " "
                    bdi { (label::sentence(job.reason.as_deref().unwrap_or_default())) }
                }
                button.primary data-action="approve" data-job=(job.name.as_str()) { "Approve" }
                button data-action="reject" data-job=(job.name.as_str()) { "Reject" }
            }
        }
    }
}

fn events(run: &RunRecord) -> Markup {
    let items = run.events.iter().rev().map(|event| {
        html! {
            span.faint { (event.at.timestamp().strftime("%H:%M:%S ")) }
            @if let Some(job) = &event.job { bdi.name { (label::line(job.as_str())) } ": " }
            bdi { (label::sentence(&event.text)) }
        }
    });
    page::first_few(items, 50, &html! {})
}

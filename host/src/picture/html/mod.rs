//! The pages, each put together from parts that stand alone.
//!
//! The templates escape whatever is spliced into them. Ids and classes never come from a
//! repository, and only the live page has a script: anchors, `<details>` and CSS do the rest.

mod block;
mod card;
mod graph;
mod lines;
pub mod live;
mod output;
mod overview;
mod page;
mod panel;
mod results;
mod timeline;

use maud::{Markup, html};

use super::timing::Timing;
use super::verdict::Verdict;
use super::{Diagram, label, logs};
use crate::dirs::UserDirs;
use crate::record::RunRecord;
use page::Section;

pub fn of_workflow(diagram: &Diagram) -> String {
    let title = label::line(&diagram.title);
    let panels = html! {
        @for &node in diagram.levels.iter().flatten() { (panel::of_node(diagram, node)) }
    };
    let sections = [
        Section::new("graph", "Graph", graph::figure(diagram, &[])),
        Section::new("asks", "Needs trust", overview::asks(diagram)),
        Section::new("jobs", "Jobs", panels),
    ];
    let header = html! { h1 { (title) } p.facts { (diagram.size()) } };
    page::document(&title, &header, &sections)
}

pub fn of_run(dirs: &UserDirs, run: &RunRecord) -> String {
    let (header, sections) = parts_of_run(dirs, run);
    let status = Verdict::of_run(run.header.status).word;
    page::document(
        &format!("run {}: {status}", run.header.id),
        &header,
        &sections,
    )
}

fn parts_of_run(dirs: &UserDirs, run: &RunRecord) -> (Markup, [Section; 7]) {
    let diagram = Diagram::of_run(run);
    let timing = Timing::of(run, &diagram);
    let logs = logs::excerpts(dirs, run);
    let mut order: Vec<_> = (0..run.jobs.len()).collect();
    order.sort_by_key(|job| diagram.nodes[*job].verdict.map(|verdict| verdict.tone));
    let panels = html! { @for job in order { (panel::of_job(run, &diagram, job, &logs[job])) } };
    let by_job = |part| overview::by_job(run, &diagram, part);
    let graph = graph::figure(&diagram, &timing.critical_path);
    let sections = [
        Section::new("problems", "Problems", overview::problems(run, &diagram)),
        Section::new("graph", "Graph", graph),
        Section::new(
            "timeline",
            "Timeline",
            timeline::figure(run, &diagram, &timing),
        ),
        Section::new("findings", "Findings", by_job(results::findings)),
        Section::new("changes", "Changes", by_job(results::changes)),
        Section::new("denials", "Denials", by_job(results::denials)),
        Section::new("jobs", "Jobs and logs", panels),
    ];
    (overview::header(run, &diagram, &timing), sections)
}

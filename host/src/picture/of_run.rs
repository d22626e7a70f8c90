//! The diagram of a run as it was recorded. Its nodes are in the order of the run's jobs.

use std::collections::HashMap;

use super::diagram::{Diagram, Edge, EdgeKind, Node};
use super::verdict::Verdict;
use crate::record::RunRecord;

impl Diagram {
    pub fn of_run(run: &RunRecord) -> Self {
        let mut siblings = HashMap::<_, Vec<_>>::new();
        for (position, job) in run.jobs.iter().enumerate() {
            let key = (&job.outline.caller, &job.name);
            siblings.entry(key).or_default().push(position);
        }
        let (mut nodes, mut edges, mut latest) = (Vec::new(), Vec::new(), HashMap::new());
        for (to, job) in run.jobs.iter().enumerate() {
            let outline = &job.outline;
            let caller = (outline.caller.as_ref()).and_then(|name| latest.get(name).copied());
            let needs = (outline.needs.iter())
                .filter_map(|name| nearest(siblings.get(&(&outline.caller, name))?, to))
                .map(|from| (from, EdgeKind::Needs));
            let call = caller.filter(|_| outline.needs.is_empty());
            let sources = needs.chain(call.map(|from| (from, EdgeKind::Calls)));
            edges.extend(sources.map(|(from, kind)| Edge { from, to, kind }));
            nodes.push(Node {
                name: job.name.as_str().to_owned(),
                profile: Some(outline.profile.clone()),
                asks: outline.asks.clone(),
                caller,
                verdict: Some(Verdict::of_job(job, run.header.status)),
                ..Node::default()
            });
            latest.insert(&job.name, to);
        }
        Self::new(format!("run {}", run.header.id), nodes, edges)
    }
}

/// Names repeat when a workflow is called twice. A need is recorded before its dependent, unless
/// it was generated later.
fn nearest(namesakes: &[usize], dependent: usize) -> Option<usize> {
    let (before, after) = namesakes.split_at(namesakes.partition_point(|job| *job < dependent));
    let later = || after.iter().find(|job| **job != dependent);
    before.last().or_else(later).copied()
}

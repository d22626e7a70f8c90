//! The diagram of a run as it was recorded. Its nodes are in the order of the run's jobs.

use std::collections::{HashMap, HashSet};

use super::diagram::{Diagram, Edge, EdgeKind, Node, NodeKind};
use super::verdict::Verdict;
use crate::record::RunRecord;

impl Diagram {
    pub fn of_run(run: &RunRecord) -> Self {
        let mut siblings = HashMap::<_, Vec<_>>::new();
        for (position, job) in run.jobs.iter().enumerate() {
            let key = (job.lineage.call, &job.name);
            siblings.entry(key).or_default().push(position);
        }
        let (mut nodes, mut edges) = (Vec::new(), Vec::new());
        for (to, job) in run.jobs.iter().enumerate() {
            let (outline, lineage) = (&job.outline, &job.lineage);
            let caller = lineage
                .call
                .map(|(caller, _)| caller)
                .filter(|caller| *caller < to);
            let tolerated: HashSet<_> = lineage.tolerated.iter().collect();
            let needs = outline.needs.iter().filter_map(|name| {
                let from = nearest(siblings.get(&(lineage.call, name))?, to)?;
                let kind = if lineage.is_handler {
                    EdgeKind::OnFailure
                } else if lineage.generator == Some(from) {
                    EdgeKind::Generates
                } else if tolerated.contains(name) {
                    EdgeKind::EvenIfFailed
                } else {
                    EdgeKind::Needs
                };
                Some((from, kind))
            });
            let call = caller.filter(|_| outline.needs.is_empty());
            let sources = needs.chain(call.map(|from| (from, EdgeKind::Calls)));
            edges.extend(sources.map(|(from, kind)| Edge { from, to, kind }));
            nodes.push(Node {
                name: job.name.as_str().to_owned(),
                kind: match lineage.is_handler {
                    true => NodeKind::Handler,
                    false => NodeKind::Job,
                },
                profile: Some(outline.profile.clone()),
                asks: outline.asks.clone(),
                caller,
                verdict: Some(Verdict::of_job(job, run.header.status)),
                ..Node::default()
            });
        }
        Self::new(format!("run {}", run.header.id), nodes, edges)
    }
}

/// Names repeat when a caller is retried. A need is recorded before its dependent, unless
/// it was generated later.
fn nearest(namesakes: &[usize], dependent: usize) -> Option<usize> {
    let (before, after) = namesakes.split_at(namesakes.partition_point(|job| *job < dependent));
    let later = || after.iter().find(|job| **job != dependent);
    before.last().or_else(later).copied()
}

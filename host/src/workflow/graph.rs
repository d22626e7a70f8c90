//! Checks and orders the graph that `needs` forms, without recursion.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Job, JobName, Need, Problems, Through};

fn positions(jobs: &[Arc<Job>]) -> HashMap<&JobName, usize> {
    jobs.iter()
        .enumerate()
        .map(|(position, job)| (&job.name, position))
        .collect()
}

/// A group stands in the cycle for the jobs that it will have, each of which needs its generator.
pub(super) fn report_cycles(jobs: &[Arc<Job>], problems: &Problems) {
    let positions = positions(jobs);
    let edges_of = |job: usize| {
        jobs[job]
            .needs
            .iter()
            .filter_map(|need| Some((*positions.get(&need.job)?, need)))
    };
    let _ = find_cycles(jobs.len(), edges_of, |cycle: &[(usize, &Need)]| {
        let names = cycle.iter().flat_map(|(job, need)| {
            let group = match &need.through {
                Through::Group(name) => Some(format!("group {name}")),
                _ => None,
            };
            [jobs[*job].name.to_string()].into_iter().chain(group)
        });
        let (_, closing) = cycle[cycle.len() - 1];
        problems.error(
            &closing.span,
            describe_cycle(names),
            "remove one of the needs in the cycle",
        );
        if problems.is_full() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
}

#[derive(Clone, Copy)]
enum Visit {
    New,
    /// On the path that is being walked, at this depth.
    Open(usize),
    Done,
}

/// Calls `found` with the nodes of each cycle, and the edge that leaves each.
pub fn find_cycles<Edge, Edges: Iterator<Item = (usize, Edge)>, Stop>(
    nodes: usize,
    edges_of: impl Fn(usize) -> Edges,
    mut found: impl FnMut(&[(usize, Edge)]) -> ControlFlow<Stop>,
) -> ControlFlow<Stop> {
    let mut visits = vec![Visit::New; nodes];
    for start in 0..nodes {
        if !matches!(visits[start], Visit::New) {
            continue;
        }
        visits[start] = Visit::Open(0);
        let (mut open, mut path) = (vec![(start, edges_of(start))], Vec::new());
        while let Some(depth) = open.len().checked_sub(1) {
            let (node, unexplored) = &mut open[depth];
            let Some((target, edge)) = unexplored.next() else {
                visits[*node] = Visit::Done;
                open.pop();
                continue;
            };
            path.truncate(depth);
            path.push((*node, edge));
            match visits[target] {
                Visit::New => {
                    visits[target] = Visit::Open(depth + 1);
                    open.push((target, edges_of(target)));
                }
                Visit::Open(depth) => found(&path[depth..])?,
                Visit::Done => {}
            }
        }
    }
    ControlFlow::Continue(())
}

pub fn describe_cycle(mut members: impl Iterator<Item = String>) -> String {
    let mut shown: Vec<_> = members.by_ref().take(20).collect();
    let hidden = members.count();
    shown.extend((hidden > 0).then(|| format!("({hidden} more)")));
    shown.extend(shown.first().cloned());
    format!("these jobs form a cycle: {}", shown.join(" → "))
}

/// The wanted jobs and all that they need, in declared order except that needs come first.
pub fn in_running_order(jobs: &[Arc<Job>], is_wanted: impl Fn(&Job) -> bool) -> Vec<Arc<Job>> {
    let positions = positions(jobs);
    let mut unvisited: Vec<_> = (0..jobs.len())
        .filter(|&job| is_wanted(&jobs[job]))
        .collect();
    let mut included = vec![false; jobs.len()];
    let mut dependents = vec![Vec::new(); jobs.len()];
    let mut awaited = vec![0_usize; jobs.len()];
    let mut free = BinaryHeap::new();
    while let Some(job) = unvisited.pop() {
        if std::mem::replace(&mut included[job], true) {
            continue;
        }
        for &need in jobs[job]
            .needs
            .iter()
            .filter_map(|need| positions.get(&need.job))
        {
            dependents[need].push(job);
            awaited[job] += 1;
            unvisited.push(need);
        }
        free.extend((awaited[job] == 0).then_some(Reverse(job)));
    }
    let mut ordered = Vec::new();
    while let Some(Reverse(job)) = free.pop() {
        ordered.push(Arc::clone(&jobs[job]));
        for &dependent in &dependents[job] {
            awaited[dependent] -= 1;
            free.extend((awaited[dependent] == 0).then_some(Reverse(dependent)));
        }
    }
    ordered
}

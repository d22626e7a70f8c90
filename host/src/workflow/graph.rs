//! Checks and orders the graph that `needs` forms, without recursion.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::{Job, JobName, Need, Problems};
use crate::text::nearest;

fn positions(jobs: &[Job]) -> HashMap<&JobName, usize> {
    jobs.iter()
        .enumerate()
        .map(|(position, job)| (&job.name, position))
        .collect()
}

/// Reports needs that name no job, that name their own job, or that close a cycle.
pub fn check_needs(jobs: &[Job], problems: &Problems) {
    let positions = positions(jobs);
    let mut edges = vec![Vec::new(); jobs.len()];
    for (position, job) in jobs.iter().enumerate() {
        for need in &job.needs {
            match positions.get(&need.job) {
                Some(&target) if target != position => edges[position].push((target, need)),
                _ if problems.is_full() => return,
                Some(_) => problems.error(
                    &need.span,
                    format!("job `{}` needs itself", job.name),
                    "remove this need",
                ),
                None => report_unknown(job, need, jobs, problems),
            }
        }
    }
    report_cycles(jobs, &edges, problems);
}

fn report_unknown(job: &Job, need: &Need, jobs: &[Job], problems: &Problems) {
    let others = jobs.iter().filter(|other| other.name != job.name);
    let help = match nearest(need.job.as_str(), others.map(|other| other.name.as_str())) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("add a job named `{}`, or remove this need", need.job),
    };
    let message = format!("job `{}` needs an unknown job `{}`", job.name, need.job);
    problems.error(&need.span, message, help);
}

#[derive(Clone, Copy)]
enum Visit {
    New,
    /// On the path that is being walked, at this depth.
    Open(usize),
    Done,
}

fn report_cycles(jobs: &[Job], edges: &[Vec<(usize, &Need)>], problems: &Problems) {
    let mut visits = vec![Visit::New; jobs.len()];
    for start in 0..jobs.len() {
        if !matches!(visits[start], Visit::New) {
            continue;
        }
        visits[start] = Visit::Open(0);
        let mut path = vec![(start, edges[start].iter())];
        while let Some((job, unexplored)) = path.last_mut() {
            let Some(&(target, need)) = unexplored.next() else {
                visits[*job] = Visit::Done;
                path.pop();
                continue;
            };
            match visits[target] {
                Visit::New => {
                    visits[target] = Visit::Open(path.len());
                    path.push((target, edges[target].iter()));
                }
                Visit::Open(_) if problems.is_full() => return,
                Visit::Open(depth) => {
                    let members = path[depth..].iter().map(|(job, _)| &jobs[*job].name);
                    problems.error(
                        &need.span,
                        format!(
                            "these jobs form a cycle: {}",
                            describe_cycle(members, &need.job)
                        ),
                        "remove one of the needs in the cycle",
                    );
                }
                Visit::Done => {}
            }
        }
    }
}

fn describe_cycle<'a>(
    members: impl ExactSizeIterator<Item = &'a JobName>,
    first: &JobName,
) -> String {
    const SHOWN: usize = 20;
    let hidden = members.len().saturating_sub(SHOWN);
    let mut steps: Vec<_> = members.take(SHOWN).map(JobName::to_string).collect();
    steps.extend((hidden > 0).then(|| format!("({hidden} more)")));
    steps.push(first.to_string());
    steps.join(" → ")
}

/// The wanted jobs and all that they need, in declared order except that needs come first.
pub fn in_running_order(jobs: &[Job], is_wanted: impl Fn(&Job) -> bool) -> Vec<&Job> {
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
        ordered.push(&jobs[job]);
        for &dependent in &dependents[job] {
            awaited[dependent] -= 1;
            free.extend((awaited[dependent] == 0).then_some(Reverse(dependent)));
        }
    }
    ordered
}

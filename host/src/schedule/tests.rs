use std::num::NonZeroUsize;

use proptest::prelude::*;
use proptest::sample::Index;

use super::*;
use JobStatus::*;

fn needing(needs: &[usize]) -> Node {
    Node {
        needs: needs
            .iter()
            .map(|need| (JobId(*need), IfFailed::Skip))
            .collect(),
        ..Node::default()
    }
}

fn scheduler(nodes: Vec<Node>, slots: usize, after_failure: AfterFailure) -> Scheduler {
    let mut scheduler = Scheduler::new(Rules {
        slots: NonZeroUsize::new(slots).unwrap(),
        after_failure,
        keeps_order: false,
    });
    scheduler.grow(Growth {
        nodes,
        needs: Vec::new(),
    });
    scheduler
}

fn started(decisions: &[Decision]) -> Vec<usize> {
    let start = |decision: &Decision| match decision {
        Decision::Set(job, Running, _) => Some(job.0),
        _ => None,
    };
    decisions.iter().filter_map(start).collect()
}

#[test]
fn a_job_starts_as_soon_as_its_own_needs_end() {
    let nodes = vec![needing(&[]), needing(&[]), needing(&[0])];
    let mut scheduler = scheduler(nodes, 8, AfterFailure::GoOn);
    assert_eq!(started(&scheduler.handle(Event::Begin)), [0, 1]);
    assert_eq!(
        started(&scheduler.handle(Event::Ended(JobId(0), Success))),
        [2]
    );
}

#[test]
fn higher_priority_starts_first_then_declared_order() {
    let nodes = [0, 0, 1, -1].map(|priority| Node {
        priority,
        ..Node::default()
    });
    let mut scheduler = scheduler(nodes.to_vec(), 4, AfterFailure::GoOn);
    assert_eq!(started(&scheduler.handle(Event::Begin)), [2, 0, 1, 3]);
}

#[test]
fn a_failure_reaches_the_end_of_a_long_chain_with_its_origin() {
    const LENGTH: usize = 200_000;
    let chain = (0..LENGTH).map(|job| needing(job.checked_sub(1).as_slice()));
    let mut scheduler = scheduler(chain.collect(), 1, AfterFailure::GoOn);
    scheduler.handle(Event::Begin);
    let decisions = scheduler.handle(Event::Ended(JobId(0), Failed));
    let cause = Cause::Need {
        need: JobId(LENGTH - 2),
        origin: JobId(0),
    };
    assert_eq!(
        decisions.last(),
        Some(&Decision::Set(JobId(LENGTH - 1), DepFailed, Some(cause)))
    );
    assert!(scheduler.is_settled());
}

#[test]
fn a_cycle_that_slipped_through_fails_as_stuck() {
    let mut scheduler = scheduler(vec![needing(&[1]), needing(&[0])], 1, AfterFailure::GoOn);
    let stuck = [0, 1].map(|job| Decision::Set(JobId(job), Failed, Some(Cause::Stuck)));
    assert_eq!(scheduler.handle(Event::Begin), stuck);
    assert!(scheduler.is_settled());
}

#[test]
fn a_repeated_end_changes_nothing() {
    let mut scheduler = scheduler(vec![needing(&[]), needing(&[0])], 1, AfterFailure::GoOn);
    scheduler.handle(Event::Begin);
    scheduler.handle(Event::Ended(JobId(0), Success));
    assert_eq!(scheduler.handle(Event::Ended(JobId(0), Failed)), []);
}

#[test]
fn a_job_that_waits_to_retry_frees_its_slot_unless_order_is_kept() {
    for (keeps_order, meanwhile) in [(false, vec![1]), (true, vec![])] {
        let mut scheduler = scheduler(vec![needing(&[]), needing(&[])], 1, AfterFailure::GoOn);
        scheduler.rules.keeps_order = keeps_order;
        scheduler.handle(Event::Begin);
        assert_eq!(
            started(&scheduler.handle(Event::Postponed(JobId(0)))),
            meanwhile
        );
        assert!(started(&scheduler.handle(Event::Ended(JobId(1), Success))).is_empty());
        assert_eq!(started(&scheduler.handle(Event::Due(JobId(0)))), [0]);
    }
}

#[test]
fn a_need_that_comes_later_wins_over_a_turn() {
    let in_turn = Node {
        after: vec![JobId(1)],
        ..Node::default()
    };
    let mut scheduler = scheduler(
        vec![needing(&[]), needing(&[0]), in_turn],
        8,
        AfterFailure::GoOn,
    );
    scheduler.handle(Event::Begin);
    scheduler.grow(Growth {
        nodes: vec![needing(&[0, 2])],
        needs: vec![(JobId(1), (JobId(3), IfFailed::Skip))],
    });
    for (ended, next) in [(0, 2), (2, 3), (3, 1)] {
        assert_eq!(
            started(&scheduler.handle(Event::Ended(JobId(ended), Success))),
            [next]
        );
    }
}

const POOL: Pool = Pool {
    first: JobId(0),
    size: NonZeroUsize::new(2).unwrap(),
};

/// Acyclic graphs whose edges lead to earlier jobs, each job with the way it ends if it runs.
fn graphs() -> impl Strategy<Value = Vec<(Node, JobStatus)>> {
    let job = (
        prop::collection::vec((any::<Index>(), 0..5_u8), 0..4),
        -1..2_i32,
        prop_oneof![8 => Just(Admission::Run), 1 => Just(Admission::Skip), 1 => Just(Admission::Block), 2 => Just(Admission::Ask)],
        prop::option::of(Just(POOL)),
        prop_oneof![6 => Just(Success), 2 => Just(Failed), 1 => Just(Skipped)],
    );
    prop::collection::vec(job, 0..40).prop_map(|jobs| {
        let mut graph = Vec::new();
        for (position, (edges, priority, admission, pool, outcome)) in jobs.into_iter().enumerate()
        {
            let mut node = Node {
                priority,
                admission,
                pool,
                queues: position % 4 == 3,
                ..Node::default()
            };
            for (target, kind) in edges.into_iter().filter(|_| position > 0) {
                let target = JobId(target.index(position));
                match kind {
                    0 => node.after.push(target),
                    1 => node.needs.push((target, IfFailed::Run)),
                    _ => node.needs.push((target, IfFailed::Skip)),
                }
            }
            graph.push((node, outcome));
        }
        graph
    })
}

/// The rules as the manual states them, for a run that nothing stops.
fn expected_statuses(graph: &[(Node, JobStatus)]) -> Vec<JobStatus> {
    let mut statuses: Vec<JobStatus> = Vec::new();
    for (node, outcome) in graph {
        let needs = || {
            node.needs
                .iter()
                .map(|(need, edge)| (statuses[need.0], *edge))
        };
        let status = match node.admission {
            _ if needs().any(|need| matches!(need, (Failed | DepFailed, IfFailed::Skip))) => {
                DepFailed
            }
            _ if needs().any(|(status, _)| status == Blocked) => Blocked,
            Admission::Skip => Skipped,
            Admission::Block => Blocked,
            _ => *outcome,
        };
        statuses.push(status);
    }
    statuses
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn any_run_keeps_the_rules(
        graph in graphs(),
        slots in 1..6_usize,
        picks in prop::collection::vec(any::<Index>(), 41),
        after_failure in prop_oneof![Just(AfterFailure::GoOn), Just(AfterFailure::Stop)],
        interrupt_at in prop::option::weighted(0.3, 0..20_usize),
    ) {
        let nodes: Vec<Node> = graph.iter().map(|(node, _)| node.clone()).collect();
        let mut scheduler = scheduler(nodes.clone(), slots, after_failure);
        let mut statuses = vec![Pending; nodes.len()];
        let (mut running, mut told_to_stop) = (Vec::new(), Vec::new());
        let (mut asked, mut waiting, mut retried) = (Vec::new(), Vec::new(), Vec::new());
        let (mut queued, mut in_line) = (Vec::new(), Vec::new());
        let (mut interrupted, mut failed) = (false, false);
        let mut event = Event::Begin;
        for (step, pick) in picks.iter().cycle().enumerate() {
            for decision in scheduler.handle(event) {
                let (job, status, cause) = match decision {
                    Decision::Set(job, status, cause) => (job, status, cause),
                    Decision::Stop(job, _) => {
                        prop_assert_eq!(statuses[job.0], Running);
                        told_to_stop.push(job);
                        continue;
                    }
                    Decision::Pause(..) => unreachable!(),
                    Decision::Queue(job) => {
 queued.push(job);
 continue;
}
                    Decision::Ask(job) => {
                        asked.push(job);
                        continue;
                    }
                };
                prop_assert!(!statuses[job.0].has_ended(), "a job ends once");
                prop_assert_ne!(cause, Some(Cause::Stuck));
                let node = &nodes[job.0];
                let needs = || node.needs.iter().map(|(need, _)| need);
                prop_assert!(needs().chain(&node.after).all(|job| statuses[job.0].has_ended()));
                if status == Running {
                    prop_assert_eq!(statuses[job.0], Ready);
                    prop_assert!(!interrupted);
                    if failed && after_failure == AfterFailure::Stop {
                        prop_assert!(needs().any(|need| statuses[need.0].is_failure()));
                    }
                    running.push(job);
                }
                statuses[job.0] = status;
            }
            prop_assert!(running.iter().filter(|job| !in_line.contains(*job)).count() <= slots);
            let pooled = running.iter().filter(|job| nodes[job.0].pool.is_some()).count();
            prop_assert!(pooled <= POOL.size.get());
            if let Some(job) = asked.pop() {
                event = Event::Answered(job, Admission::Run);
                continue;
            }
            if let Some(job) = queued.pop() {
                let must_wait = pick.index(2) == 0;
                waiting.extend(must_wait.then_some(job));
                in_line.extend(must_wait.then_some(job));
                event = if must_wait { Event::Postponed(job) } else { Event::Granted(job) };
                continue;
            }
            let could_start = |(node, status): (&Node, &JobStatus)| {
                *status == Ready && (node.pool.is_none() || pooled < POOL.size.get())
            };
            prop_assert!(running.len() >= slots || !nodes.iter().zip(&statuses).any(could_start), "no slot idles");
            waiting.retain(|job: &JobId| statuses[job.0] == Waiting);
            if running.is_empty() && waiting.is_empty() {
                break;
            }
event = if interrupt_at == Some(step) {
                interrupted = true;
                Event::Interrupt
            } else if let Some(job) = waiting.pop_if(|_| running.is_empty() || pick.index(3) == 0) {
                if retried.contains(&job) { Event::Due(job) } else { Event::Granted(job) }
            } else if let Some(job) = running.pop_if(|job| pick.index(4) == 0 && !retried.contains(job)) {
                retried.push(job);
                waiting.push(job);
                Event::Postponed(job)
            } else {
                let job = running.swap_remove(pick.index(running.len()));
                let status = if told_to_stop.contains(&job) { Cancelled } else { graph[job.0].1 };
                failed |= status == Failed;
                Event::Ended(job, status)
            };
        }
        prop_assert!(scheduler.is_settled());
        prop_assert!(statuses.iter().all(|status| status.has_ended()));
        if !interrupted && after_failure == AfterFailure::GoOn {
            prop_assert_eq!(statuses, expected_statuses(&graph));
        }
    }
}

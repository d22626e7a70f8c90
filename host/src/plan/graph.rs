//! The jobs of a run by position, with the edges between them. It grows as jobs are generated and
//! handlers start. A need of a group becomes an edge to each of its jobs as they come.

use std::collections::{BTreeSet, HashMap};
use std::iter::successors;
use std::ops::{ControlFlow, Index};
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::ordering::Turns;
use super::{Hold, PlannedJob};
use crate::record::JobStatus;
use crate::schedule::{Admission, Growth, JobId, Node, Pool};
use crate::workflow::{Hook, IfFailed, JobName, Through, describe_cycle, find_cycles};

const DEEPEST_GENERATION: usize = 3;

pub struct Graph {
    members: Vec<Member>,
    by_name: HashMap<JobName, JobId>,
    pools: HashMap<JobName, JobId>,
    turns: Turns,
}

pub struct Member {
    pub planned: Arc<PlannedJob>,
    pub needs: Vec<Edge>,
    generator: Option<JobId>,
    /// The jobs that it has generated, and theirs.
    offspring: Vec<JobId>,
    /// The jobs that need its group, each with that need.
    waiters: Vec<(JobId, Edge)>,
}

#[derive(Clone)]
pub struct Edge {
    pub job: JobId,
    pub through: Through,
    pub if_failed: IfFailed,
}

impl Edge {
    fn to(job: JobId, if_failed: IfFailed) -> Self {
        Self {
            job,
            through: Through::Name,
            if_failed,
        }
    }
}

impl Index<JobId> for Graph {
    type Output = Member;

    fn index(&self, job: JobId) -> &Member {
        &self.members[job.0]
    }
}

impl Graph {
    pub fn trust(&mut self, job: JobId) {
        Arc::make_mut(&mut self.members[job.0].planned).trust();
    }
    pub fn new(hook: Option<Hook>) -> Self {
        Self {
            members: Vec::new(),
            by_name: HashMap::new(),
            pools: HashMap::new(),
            turns: Turns::new(hook),
        }
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.members.iter()
    }

    /// Changes nothing if it fails.
    pub fn add(&mut self, jobs: Vec<Arc<PlannedJob>>, generator: Option<JobId>) -> Result<Growth> {
        let ancestors: Vec<_> = successors(generator, |job| self[*job].generator).collect();
        ensure!(
            jobs.is_empty() || ancestors.len() <= DEEPEST_GENERATION,
            "jobs may generate jobs only {DEEPEST_GENERATION} deep"
        );
        let ids: Vec<_> = (0..jobs.len())
            .map(|position| JobId(self.members.len() + position))
            .collect();
        let names: HashMap<_, _> = jobs
            .iter()
            .map(|planned| planned.job.name.clone())
            .zip(ids.clone())
            .collect();
        if let Some(name) = names.keys().find(|name| self.by_name.contains_key(*name)) {
            bail!("there is already a job named `{name}`");
        }
        let written = |planned: &Arc<PlannedJob>| {
            let edges = planned.job.needs.iter().map(|need| Edge {
                job: names
                    .get(&need.job)
                    .copied()
                    .unwrap_or_else(|| self.by_name[&need.job]),
                through: need.through.clone(),
                if_failed: need.if_failed,
            });
            edges
                .chain(generator.map(|job| Edge::to(job, IfFailed::Skip)))
                .collect::<Vec<_>>()
        };
        let mut needs: Vec<_> = jobs.iter().map(written).collect();
        let (mut waiters, mut late) = (Vec::new(), Vec::new());
        for (id, edges) in ids.iter().zip(&mut needs) {
            for edge in edges
                .clone()
                .into_iter()
                .filter(|edge| matches!(edge.through, Through::Group(_)))
            {
                let earlier = self
                    .members
                    .get(edge.job.0)
                    .into_iter()
                    .flat_map(|member| &member.offspring);
                let members = earlier.chain(ids.iter().filter(|_| ancestors.contains(&edge.job)));
                edges.extend(members.map(|job| Edge {
                    job: *job,
                    ..edge.clone()
                }));
                waiters.push((*id, edge));
            }
        }
        for (waiter, edge) in ancestors
            .iter()
            .flat_map(|ancestor| &self[*ancestor].waiters)
        {
            late.extend(ids.iter().map(|job| {
                (
                    *waiter,
                    Edge {
                        job: *job,
                        ..edge.clone()
                    },
                )
            }));
        }
        if generator.is_some() {
            self.refuse_cycles(&jobs, &needs, &late)?;
        }
        self.by_name.extend(names);
        let rank = ancestors.last().copied();
        let nodes = jobs
            .into_iter()
            .zip(needs)
            .map(|(planned, needs)| self.push(planned, needs, generator, rank))
            .collect();
        ancestors
            .iter()
            .for_each(|ancestor| self.members[ancestor.0].offspring.extend(&ids));
        waiters
            .into_iter()
            .for_each(|(waiter, edge)| self.members[edge.job.0].waiters.push((waiter, edge)));
        let needs = late
            .iter()
            .map(|(waiter, edge)| (*waiter, (edge.job, edge.if_failed)))
            .collect();
        late.into_iter()
            .for_each(|(waiter, edge)| self.members[waiter.0].needs.push(edge));
        Ok(Growth { nodes, needs })
    }

    /// The handler goes before all other jobs, and waits for no turn.
    pub fn add_handler(&mut self, planned: Arc<PlannedJob>, failed: JobId) -> Growth {
        let node = self.push(planned, vec![Edge::to(failed, IfFailed::Run)], None, None);
        Growth {
            nodes: vec![Node {
                priority: i32::MAX,
                rank: JobId(0),
                after: Vec::new(),
                ..node
            }],
            needs: Vec::new(),
        }
    }

    fn push(
        &mut self,
        planned: Arc<PlannedJob>,
        needs: Vec<Edge>,
        generator: Option<JobId>,
        rank: Option<JobId>,
    ) -> Node {
        let (id, job) = (JobId(self.members.len()), &planned.job);
        let pool = job.cell.as_ref().and_then(|cell| {
            Some(Pool {
                size: cell.max_parallel?,
                first: *self.pools.entry(cell.of.clone()).or_insert(id),
            })
        });
        let followed = job
            .follows
            .iter()
            .filter_map(|name| self.by_name.get(name).copied())
            .filter(|earlier| *earlier < id);
        let node = Node {
            needs: needs
                .iter()
                .map(|edge| (edge.job, edge.if_failed))
                .collect(),
            after: self
                .turns
                .next(id, &planned)
                .into_iter()
                .chain(followed)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect(),
            stops_the_run: job.fails_fast,
            priority: job.priority,
            rank: rank.unwrap_or(id),
            pool,
            queues: job.concurrency.is_some() || planned.is_unapproved(),
            admission: match &planned.held {
                _ if planned.is_kept => Admission::Restore,
                Some(Hold::Dropped) => Admission::Keep(JobStatus::DriftDropped),
                Some(Hold::Skipped(_)) => Admission::Skip,
                _ if job.condition.is_some() => Admission::Ask,
                Some(Hold::Blocked(_) | Hold::Lapsed | Hold::Lacking(_)) => Admission::Block,
                None | Some(Hold::Unapproved) => Admission::Run,
            },
        };
        self.members.push(Member {
            planned,
            needs,
            generator,
            offspring: Vec::new(),
            waiters: Vec::new(),
        });
        node
    }

    fn refuse_cycles(
        &self,
        jobs: &[Arc<PlannedJob>],
        needs: &[Vec<Edge>],
        late: &[(JobId, Edge)],
    ) -> Result<()> {
        let old = self.members.iter().map(|member| &member.needs);
        let mut edges: Vec<Vec<_>> = old
            .chain(needs)
            .map(|edges| edges.iter().map(|edge| edge.job.0).collect())
            .collect();
        late.iter()
            .for_each(|(waiter, edge)| edges[waiter.0].push(edge.job.0));
        let all: Vec<_> = self
            .members
            .iter()
            .map(|member| &member.planned)
            .chain(jobs)
            .collect();
        let describe = |cycle: &[(usize, ())]| {
            ControlFlow::Break(describe_cycle(
                cycle.iter().map(|(job, ())| all[*job].job.name.to_string()),
            ))
        };
        match find_cycles(
            edges.len(),
            |job| edges[job].iter().map(|need| (*need, ())),
            describe,
        ) {
            ControlFlow::Break(cycle) => bail!(cycle),
            ControlFlow::Continue(()) => Ok(()),
        }
    }

    /// The jobs that need its group, and are not to run if that has failed.
    pub fn waiters_of(&self, generator: JobId) -> Vec<JobId> {
        let outer = successors(Some(generator), |job| self[*job].generator)
            .filter(|_| self[generator].planned.job.generates.is_some());
        let waiters = outer.flat_map(|job| &self[job].waiters);
        waiters
            .filter(|(_, edge)| edge.if_failed == IfFailed::Skip)
            .map(|(waiter, _)| *waiter)
            .collect()
    }

    /// Whether a job that has another workspace, or none, is to get what this one leaves.
    pub fn is_needed_outside_its_workspace(&self, id: JobId) -> bool {
        let PlannedJob { job, asks, .. } = &*self[id].planned;
        let is_outside = |other: &&Member| {
            other.planned.job.target.workspace != job.target.workspace
                || other.planned.asks != *asks
        };
        job.generates.is_some()
            || job.handler.is_some()
            || self
                .members()
                .filter(is_outside)
                .any(|other| other.needs.iter().any(|edge| edge.job == id))
    }
}

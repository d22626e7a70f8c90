//! The diagram of a workflow as it is written, with its child workflows written out.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::diagram::{Diagram, Edge, EdgeKind, Node, NodeKind};
use crate::plan::Choice;
use crate::policy::asks_of;
use crate::workflow::{IfFailed, Job, JobName, MANUAL, Through, Workflow};

/// The jobs of one file, among which its names are looked up.
struct Scope {
    jobs: Vec<Arc<Job>>,
    /// The handlers of a whole run, each with the words for when it runs.
    handlers: Vec<(JobName, String)>,
    caller: Option<usize>,
}

impl Scope {
    fn whole(workflow: &Workflow) -> Self {
        let of_events = workflow.events.iter().filter_map(|(event, settings)| {
            Some((settings.handler.clone()?, format!("runs if {event} fails")))
        });
        let of_all =
            (workflow.handler.clone()).map(|name| (name, "runs if a run fails".to_owned()));
        Self {
            jobs: workflow.jobs.clone(),
            handlers: of_all.into_iter().chain(of_events).collect(),
            caller: None,
        }
    }

    fn chosen(choice: Choice, caller: Option<usize>) -> Self {
        let note = match caller {
            Some(_) => "runs if its workflow fails",
            None => "runs if the run fails",
        };
        Self {
            jobs: choice.jobs,
            handlers: Vec::from_iter(choice.settings.handler.map(|name| (name, note.to_owned()))),
            caller,
        }
    }
}

#[derive(Default)]
struct Builder {
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    unvisited: VecDeque<Scope>,
}

impl Diagram {
    /// With no choice, every job of every event.
    pub fn of_workflow(title: String, workflow: &Workflow, choice: Option<Choice>) -> Self {
        let mut builder = Builder::default();
        builder.unvisited.push_back(match choice {
            Some(choice) => Scope::chosen(choice, None),
            None => Scope::whole(workflow),
        });
        while let Some(scope) = builder.unvisited.pop_front() {
            builder.add(&scope);
        }
        Self::new(title, builder.nodes, builder.edges)
    }
}

impl Builder {
    fn add(&mut self, scope: &Scope) {
        let (mut jobs, mut groups) = (HashMap::new(), HashMap::new());
        for job in &scope.jobs {
            let position = self.push(node_of(job), scope.caller);
            jobs.insert(&job.name, position);
            for child in job.children() {
                let note = format!("calls {}", child.path.as_str());
                self.nodes[position].notes.push(note);
                let choice = Choice::of_event(&child.workflow, MANUAL);
                (self.unvisited).push_back(Scope::chosen(choice, Some(position)));
            }
        }
        for job in &scope.jobs {
            if let Some(name) = &job.generates {
                let group = *groups
                    .entry(name.as_str())
                    .or_insert_with(|| self.push(group_named(name), scope.caller));
                self.link(jobs.get(&job.name), Some(&group), EdgeKind::Generates);
            }
        }
        for job in &scope.jobs {
            let own = jobs.get(&job.name);
            for need in &job.needs {
                let needed = match &need.through {
                    Through::Group(name) => groups.get(&**name),
                    Through::Name | Through::Matrix(_) => jobs.get(&need.job),
                };
                let kind = match need.if_failed {
                    IfFailed::Skip => EdgeKind::Needs,
                    IfFailed::Run => EdgeKind::EvenIfFailed,
                };
                self.link(needed, own, kind);
            }
            let handler = job.handler.as_ref().and_then(|name| jobs.get(name));
            self.link(own, handler, EdgeKind::OnFailure);
            if job.needs.is_empty() && !job.is_handler {
                self.link(scope.caller.as_ref(), own, EdgeKind::Calls);
            }
        }
        for (name, note) in &scope.handlers {
            if let Some(&handler) = jobs.get(name) {
                self.nodes[handler].notes.push(note.clone());
            }
        }
    }

    fn push(&mut self, mut node: Node, caller: Option<usize>) -> usize {
        if let Some(caller) = caller {
            node.name = format!("{}/{}", self.nodes[caller].name, node.name);
            node.events.clear();
        }
        self.nodes.push(Node { caller, ..node });
        self.nodes.len() - 1
    }

    fn link(&mut self, from: Option<&usize>, to: Option<&usize>, kind: EdgeKind) {
        let ends = from.zip(to);
        (self.edges).extend(ends.map(|(&from, &to)| Edge { from, to, kind }));
    }
}

fn node_of(job: &Job) -> Node {
    Node {
        name: job.name.as_str().to_owned(),
        kind: match job.is_handler {
            true => NodeKind::Handler,
            false => NodeKind::Job,
        },
        profile: Some(job.place.to_string()),
        asks: asks_of(job).iter().map(ToString::to_string).collect(),
        events: job.on.clone(),
        description: job.description.clone(),
        ..Node::default()
    }
}

fn group_named(name: &str) -> Node {
    Node {
        name: name.to_owned(),
        kind: NodeKind::Group,
        ..Node::default()
    }
}

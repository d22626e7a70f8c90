//! What is drawn, whatever it came from and whatever draws it. Its texts are not yet escaped.

use serde::Serialize;

use super::label;
use super::levels::levels;
use super::verdict::Verdict;
use crate::text::count;

pub struct Diagram {
    pub title: String,
    pub nodes: Vec<Node>,
    /// Sorted, with no repeats. Each leads to a higher level.
    pub edges: Vec<Edge>,
    /// The nodes of each level. Levels are for drawing: a job waits only for its own needs.
    pub levels: Vec<Vec<usize>>,
    incoming: Vec<Vec<Edge>>,
}

#[derive(Default)]
pub struct Node {
    pub name: String,
    pub kind: NodeKind,
    /// Absent for a group.
    pub profile: Option<String>,
    /// Each completes "it asks to …".
    pub asks: Vec<String>,
    pub events: Vec<String>,
    pub description: Option<String>,
    pub notes: Vec<String>,
    /// The node whose child workflow it belongs to.
    pub caller: Option<usize>,
    /// Only in a run.
    pub verdict: Option<Verdict>,
    pub level: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum NodeKind {
    #[default]
    Job,
    Handler,
    /// Stands for jobs that are known only once they are generated.
    Group,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    pub kind: EdgeKind,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum EdgeKind {
    Needs,
    EvenIfFailed,
    OnFailure,
    Generates,
    Calls,
}

crate::text::display_as_serialized!(NodeKind, EdgeKind);

impl EdgeKind {
    /// A plain need goes without saying.
    pub fn caption(self) -> Option<&'static str> {
        match self {
            Self::Needs => None,
            Self::EvenIfFailed => Some("even if failed"),
            Self::OnFailure => Some("on failure"),
            Self::Generates => Some("generates"),
            Self::Calls => Some("calls"),
        }
    }
}

impl Node {
    /// Its profile, and its kind if that is not a plain job.
    pub fn role(&self) -> String {
        let profile = label::line(self.profile.as_deref().unwrap_or_default());
        match self.kind {
            NodeKind::Job => profile,
            NodeKind::Handler if profile.is_empty() => "handler".to_owned(),
            NodeKind::Handler => format!("{profile}, handler"),
            NodeKind::Group => "generated jobs".to_owned(),
        }
    }

    /// Its notes and what it asks for, each as one safe line.
    pub fn remarks(&self) -> impl Iterator<Item = String> {
        let asks = self.asks.iter().map(|ask| format!("asks to {ask}"));
        (self.notes.iter().cloned())
            .chain(asks)
            .map(|remark| label::line(&remark))
    }

    /// The safe lines of its box, for formats that size the box themselves.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        [label::line(&self.name), self.role()]
            .into_iter()
            .chain(self.remarks())
    }
}

impl Diagram {
    pub fn new(title: String, mut nodes: Vec<Node>, mut edges: Vec<Edge>) -> Self {
        edges.sort_unstable();
        edges.dedup();
        let mut by_level = Vec::new();
        for (position, level) in levels(&nodes, &edges).into_iter().enumerate() {
            nodes[position].level = level;
            by_level.resize(by_level.len().max(level + 1), Vec::new());
            by_level[level].push(position);
        }
        // A record names its needs, and repeated names can make them look like a cycle.
        edges.retain(|edge| nodes[edge.from].level < nodes[edge.to].level);
        let mut incoming = vec![Vec::new(); nodes.len()];
        for edge in &edges {
            incoming[edge.to].push(*edge);
        }
        Self {
            title,
            nodes,
            edges,
            levels: by_level,
            incoming,
        }
    }

    pub fn edges_to(&self, node: usize) -> &[Edge] {
        &self.incoming[node]
    }

    pub fn edges_from(&self, node: usize) -> &[Edge] {
        let start = |node| self.edges.partition_point(|edge| edge.from < node);
        &self.edges[start(node)..start(node + 1)]
    }

    /// As in `5 jobs in 3 levels`.
    pub fn size(&self) -> String {
        let is_job = |node: &&Node| node.kind != NodeKind::Group;
        format!(
            "{} in {}",
            count(self.nodes.iter().filter(is_job).count(), "job"),
            count(self.levels.len(), "level")
        )
    }
}

//! Gathers the jobs and events of a translation: gives each job a name of its own, and turns nested
//! groups into a mode, or into edges.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::script::LONGEST;
use super::table::{At, Live, Table, text_node};
use crate::formats::Allowance;
use crate::formats::node::{Item, Node};
use crate::workflow::{Mode, Problems, Span};

const LONGEST_NAME: usize = 100;

pub struct Jobs<'a> {
    drafts: Vec<Draft>,
    events: Table,
    taken: HashSet<String>,
    repeats: HashMap<String, usize>,
    allowance: &'a Allowance,
    problems: &'a Problems,
    is_full: bool,
}

struct Draft {
    key: String,
    table: Table,
    needs: Vec<Node>,
    follows: Vec<Node>,
}

/// Jobs by their positions, which rise from left to right.
pub enum Order {
    Job(usize),
    Group(Mode, Vec<Order>),
}

impl Order {
    pub fn jobs(&self) -> Range<usize> {
        match self {
            Self::Job(position) => *position..position + 1,
            Self::Group(_, members) => {
                let mut ranges = members
                    .iter()
                    .map(Self::jobs)
                    .filter(|range| !range.is_empty());
                let first = ranges.next().unwrap_or_default();
                first.start..ranges.next_back().map_or(first.end, |last| last.end)
            }
        }
    }

    /// Without the groups that make no difference.
    fn simplified(self) -> Self {
        let Self::Group(mode, members) = self else {
            return self;
        };
        let mut kept = Vec::new();
        for member in members.into_iter().map(Self::simplified) {
            match member {
                Self::Group(inner, members) if inner == mode || members.is_empty() => {
                    kept.extend(members)
                }
                member => kept.push(member),
            }
        }
        if kept.len() == 1 {
            kept.remove(0)
        } else {
            Self::Group(mode, kept)
        }
    }
}

impl<'a> Jobs<'a> {
    pub fn new(allowance: &'a Allowance, problems: &'a Problems) -> Self {
        Self {
            drafts: Vec::new(),
            events: Table::at(&(0..0)),
            taken: HashSet::new(),
            repeats: HashMap::new(),
            is_full: false,
            allowance,
            problems,
        }
    }

    /// Nothing more should be built.
    pub fn is_full(&self) -> bool {
        self.is_full || self.problems.is_full()
    }

    fn make_room(&mut self, bytes: usize, span: &Span) -> bool {
        if !self.is_full
            && let Err(error) = self.allowance.take(bytes)
        {
            self.problems.error(
                span,
                error.to_string(),
                "give it fewer jobs, or smaller groups",
            );
            self.is_full = true;
        }
        !self.is_full
    }

    /// Other tools let jobs share a name. A later one is filed under another, with that as its label.
    pub fn add(&mut self, name: &str, event: &str, table: Table) -> Option<Order> {
        let line = name.trim().lines().next().unwrap_or("job");
        let name = line[..line.floor_char_boundary(LONGEST_NAME)].trim_end();
        let (qualified, mut key) = (format!("{event}:{name}"), name.to_owned());
        let repeats = self.repeats.entry(qualified.clone()).or_default();
        while !self.taken.insert(key.clone()) {
            *repeats += 1;
            key = if *repeats == 1 {
                qualified.clone()
            } else {
                format!("{qualified}:{repeats}")
            };
        }
        let mut labelled = Table::at(&table.span).with("label", (key != name).then_some(name));
        labelled.extend(table);
        self.add_as(key, labelled)
    }

    pub fn add_as(&mut self, key: String, table: Table) -> Option<Order> {
        self.make_room(table.size(), &table.span).then(|| {
            self.drafts.push(Draft {
                key,
                table,
                needs: Vec::new(),
                follows: Vec::new(),
            });
            Order::Job(self.drafts.len() - 1)
        })
    }

    /// Lets each of `later` wait for each of `earlier`. Only in a pipe does a failure stop them.
    pub fn connect(
        &mut self,
        earlier: Range<usize>,
        later: Range<usize>,
        mode: Mode,
        mention: Option<&Span>,
    ) {
        let keys: Vec<_> = self.drafts[earlier]
            .iter()
            .map(|draft| draft.key.clone())
            .collect();
        let size = keys.iter().map(|key| key.len() + size_of::<Node>()).sum();
        for position in later {
            let span = mention.unwrap_or(&self.drafts[position].table.span).clone();
            if !self.make_room(size, &span) {
                return;
            }
            let draft = &mut self.drafts[position];
            let edges = if mode == Mode::Piped {
                &mut draft.needs
            } else {
                &mut draft.follows
            };
            edges.extend(keys.iter().map(|key| text_node(key, &span)));
        }
    }

    /// Returns the event's `mode`, unless that is the default.
    pub fn arrange(&mut self, order: Order) -> Option<String> {
        match order.simplified() {
            Order::Group(mode, members)
                if members.iter().all(|member| matches!(member, Order::Job(_))) =>
            {
                (mode != Mode::Parallel && !members.is_empty()).then(|| mode.to_string())
            }
            nested => {
                self.add_edges(&nested);
                None
            }
        }
    }

    fn add_edges(&mut self, order: &Order) {
        let Order::Group(mode, members) = order else {
            return;
        };
        for pair in members.windows(2).filter(|_| *mode != Mode::Parallel) {
            self.connect(pair[0].jobs(), pair[1].jobs(), *mode, None);
        }
        members.iter().for_each(|member| self.add_edges(member));
    }

    pub fn set_event(&mut self, name: &str, settings: Table) {
        self.events.set(name, settings);
    }

    /// `top` has the workflow's other keys.
    pub fn finish(self, top: Table) -> Table {
        let mut jobs = Table::at(&top.span);
        for Draft {
            key,
            table,
            needs,
            follows,
        } in self.drafts
        {
            jobs.set(&key, table.with("needs", needs).with("follows", follows));
        }
        top.with("events", self.events).with("jobs", jobs)
    }
}

/// The value of `run`, which has come from `item`.
pub fn run_of<'a>(script: String, item: Item<'a>) -> Option<At<'a, Live>> {
    if script.len() as u64 > LONGEST.0 {
        item.error(
            format!("with its templates filled in, this is longer than {LONGEST}"),
            "move it into a file",
        );
        return None;
    }
    Some(At(&item.node.span, Live(script)))
}

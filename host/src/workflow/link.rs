//! Turns the names that jobs use for each other into edges, and reports those that lead nowhere.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::graph::report_cycles;
use super::{IfFailed, Job, JobName, Need, Problems, Span, Through};
use crate::repo_path::RepoPath;
use crate::text::nearest;

/// A need of a whole matrix is one for each of its cells, so a small file can have very many.
const MOST_NEEDS: usize = 2_000_000;

/// A job whose names for other jobs have not been looked up.
pub struct Draft {
    pub job: Job,
    pub span: Span,
    pub mentions: Vec<(Mention, Span)>,
}

pub enum Mention {
    /// A job, a matrix, or some of its cells.
    Need(String, IfFailed),
    Group(String, IfFailed),
    Artifact(RepoPath),
    Handler(JobName),
    /// In an expression, after `needs.`
    Result(String),
    /// In an expression outside `on-failure` and `after`.
    Failure,
    /// The job has `on`.
    Event,
    Follows(JobName),
    /// In an expression, after `vars.`
    Variable(String),
}

/// `outside` are jobs that the drafts may need, and `handlers` those that the workflow itself names.
pub fn link(
    mut drafts: Vec<Draft>,
    outside: &[Arc<Job>],
    handlers: &[(JobName, Span)],
    problems: &Problems,
) -> Vec<Arc<Job>> {
    mark_handlers(&mut drafts, handlers, problems);
    let mut index = Index {
        is_in_a_run: !outside.is_empty(),
        ..Index::default()
    };
    for job in outside {
        index.add(job);
    }
    for Draft { job, span, .. } in &drafts {
        if !index.add(job) {
            problems.error(
                span,
                format!("there is already a job named `{}`", job.name),
                "give each job and each cell a name of its own",
            );
        }
    }
    check_order_and_variables(&drafts, outside, problems);
    let (mut all_needs, mut total) = (Vec::new(), 0);
    for draft in drafts.iter().take_while(|_| !problems.is_full()) {
        let needs = index.needs_of(draft, problems);
        total += needs.len();
        if total > MOST_NEEDS {
            problems.error(
                &draft.span,
                format!("the jobs have more than {MOST_NEEDS} needs in all"),
                "let fewer jobs need whole matrices",
            );
            break;
        }
        check_expressions(draft, &needs, problems);
        all_needs.push(needs);
    }
    let jobs: Vec<_> = drafts
        .into_iter()
        .zip(all_needs)
        .map(|(draft, needs)| Arc::new(Job { needs, ..draft.job }))
        .collect();
    report_cycles(&jobs, problems);
    jobs
}

fn mark_handlers(drafts: &mut [Draft], of_the_workflow: &[(JobName, Span)], problems: &Problems) {
    let of_jobs = drafts
        .iter()
        .flat_map(|draft| &draft.mentions)
        .filter_map(|(mention, span)| match mention {
            Mention::Handler(name) => Some((name.clone(), span.clone())),
            _ => None,
        });
    let mut unfound: HashMap<_, _> = of_jobs.chain(of_the_workflow.iter().cloned()).collect();
    for Draft { job, mentions, .. } in drafts.iter_mut() {
        if unfound.remove(&job.name).is_none() {
            continue;
        }
        (job.is_handler, job.on, job.handler) = (true, Vec::new(), None);
        let message =
            |consequence: &str| format!("`{}` is a failure handler, so {consequence}", job.name);
        for (mention, span) in mentions {
            match mention {
                Mention::Need(..)
                | Mention::Group(..)
                | Mention::Artifact(_)
                | Mention::Follows(_) => {
                    problems.error(
                        span,
                        message("it starts at once, and can wait for no job"),
                        "remove this",
                    );
                }
                Mention::Handler(_) => problems.warning(
                    span,
                    message("its own failure starts no job"),
                    "use a list of steps",
                ),
                Mention::Event => {
                    problems.warning(span, message("no event runs it"), "remove `on`")
                }
                Mention::Result(_) | Mention::Failure | Mention::Variable(_) => {}
            }
        }
    }
    for (name, span) in unfound.iter().take(Problems::MOST) {
        let plain = drafts
            .iter()
            .filter(|draft| draft.job.cell.is_none())
            .map(|draft| draft.job.name.as_str());
        if drafts
            .iter()
            .any(|draft| draft.job.answers_to(name.as_str()))
        {
            problems.error(
                span,
                format!("the failure handler `{name}` has a matrix"),
                "name a job that has none",
            );
            continue;
        }
        let help = advice(
            name.as_str(),
            plain,
            "add that job, or write a list of steps",
        );
        problems.error(
            span,
            format!("the failure handler `{name}` is an unknown job"),
            help,
        );
    }
}

fn check_order_and_variables(drafts: &[Draft], outside: &[Arc<Job>], problems: &Problems) {
    let jobs = || {
        outside
            .iter()
            .map(|job| &**job)
            .chain(drafts.iter().map(|draft| &draft.job))
    };
    let registered: HashSet<_> = jobs().filter_map(|job| job.register.as_deref()).collect();
    let mut earlier: HashSet<_> = outside.iter().map(|job| job.name.as_str()).collect();
    for Draft { job, mentions, .. } in drafts {
        for (mention, span) in mentions.iter().take_while(|_| !problems.is_full()) {
            match mention {
                Mention::Follows(name) if !earlier.contains(name.as_str()) => {
                    let help = advice(
                        name.as_str(),
                        earlier.iter().copied(),
                        "declare it before this one",
                    );
                    problems.error(span, format!("no earlier job is named `{name}`"), help);
                }
                Mention::Variable(name)
                    if !registered.contains(name.as_str())
                        && !job.defaults.inputs.0.contains_key(name) =>
                {
                    let help = advice(
                        name,
                        registered.iter().copied(),
                        "let a job `register` it, or declare it under [inputs]",
                    );
                    problems.error(span, format!("nothing sets the variable `{name}`"), help);
                }
                _ => {}
            }
        }
        earlier.insert(job.name.as_str());
    }
}

fn advice<'a>(written: &str, known: impl Iterator<Item = &'a str>, otherwise: &str) -> String {
    nearest(written, known).map_or_else(
        || otherwise.to_owned(),
        |name| format!("did you mean `{name}`?"),
    )
}

fn check_expressions(draft: &Draft, needs: &[Need], problems: &Problems) {
    let names = || {
        needs
            .iter()
            .flat_map(|need| [need.job.as_str()].into_iter().chain(need.through.name()))
    };
    for (mention, span) in draft.mentions.iter().take_while(|_| !problems.is_full()) {
        match mention {
            Mention::Result(name) if !names().any(|needed| needed == name) => {
                let message = format!(
                    "`{name}` is not among the needs of job `{}`",
                    draft.job.written_name()
                );
                problems.error(span, message, advice(name, names(), "add it to `needs`"));
            }
            Mention::Failure if !draft.job.is_handler => {
                problems.error(
                    span,
                    "there is no `failure` here",
                    "it is known in `on-failure` and `after`, and in a job that `on-failure` names",
                );
            }
            _ => {}
        }
    }
}

type Lists<'a> = HashMap<&'a str, Vec<&'a Job>>;

#[derive(Default)]
struct Index<'a> {
    is_in_a_run: bool,
    jobs: HashMap<&'a str, &'a Job>,
    matrices: Lists<'a>,
    groups: Lists<'a>,
    producers: Lists<'a>,
}

impl<'a> Index<'a> {
    /// Returns false if the name is taken.
    fn add(&mut self, job: &'a Job) -> bool {
        if let Some(cell) = &job.cell {
            self.matrices.entry(cell.of.as_str()).or_default().push(job);
        }
        if let Some(group) = &job.generates {
            self.groups.entry(group).or_default().push(job);
        }
        for path in job.artifacts.produce.iter().filter(|_| !job.is_handler) {
            self.producers.entry(path.as_str()).or_default().push(job);
        }
        self.jobs.insert(job.name.as_str(), job).is_none()
    }

    fn named(&self, name: &str) -> Vec<&'a Job> {
        if let Some(job) = self.jobs.get(name) {
            return vec![job];
        }
        let cells = self.matrices.get(name.split('[').next().unwrap_or(name));
        cells
            .into_iter()
            .flatten()
            .copied()
            .filter(|job| job.answers_to(name))
            .collect()
    }

    fn needs_of(&self, draft: &Draft, problems: &Problems) -> Vec<Need> {
        let (own, mut needs) = (&draft.job.name, Vec::new());
        let listed = |lists: &Lists<'a>, name: &str| lists.get(name).cloned().unwrap_or_default();
        for (mention, span) in &draft.mentions {
            if problems.is_full() || needs.len() > MOST_NEEDS {
                break;
            }
            let (jobs, if_failed) = match mention {
                Mention::Need(name, if_failed) => (self.named(name), *if_failed),
                Mention::Group(name, if_failed) => (listed(&self.groups, name), *if_failed),
                Mention::Artifact(path) => {
                    let mut producers = listed(&self.producers, path.as_str());
                    producers.retain(|job| job.name != *own);
                    // A need that is written out keeps its `if-failed`.
                    let needed: HashSet<_> = needs.iter().map(|need: &Need| &need.job).collect();
                    // What generated jobs produce is known only when they are.
                    let may_come = needs
                        .iter()
                        .any(|need| matches!(need.through, Through::Group(_)));
                    if producers.is_empty() && !may_come {
                        self.report_unknown(mention, span, draft.job.written_name(), problems);
                    }
                    producers.retain(|job| !needed.contains(&job.name));
                    (producers, IfFailed::Skip)
                }
                _ => continue,
            };
            if jobs.is_empty() && !matches!(mention, Mention::Artifact(_)) {
                self.report_unknown(mention, span, draft.job.written_name(), problems);
            }
            for job in jobs {
                let through = match (mention, &job.cell) {
                    (Mention::Group(name, _), _) => Through::Group(name.as_str().into()),
                    (_, Some(cell)) => Through::Matrix(cell.of.clone()),
                    _ => Through::Name,
                };
                if job.is_handler {
                    problems.error(
                        span,
                        format!("`{}` is a failure handler, and runs only as one", job.name),
                        "remove this need",
                    );
                } else if job.name == *own && matches!(mention, Mention::Need(..)) {
                    problems.error(
                        span,
                        format!("job `{own}` needs itself"),
                        "remove this need",
                    );
                } else {
                    needs.push(Need {
                        job: job.name.clone(),
                        through,
                        if_failed,
                        span: span.clone(),
                    });
                }
            }
        }
        needs
    }

    fn report_unknown(&self, mention: &Mention, span: &Span, own: &JobName, problems: &Problems) {
        let keys = |lists: &Lists<'a>| lists.keys().copied().collect::<Vec<_>>();
        let (what, name, mut known, fix) = match mention {
            Mention::Group(name, _) => (
                "needs an unknown group",
                name.as_str(),
                keys(&self.groups),
                format!("give a job `generates = \"{name}\"`"),
            ),
            Mention::Artifact(path) => (
                "consumes an unknown artifact",
                path.as_str(),
                keys(&self.producers),
                "list it in another job's `artifacts.produce`".to_owned(),
            ),
            Mention::Need(name, _) => {
                let others = self
                    .jobs
                    .keys()
                    .chain(self.matrices.keys())
                    .copied()
                    .filter(|other| *other != own.as_str());
                let fix = match self.groups.contains_key(name.as_str()) {
                    true => format!("for the group, write {{ group = \"{name}\" }}"),
                    false if self.is_in_a_run => {
                        "a generated job can need only jobs that are in the run".to_owned()
                    }
                    false => format!("add a job named `{name}`, or remove this need"),
                };
                ("needs an unknown job", name.as_str(), others.collect(), fix)
            }
            _ => return,
        };
        known.sort_unstable();
        problems.error(
            span,
            format!("job `{own}` {what} `{name}`"),
            advice(name, known.into_iter(), &fix),
        );
    }
}

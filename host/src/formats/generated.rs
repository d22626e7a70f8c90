//! Reads the jobs that a generator has written: a JSON object from name to job table.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::node::{Entry, Item, Node, Value};
use super::pinfold::{File, lower_jobs};
use super::{Allowance, Manifests, Origin};
use crate::policy::excess;
use crate::text::list;
use crate::workflow::{Defaults, Draft, Job, Place, Problems, Severity, link};

const MOST_JOBS: usize = 1000;

/// Each of the generator's steps may have written a document. `outside` are the run's other jobs.
pub fn read_generated(
    documents: &[String],
    generator: &Job,
    outside: &[Arc<Job>],
) -> Result<Vec<Arc<Job>>> {
    read(documents, generator, |drafts, problems| {
        link(drafts, outside, &[], problems)
    })
}

/// For a worker that is to run one of them, and has no use for their needs.
pub fn reread_generated(documents: &[String], generator: &Job) -> Result<Vec<Arc<Job>>> {
    read(documents, generator, |drafts, _| {
        drafts.into_iter().map(|draft| draft.job.into()).collect()
    })
}

fn read(
    documents: &[String],
    generator: &Job,
    link: impl FnOnce(Vec<Draft>, &Problems) -> Vec<Arc<Job>>,
) -> Result<Vec<Arc<Job>>> {
    let mut entries = Vec::new();
    for document in documents {
        match serde_json::from_str::<Node>(document)
            .context("they are not valid JSON")?
            .value
        {
            Value::Table(more) => entries.extend(more),
            Value::List(items) if items.is_empty() => {}
            _ => bail!("they must be a JSON object from name to job table"),
        }
    }
    let too_many =
        || format!("there are more than {MOST_JOBS}, which is the limit for one generator");
    ensure!(entries.len() <= MOST_JOBS, too_many());
    // With no lines to point at, each job's position stands in for them.
    for (position, Entry { key_span, node, .. }) in entries.iter_mut().enumerate() {
        *key_span = position..position;
        node.place_at(key_span);
    }
    let names: Vec<_> = entries.iter().map(|entry| entry.key.clone()).collect();
    let (tree, problems) = (
        Node {
            span: 0..0,
            value: Value::Table(entries),
        },
        Problems::default(),
    );
    let file = File {
        defaults: Arc::new(defaults_under(generator)),
        refused_plugins: Vec::new(),
        origin: Origin {
            root: None,
            shelf: None,
            packages: None,
            manifests: Manifests::Checked,
            allowance: &Allowance::default(),
            callers: &[],
            caller: None,
        },
    };
    let drafts = lower_jobs(Item::root(&tree, "", &problems), &file);
    ensure!(drafts.len() <= MOST_JOBS, too_many());
    let jobs = link(drafts, &problems);
    let errors = problems
        .in_file_order()
        .into_iter()
        .filter(|problem| problem.severity == Severity::Error);
    let errors: Vec<_> = errors
        .map(|error| {
            format!(
                "in `{}`: {} ({})",
                names[error.span.start], error.message, error.help
            )
        })
        .collect();
    ensure!(errors.is_empty(), list(errors));
    for job in &jobs {
        let excess = excess(job, generator);
        ensure!(
            excess.is_empty(),
            "`{}` asks to {}, which is more than its generator has; ask for it there too",
            job.name,
            list(excess)
        );
    }
    Ok(jobs)
}

fn defaults_under(generator: &Job) -> Defaults {
    let mut defaults = Defaults::clone(&generator.defaults);
    defaults
        .target
        .namespace
        .clone_from(&generator.target.namespace);
    (defaults.target.environment).clone_from(&generator.target.environment);
    if let Place::Sandbox(isolation) = generator.place {
        defaults.isolation = defaults.isolation.min(isolation);
    }
    defaults
}

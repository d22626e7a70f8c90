//! What a job is told of the jobs that have ended before it.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use crate::plan::{Edge, Graph};
use crate::record::{JobRecord, JobStatus, Outputs};
use crate::schedule::{Cause, JobId};
use crate::workflow::Through;

fn of_job(job: &JobRecord) -> Value {
    let mut described = json!({ "status": job.status, "outputs": job.details.outputs });
    if job.details.failure_ignored {
        described["failure_ignored"] = true.into();
    }
    described
}

/// Where several jobs have the same key, the last one's value counts.
pub fn merged_outputs<'a>(jobs: impl Iterator<Item = &'a JobRecord>) -> Outputs {
    jobs.flat_map(|job| job.details.outputs.clone()).collect()
}

/// `needs`: each needed job by its name, and each matrix and group as a whole by its own.
pub fn of_needs(job: JobId, graph: &Graph, records: &[JobRecord]) -> Value {
    let name_of = |edge: &Edge| {
        graph[edge.job]
            .planned
            .job
            .declared()
            .name
            .as_str()
            .to_owned()
    };
    let mut sets = BTreeMap::<&str, Vec<&Edge>>::new();
    for edge in &graph[job].needs {
        edge.through
            .name()
            .into_iter()
            .for_each(|name| sets.entry(name).or_default().push(edge));
    }
    let is_generator = |edge: &Edge| matches!(&edge.through, Through::Group(name) if graph[edge.job].planned.job.generates.as_deref() == Some(name));
    let has_failed = |edge: &&Edge| {
        records[edge.job.0].status.is_failure()
            || (is_generator(edge) && records[edge.job.0].details.failure_ignored)
    };
    let of_set = |(name, edges): (&str, Vec<&Edge>)| {
        let all = || edges.iter().map(|edge| &records[edge.job.0]);
        let members = || edges.iter().filter(|edge| !is_generator(edge));
        let status = match () {
            () if edges.iter().any(has_failed) => JobStatus::Failed,
            () if all().all(|job| job.status == JobStatus::Skipped) => JobStatus::Skipped,
            () => JobStatus::Success,
        };
        let described = json!({
            "status": status,
            "outputs": merged_outputs(members().map(|edge| &records[edge.job.0])),
            "failure_ignored": all().any(|job| job.details.failure_ignored),
            "jobs": members().map(|edge| (name_of(edge), of_job(&records[edge.job.0]))).collect::<Map<_, _>>(),
        });
        (name.to_owned(), described)
    };
    let singly = |by_name: bool| {
        let edges = graph[job]
            .needs
            .iter()
            .filter(move |edge| matches!(edge.through, Through::Name) == by_name);
        edges.map(|edge| (name_of(edge), of_job(&records[edge.job.0])))
    };
    // A group may have its generator's name. It then means the group, unless the job is needed by name.
    singly(false)
        .chain(sets.into_iter().map(of_set))
        .chain(singly(true))
        .collect()
}

/// `vars`: the inputs, and then what the jobs that have ended have registered.
pub fn of_variables(inputs: &Value, graph: &Graph, records: &[JobRecord]) -> Value {
    let registered = graph.members().zip(records).filter_map(|(member, record)| {
        let name = member
            .planned
            .job
            .register
            .as_ref()
            .filter(|_| record.status.has_ended())?;
        Some((name.clone(), record.details.outputs.get(name)?.clone()))
    });
    inputs
        .as_object()
        .cloned()
        .into_iter()
        .flatten()
        .chain(registered)
        .collect()
}

/// `failure`, for a handler. The first of `failed` is the one that it is told most about.
pub fn of_failure(failed: &[&JobRecord]) -> Value {
    let Some(first) = failed.first() else {
        return Value::Null;
    };
    let step = first
        .details
        .steps
        .iter()
        .find(|step| step.status == JobStatus::Failed);
    json!({
        "job": first.name,
        "jobs": failed.iter().map(|job| &job.name).collect::<Vec<_>>(),
        "step": step.map(|step| &step.name),
        "reason": first.reason,
    })
}

pub fn explain(cause: Cause, records: &[JobRecord]) -> String {
    let name = |job: JobId| &records[job.0].name;
    let fate = |job: JobId| match records[job.0].status {
        JobStatus::Blocked => "is blocked",
        JobStatus::Cancelled => "was cancelled",
        JobStatus::DriftDropped => "was dropped",
        _ => "failed",
    };
    match cause {
        Cause::Admission => "it was not admitted".to_owned(),
        Cause::Need { need, origin } if need == origin => {
            format!("it needs `{}`, which {}", name(need), fate(need))
        }
        Cause::Need { need, origin } => {
            format!(
                "it needs `{}`, which did not run because `{}` {}",
                name(need),
                name(origin),
                fate(origin)
            )
        }
        Cause::FailureOf(other) => format!("the run stopped when `{}` failed", name(other)),
        Cause::Request => "it was cancelled".to_owned(),
        Cause::Interrupt => "the run was interrupted".to_owned(),
        Cause::Stuck => "it was stuck: nothing was running, yet it could not start".to_owned(),
    }
}

//! From the names on a command line to an event and its jobs.

use anyhow::{Result, bail};

use crate::text::{list, nearest};
use crate::workflow::{Hook, Job, MANUAL, Workflow, in_running_order};

pub struct Choice<'a> {
    pub event: String,
    /// The user named jobs, so the event's own conditions do not apply.
    pub is_by_name: bool,
    /// Each comes after its needs.
    pub jobs: Vec<&'a Job>,
}

impl<'a> Choice<'a> {
    pub fn of_event(workflow: &'a Workflow, event: &str) -> Self {
        let jobs = in_running_order(&workflow.jobs, |job| job.on.iter().any(|on| on == event));
        Self {
            event: event.to_owned(),
            is_by_name: false,
            jobs,
        }
    }

    /// A lone name is an event if there is one by that name, and otherwise a job.
    pub fn of_names(workflow: &'a Workflow, names: &[String]) -> Result<Self> {
        let is_job = |name: &str| workflow.jobs.iter().any(|job| job.name.as_str() == name);
        let is_event = |name: &str| {
            workflow.event_names().any(|event| event == name)
                || (!is_job(name) && (name == MANUAL || Hook::named(name).is_some()))
        };
        match names {
            [] => return Ok(Self::of_event(workflow, MANUAL)),
            [name] if is_event(name) => return Ok(Self::of_event(workflow, name)),
            _ => {}
        }
        if let Some(name) = names.iter().find(|name| !is_job(name)) {
            let jobs = workflow.jobs.iter().map(|job| job.name.as_str());
            match nearest(name, jobs.clone().chain(workflow.event_names())) {
                _ if is_event(name) => bail!(
                    "`{name}` is an event, and an event is run alone; name one event, or only jobs"
                ),
                Some(near) => bail!("there is no job or event `{name}`; did you mean `{near}`?"),
                None => bail!(
                    "there is no job or event `{name}`; the jobs are: {}",
                    list(jobs)
                ),
            }
        }
        let is_named = |job: &Job| names.iter().any(|name| name == job.name.as_str());
        Ok(Self {
            event: MANUAL.to_owned(),
            is_by_name: true,
            jobs: in_running_order(&workflow.jobs, is_named),
        })
    }
}

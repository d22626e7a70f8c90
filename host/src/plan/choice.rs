//! From the names on a command line to an event and its jobs.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use anyhow::{Result, bail};
use serde_json::{Map, Value};

use crate::text::{list, nearest};
use crate::workflow::{
    Action, Conditions, Defaults, EventSettings, Hook, Job, MANUAL, Workflow, in_running_order,
};

#[derive(Default)]
pub struct Choice {
    pub event: String,
    pub is_by_name: bool,
    /// With the workflow's own filled in.
    pub settings: EventSettings,
    pub defaults: Arc<Defaults>,
    /// Each comes after its needs, and the failure handlers last.
    pub jobs: Vec<Arc<Job>>,
    /// The secrets that any job of the workflow names.
    pub secrets: BTreeSet<String>,
    /// Another process has judged `skip` and `only`, while git was still where they were meant for.
    pub has_settled_conditions: bool,
    /// The inputs that only the workflow's other jobs read.
    pub idle_inputs: HashSet<String>,
    /// All the workflow's jobs, if one of the chosen judges them.
    pub audited: Vec<Arc<Job>>,
}

impl Choice {
    /// For jobs that no file declares.
    pub fn of_jobs(event: &str, jobs: Vec<Arc<Job>>) -> Self {
        Self {
            event: event.to_owned(),
            is_by_name: true,
            jobs,
            ..Self::default()
        }
    }

    pub fn of_event(workflow: &Workflow, event: &str) -> Self {
        Self::among(workflow, event, |job| job.on.iter().any(|on| on == event))
    }

    fn among(workflow: &Workflow, event: &str, is_wanted: impl Fn(&Job) -> bool) -> Self {
        let mut settings = workflow.events.get(event).cloned().unwrap_or_default();
        settings.mode = settings.mode.or(Some(workflow.mode));
        let mut jobs = in_running_order(&workflow.jobs, is_wanted);
        settings.handler = settings
            .handler
            .or_else(|| workflow.handler.clone())
            .filter(|_| !jobs.is_empty());
        let handlers: HashSet<_> = jobs
            .iter()
            .filter_map(|job| job.handler.clone())
            .chain(settings.handler.clone())
            .collect();
        jobs.extend(
            workflow
                .jobs
                .iter()
                .filter(|job| handlers.contains(&job.name))
                .cloned(),
        );
        let audits = jobs
            .iter()
            .flat_map(|job| job.actions())
            .any(|action| matches!(action, Action::Audit(_)));
        let inputs_of = |jobs: &[Arc<Job>]| {
            jobs.iter()
                .flat_map(|job| job.inputs.keys().cloned())
                .collect::<HashSet<_>>()
        };
        Self {
            event: event.to_owned(),
            is_by_name: false,
            has_settled_conditions: false,
            audited: if audits {
                workflow.jobs.clone()
            } else {
                Vec::new()
            },
            defaults: Arc::clone(&workflow.defaults),
            secrets: workflow
                .jobs
                .iter()
                .flat_map(|job| job.all_secrets())
                .cloned()
                .collect(),
            idle_inputs: &inputs_of(&workflow.jobs) - &inputs_of(&jobs),
            settings,
            jobs,
        }
    }

    /// A lone name is an event if there is one by that name, and otherwise a job.
    pub fn of_names(workflow: &Workflow, names: &[String]) -> Result<Self> {
        let is_job = |name: &str| workflow.jobs.iter().any(|job| job.answers_to(name));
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
            let matrices = workflow.jobs.iter().map(|job| job.written_name().as_str());
            match nearest(
                name,
                jobs.clone().chain(matrices).chain(workflow.event_names()),
            ) {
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
        Self::of_named_jobs(workflow, names)
    }

    pub fn of_named_jobs(workflow: &Workflow, names: &[String]) -> Result<Self> {
        let is_named = |job: &Job| names.iter().any(|name| job.answers_to(name));
        if let Some(handler) = workflow
            .jobs
            .iter()
            .find(|job| job.is_handler && is_named(job))
        {
            bail!(
                "`{}` is a failure handler, and runs only as one",
                handler.name
            );
        }
        let mut choice = Self::among(workflow, MANUAL, is_named);
        // The user named the jobs, so the event's own conditions do not apply.
        choice.settings = EventSettings {
            conditions: Conditions::default(),
            fail_mode: Default::default(),
            ..choice.settings
        };
        Ok(Self {
            is_by_name: true,
            ..choice
        })
    }

    pub fn go_by_labels(&mut self) {
        super::labels::apply(&mut self.jobs);
    }

    pub fn inputs(&self, given: &Map<String, Value>) -> Result<Map<String, Value>> {
        self.defaults
            .inputs
            .resolve(given, |name| !self.idle_inputs.contains(name))
    }
}

//! A plan on its way to a worker: what the submitter has decided about each job.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::{Choice, Hold, Plan, PlannedJob};
use crate::digest::Digest;
use crate::policy::{Standing, asks_of};
use crate::repo_path::RepoPath;
use crate::workflow::{Contexts, Hook, Job};

#[derive(Serialize, Deserialize)]
pub struct SentPlan {
    jobs: Vec<SentJob>,
    pinned: Vec<RepoPath>,
    is_late: bool,
}

#[derive(Serialize, Deserialize)]
struct SentJob {
    definition: Digest,
    files: Option<Vec<RepoPath>>,
    files_of_checks: BTreeMap<usize, Vec<RepoPath>>,
    is_narrow: bool,
    standing: Standing,
    held: Option<Hold>,
    fault: Option<String>,
}

impl SentPlan {
    /// `digest` tells one definition of a job from any other.
    pub fn of(plan: &Plan, digest: impl Fn(&Job) -> Digest) -> Self {
        let job = |planned: &PlannedJob| SentJob {
            definition: digest(&planned.job),
            files: planned.files.clone(),
            files_of_checks: planned.files_of_checks.clone(),
            is_narrow: planned.is_narrow,
            standing: planned.standing,
            held: planned.held.clone(),
            fault: planned.fault.clone(),
        };
        Self {
            jobs: plan.jobs.iter().map(job).collect(),
            pinned: plan.pinned.clone(),
            is_late: plan.is_late,
        }
    }

    /// `choice` is what this machine has read. A verdict on another definition counts for nothing.
    pub fn arrived(
        self,
        choice: Choice,
        contexts: Contexts,
        digest: impl Fn(&Job) -> Digest,
    ) -> Result<Plan> {
        let read = choice.jobs.iter().map(|job| digest(job));
        ensure!(
            read.eq(self.jobs.iter().map(|sent| sent.definition)),
            "the workflow reads differently here; use one version of pinfold everywhere, and keep the workflow's files in the repository"
        );
        let jobs = choice
            .jobs
            .into_iter()
            .zip(self.jobs)
            .map(|(job, sent)| PlannedJob {
                files: sent.files,
                files_of_checks: sent.files_of_checks,
                is_narrow: sent.is_narrow,
                standing: sent.standing,
                held: sent.held,
                fault: sent.fault,
                asks: asks_of(&job),
                sees_work_tree: false,
                works_in_place: false,
                is_background: false,
                is_kept: false,
                awaits_files: false,
                job,
            });
        Ok(Plan {
            jobs: jobs.collect(),
            hook: Hook::named(&choice.event),
            event: choice.event,
            settings: choice.settings,
            defaults: choice.defaults,
            withheld: choice.secrets,
            pinned: self.pinned,
            is_late: self.is_late,
            has_settled_conditions: true,
            contexts,
        })
    }
}

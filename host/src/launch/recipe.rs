//! What is stored with a run so that another process can plan it again.

use std::num::NonZeroUsize;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::config::Config;
use crate::execute::{Options, Trigger};
use crate::formats::Reading;
use crate::plan::{Choice, Focus};
use crate::policy::Budget;
use crate::policy::BudgetLimits;
use crate::repo_path;
use crate::workflow::Workflow;

/// Paths and bytes are spelled as [`repo_path::encode`] does.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Recipe {
    pub file: String,
    /// Empty if an event was run.
    pub jobs: Vec<String>,
    pub trigger: Trigger,
    pub focus: Focus,
    pub inputs: Map<String, Value>,
    pub arguments: Vec<String>,
    pub input: Option<String>,
    pub slots: Option<NonZeroUsize>,
    pub fail_fast: bool,
    pub skipped: Vec<String>,
    /// `--all-files` was given.
    pub has_chosen_files: bool,
    pub keeps_to_foreground: bool,
    pub skips_cache: bool,
    /// Present if a server has started it.
    pub cause: Option<Cause>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CauseKind {
    Manual,
    Schedule,
    Webhook,
    Push,
}

crate::text::display_as_serialized!(CauseKind);

#[derive(Clone, Serialize, Deserialize)]
pub struct Cause {
    pub kind: CauseKind,
    pub actor: String,
    /// Null where the inputs are the payload.
    pub payload: Value,
    /// For a push: the commit, and the full name of its ref.
    pub pushed: Option<(String, String)>,
    pub is_a_stranger: bool,
}

impl Recipe {
    /// With what the user's variables say, those of the file's own tool too. `skipped` are further names.
    pub fn for_file(reading: &Reading, skipped: &[String]) -> Self {
        let lists = ["SKIP"]
            .into_iter()
            .chain(reading.dialect.skip_switch())
            .filter_map(|name| std::env::var(name).ok());
        let lists: Vec<_> = lists.collect();
        let listed = lists
            .iter()
            .flat_map(|list| list.split(','))
            .map(str::trim)
            .filter(|name| !name.is_empty());
        Self {
            file: repo_path::spelled(&reading.path),
            skipped: listed.map(str::to_owned).chain(skipped.to_vec()).collect(),
            keeps_to_foreground: reading
                .dialect
                .foreground_switch()
                .and_then(std::env::var_os)
                .is_some(),
            ..Self::default()
        }
    }

    /// A named job that the file no longer has is left out, and so is dropped.
    pub fn choice(&self, workflow: &Workflow, event: &str) -> Result<Choice> {
        match self.jobs.is_empty() {
            true => Ok(Choice::of_event(workflow, event)),
            false => Choice::of_named_jobs(workflow, &self.jobs),
        }
    }

    pub fn options(&self, config: &Config) -> Options {
        let is_a_stranger_s = self.cause.as_ref().is_some_and(|cause| cause.is_a_stranger);
        Options {
            trigger: self.trigger,
            slots: self.slots,
            fail_fast: self.fail_fast,
            arguments: self.arguments.clone(),
            input: self
                .input
                .as_ref()
                .map(|input| repo_path::decode(input).into_owned().into()),
            budget: match self.trigger {
                Trigger::ByHand => None,
                Trigger::Git => Some(Budget::starting_now(config.budget)),
                // Its jobs may wait for one that waits for approval.
                Trigger::Server => Some(Budget::starting_now(BudgetLimits {
                    time: config.serve.time,
                    ..config.budget
                })),
            },
            is_a_stranger_s,
            skipped: self.skipped.clone(),
            skips_cache: self.skips_cache || is_a_stranger_s,
            ..Options::default()
        }
    }
}

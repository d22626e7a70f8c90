//! Keeps jobs that may write the same thing from running at once. They go in declared order.

use std::collections::HashMap;

use super::{Plan, PlannedJob};
use crate::schedule::JobId;
use crate::workflow::Hook;

/// For each job, the earlier ones that must end first.
pub fn turns(plan: &Plan<'_>) -> Vec<Vec<JobId>> {
    let mut last_writers = HashMap::new();
    let mut last_editor = None;
    let (mut watchers, mut stagers) = (Vec::new(), Vec::new());
    let turn = |(position, planned): (usize, &PlannedJob<'_>)| {
        let (id, mut after) = (JobId(position), Vec::new());
        if planned.held.is_some() {
            return after;
        }
        if plan.hook.is_some_and(Hook::has_file_argument) {
            after.extend(last_editor);
            last_editor = if planned.job.may_write() {
                Some(id)
            } else {
                last_editor
            };
        }
        let written = planned
            .files
            .iter()
            .flatten()
            .filter(|_| planned.job.may_write());
        after.extend(written.filter_map(|path| last_writers.insert(path.clone(), id)));
        // A job that works in place on any file would be blamed for what another stages meanwhile.
        let watches_all =
            plan.is_about_a_commit() && planned.works_in_place && planned.files.is_none();
        if planned.works_in_place && planned.job.stage_fixed {
            after.extend(&watchers);
        }
        if watches_all {
            after.extend(&stagers);
            watchers.push(id);
        }
        stagers.extend((planned.works_in_place && planned.job.stage_fixed).then_some(id));
        after.sort();
        after.dedup();
        after
    };
    plan.jobs.iter().enumerate().map(turn).collect()
}

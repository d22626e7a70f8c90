//! Keeps jobs that may write the same thing from running at once. They go in declared order.

use std::collections::HashMap;

use super::PlannedJob;
use crate::repo_path::RepoPath;
use crate::schedule::JobId;
use crate::workflow::{Action, Hook};

#[derive(Default)]
pub struct Turns {
    hook: Option<Hook>,
    last_writers: HashMap<RepoPath, JobId>,
    last_in_workspace: HashMap<String, JobId>,
    last_editor: Option<JobId>,
    watchers: Vec<JobId>,
    stagers: Vec<JobId>,
}

impl Turns {
    pub fn new(hook: Option<Hook>) -> Self {
        Self {
            hook,
            ..Self::default()
        }
    }

    /// The earlier jobs that must end before this one starts.
    pub fn next(&mut self, id: JobId, planned: &PlannedJob) -> Vec<JobId> {
        let (job, mut after) = (&planned.job, Vec::new());
        if planned.held.is_some() || planned.is_kept {
            return after;
        }
        if self.hook.is_some_and(Hook::has_file_argument) {
            after.extend(self.last_editor);
            if job.may_write() {
                self.last_editor = Some(id);
            }
        }
        // Its selection says when it runs, and nothing of what it writes.
        let is_only_triggered = job.writes_anywhere && !job.actions().any(Action::needs_files);
        let written = planned
            .files
            .iter()
            .flatten()
            .filter(|_| job.may_write() && !is_only_triggered);
        after.extend(written.filter_map(|path| self.last_writers.insert(path.clone(), id)));
        after.extend(
            job.target
                .workspace
                .clone()
                .and_then(|name| self.last_in_workspace.insert(name, id)),
        );
        // A job that works in place on any file would be blamed for what another stages meanwhile.
        let stages = planned.works_in_place && job.stage_fixed;
        if stages {
            after.extend(&self.watchers);
        }
        if self.hook.is_some_and(Hook::is_about_a_commit)
            && planned.works_in_place
            && planned.files.is_none()
        {
            after.extend(&self.stagers);
            self.watchers.push(id);
        }
        self.stagers.extend(stages.then_some(id));
        after.sort();
        after.dedup();
        after
    }
}

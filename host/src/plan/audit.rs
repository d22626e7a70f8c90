//! The built-ins that judge the workflow's own filters. They need no sandbox, and are decided with the plan.

use std::sync::Arc;

use super::selection::Selector;
use crate::text::list;
use crate::workflow::{Action, Audit, FileSource, Job, WhenEmpty};

/// What it has found, if anything.
pub fn verdict(audit: Audit, jobs: &[Arc<Job>], selector: &mut Selector<'_>) -> Option<String> {
    let is_judged = |job: &&Arc<Job>| {
        job.has_selection(false)
            && !job
                .actions()
                .any(|action| matches!(action, Action::Audit(_) | Action::Hook(_)))
    };
    let mut count = |job: &Job, change: fn(&mut Job)| {
        let mut job = job.clone();
        job.selection.source = FileSource::All;
        change(&mut job);
        selector.select(&job, job.builtin()).len()
    };
    let judged = jobs.iter().filter(is_judged);
    let (fault, names): (_, Vec<_>) = match audit {
        Audit::HooksApply => {
            // These two are meant to find no file.
            let may_be_idle = |job: &Job| {
                job.selection.when_empty == Some(WhenEmpty::Run)
                    || job.builtin().is_some_and(|builtin| builtin.id == "fail")
            };
            let idle = judged.filter(|job| !may_be_idle(job) && count(job, |_| {}) == 0);
            (
                "no file in the repository is selected by",
                idle.map(|job| format!("`{}`", job.name)).collect(),
            )
        }
        Audit::UselessExcludes => {
            let mut whole = Job::new(jobs.first()?.name.clone(), Vec::new());
            whole.selection.regexes = jobs.first()?.defaults.regexes.clone();
            let mut is_useless = |job: &Job| {
                !job.selection.regexes.excluded.is_empty()
                    && count(job, |job| job.defaults = Arc::default())
                        == count(job, |job| {
                            job.defaults = Arc::default();
                            job.selection.regexes.excluded.clear();
                        })
            };
            let of_the_file = is_useless(&whole).then(|| "the top level".to_owned());
            let of_jobs = judged
                .filter(|job| is_useless(job))
                .map(|job| format!("`{}`", job.name));
            (
                "no file is left out by the exclusion of",
                of_the_file.into_iter().chain(of_jobs).collect(),
            )
        }
    };
    (!names.is_empty()).then(|| format!("{fault} {}", list(names)))
}

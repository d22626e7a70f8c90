//! Shows what a run would do.

use serde_json::{Value, json};

use super::console::{NOTABLE, STRONG, styled};
use super::trust::{actions_of, quoted};
use crate::plan::{Hold, Plan, PlannedJob};
use crate::record::JobStatus;
use crate::text::{count, inert, list};

pub fn render(plan: &Plan) -> String {
    let mut text = format!(
        "{} for {} ({})\n",
        count(plan.jobs.len(), "job"),
        inert(&plan.event),
        plan.mode()
    );
    for planned in &plan.jobs {
        let job = &planned.job;
        text += &format!("\n{} ({})\n", styled(STRONG, &job.name), job.place);
        text.extend(
            job.description
                .iter()
                .map(|description| format!("  about: {}\n", inert(description))),
        );
        text += &quoted(&actions_of(job));
        text.extend(
            job.condition
                .iter()
                .map(|condition| format!("  if: {}\n", inert(condition.source()))),
        );
        text.extend(job.is_handler.then_some("  runs only after a failure\n"));
        text.extend(
            planned
                .is_background
                .then_some("  runs in the background\n"),
        );
        text.extend(
            (!job.tags.is_empty()).then(|| format!("  tags: {}\n", inert(&list(&job.tags)))),
        );
        text.extend(
            (!job.follows.is_empty()).then(|| format!("  follows: {}\n", list(&job.follows))),
        );
        if !job.needs.is_empty() {
            text += &format!(
                "  needs: {}\n",
                list(job.needs.iter().map(|need| &need.job))
            );
        }
        if let Some(files) = planned.files.as_ref().filter(|files| !files.is_empty()) {
            text += &format!("  files: {}\n", list(files));
        }
        text.extend(
            planned
                .job
                .selection
                .command()
                .filter(|_| planned.awaits_files)
                .map(|script| format!("  files: those that `{}` prints\n", inert(script))),
        );
        if let Some(hold) = &planned.held {
            text += &format!(
                "  {}: {}\n",
                styled(NOTABLE, status_of(planned)),
                inert(hold.reason())
            );
        }
    }
    text
}

fn status_of(planned: &PlannedJob) -> JobStatus {
    match planned.held {
        None => JobStatus::Pending,
        Some(Hold::Dropped) => JobStatus::DriftDropped,
        Some(Hold::Unapproved) => JobStatus::Waiting,
        Some(Hold::Skipped(_)) => JobStatus::Skipped,
        Some(Hold::Blocked(_) | Hold::Lapsed | Hold::Lacking(_)) => JobStatus::Blocked,
    }
}

pub fn as_json(plan: &Plan) -> Value {
    let describe = |planned: &PlannedJob| {
        json!({
            "name": planned.job.name,
            "status": status_of(planned),
            "reason": planned.held.as_ref().map(Hold::reason),
            "profile": planned.job.place.to_string(),
            "needs": planned.job.needs.iter().map(|need| &need.job).collect::<Vec<_>>(),
            "handler": planned.job.is_handler,
            "background": planned.is_background,
            "tags": planned.job.tags,
            "follows": planned.job.follows,
        "files": planned.files.as_ref().filter(|_| !planned.awaits_files),
            "asks": planned.asks.iter().map(ToString::to_string).collect::<Vec<_>>(),
        })
    };
    json!({ "event": plan.event, "mode": plan.mode(), "jobs": plan.jobs.iter().map(describe).collect::<Vec<_>>() })
}

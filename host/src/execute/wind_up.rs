//! What follows a job's end: its products are stored, and its changes are settled.

use std::sync::Arc;

use anyhow::Result;

use super::attempt::{Attempt, Stage};
use super::outcome::Outcome;
use super::{Purpose, Trigger};
use crate::policy::Standing;
use crate::record::{Denial, JobStatus};
use crate::repo_path::RepoPath;
use crate::sandbox::Halt;
use crate::text::list;
use crate::trust::advise_granting;
use crate::view::{Delivery, GitFiles, Scope, Settlement, Snapshot, Tenancy, Terms};
use crate::workflow::{Hook, OnChange};

/// Where a job works.
pub enum Site {
    View(Tenancy),
    InPlace {
        /// The work tree as it was, if a commit is at stake.
        snapshot: Option<Snapshot>,
        /// For a sandboxed job, which may not change them.
        git_files: Option<Arc<GitFiles>>,
    },
}

impl Site {
    pub fn tenancy(&self) -> Option<&Tenancy> {
        match self {
            Self::View(tenancy) => Some(tenancy),
            Self::InPlace { .. } => None,
        }
    }
}

impl Attempt<'_> {
    pub fn wind_up(&self, mut outcome: Outcome, stage: &Stage, site: Site) -> Outcome {
        outcome.details.denials = stage.denials.take();
        let has_failed = outcome.status == JobStatus::Failed;
        outcome
            .details
            .denials
            .retain(|denial| has_failed || denial.rule != Denial::OWN_LOOPBACK);
        outcome
            .details
            .denials
            .iter_mut()
            .for_each(|denial| advise_granting(denial, &self.planned.job));
        // Before anything else runs git.
        if let Site::InPlace {
            git_files: Some(files),
            ..
        } = &site
        {
            self.restore_git_files(files, &mut outcome);
        }
        let may_retry = |outcome: &Outcome| {
            outcome.status == JobStatus::Failed
                && !self.is_last
                && !matches!(outcome.halt, Some(Halt::Budget(..) | Halt::Rejected(_)))
        };
        if outcome.status == JobStatus::Success {
            match self.run.plan_generated(
                &self.planned,
                &outcome.documents,
                &self.other_jobs,
                self.frame,
            ) {
                Ok(jobs) => outcome.generated = jobs,
                Err(error) => outcome.fail(&format!("{error:#}")),
            }
        }
        if outcome.halt.is_none() && !may_retry(&outcome) {
            self.store_artifacts(stage, &mut outcome);
        }
        outcome.will_retry = may_retry(&outcome);
        let settled = self
            .settle_files(stage, site, &mut outcome)
            .and_then(|()| self.settle_message(stage, &mut outcome));
        if let Err(error) = settled {
            outcome.fail(&format!("{error:#}"));
        }
        outcome
    }

    fn restore_git_files(&self, files: &GitFiles, outcome: &mut Outcome) {
        match self.run.workspace.restore_git_files(files) {
            Ok((changed, _)) if changed.is_empty() => {}
            Ok((changed, rescue)) => {
                let root = &self.run.setting.checkout.root;
                let names = changed
                    .iter()
                    .map(|path| path.strip_prefix(root).unwrap_or(path));
                outcome.details.changes.refused.extend(
                    names.clone().filter_map(|name| {
                        RepoPath::from_bytes(name.as_os_str().as_encoded_bytes())
                    }),
                );
                let names = list(names.map(|name| name.display()));
                outcome.fail(&format!("no sandboxed job may change git's hooks or config, so {names} went back as they were; the changed files are in {}", rescue.display()));
            }
            Err(error) => outcome.fail(&format!(
                "git's hooks or config may have been changed: {error:#}"
            )),
        }
    }

    fn settle_files(&self, stage: &Stage, site: Site, outcome: &mut Outcome) -> Result<()> {
        let (workspace, terms) = (&self.run.workspace, self.terms(stage, outcome));
        let has_staged = site
            .tenancy()
            .and_then(Tenancy::git)
            .is_some_and(|git| git.has_new_objects());
        let settlement = match site {
            Site::InPlace { snapshot, .. } => {
                workspace.reread_work_tree(self.run.options.trigger.untracked())?;
                snapshot
                    .map(|snapshot| workspace.settle_in_place(snapshot, terms))
                    .transpose()?
                    .unwrap_or_default()
            }
            Site::View(tenancy) if outcome.has_filled_the_disk() => {
                return workspace.evict(tenancy, self.grant());
            }
            Site::View(tenancy) if outcome.will_retry => {
                workspace.discard(tenancy);
                return Ok(());
            }
            Site::View(tenancy)
                if outcome.halt.is_some() || self.run.options.purpose != Purpose::Jobs =>
            {
                workspace.abandon(tenancy);
                return Ok(());
            }
            Site::View(tenancy) => workspace.settle(tenancy, terms)?,
        };
        self.judge(settlement, terms, has_staged, outcome);
        if self.planned.works_in_place || self.planned.is_narrow {
            outcome.handed.splice(..0, self.from_needs.clone());
        }
        Ok(())
    }

    fn terms(&self, stage: &Stage, outcome: &Outcome) -> Terms<'_> {
        let (plan, job) = (self.run.plan, &self.planned.job);
        let is_trusted = self.planned.standing == Standing::Trusted;
        // A built-in is pinfold's own code, whatever the repository is.
        let standing = if job.builtin().is_some() {
            Standing::Trusted
        } else {
            self.planned.standing
        };
        let has_done_well = outcome.status == JobStatus::Success || self.has_only_fixed(outcome);
        let stages = job.stage_fixed
            && standing == Standing::Trusted
            && plan.hook.is_some_and(Hook::can_stage)
            && !plan.is_late
            && has_done_well;
        Terms {
            job: &self.name,
            attempt: (self.position, self.number),
            scope: match (&job.writes, &self.planned.files) {
                _ if stage.is_read_only() => Scope::Nothing,
                (Some(writes), _) => Scope::Writes(writes),
                (None, Some(files)) if !job.writes_anywhere => Scope::Selected(files),
                (None, _) => Scope::NotIgnored,
            },
            standing,
            delivery: match self.run.options.trigger {
                _ if stages => Delivery::ApplyAndStage,
                _ if plan.is_about_a_commit() => Delivery::ApplyAndShow,
                Trigger::Git | Trigger::Server if !is_trusted => Delivery::Wait,
                _ => Delivery::Apply,
            },
            stageable: (self.planned.files.as_deref())
                .or(self.run.subject.candidates.as_deref())
                .filter(|_| job.stages_only_selected),
            pinned: if is_trusted { &[] } else { &plan.pinned },
            is_sent: self.assignment.is_some(),
        }
    }

    /// A built-in exits with 1 after a fix, as its namesakes do, and gives each fix as a warning.
    fn has_only_fixed(&self, outcome: &Outcome) -> bool {
        let findings = &outcome.details.findings;
        self.planned.job.builtin().is_some()
            && outcome.exit_code == Some(1)
            && !findings.is_empty()
            && findings.iter().all(|finding| finding.level == "warning")
    }

    /// `has_staged` says that the job has given files to its view's own git.
    fn judge(
        &self,
        mut settlement: Settlement,
        terms: Terms<'_>,
        has_staged: bool,
        outcome: &mut Outcome,
    ) {
        let (job, delivery) = (&self.planned.job, terms.delivery);
        let mut unstaged = std::mem::take(&mut settlement.unstaged);
        // What was meant for the commit and has not reached it still stops it.
        if job.on_change == OnChange::Pass && job.builtin().is_none() {
            unstaged.retain(|path| {
                if job.stage_fixed {
                    terms.may_stage(path)
                } else {
                    has_staged
                }
            });
        }
        let changes = &settlement.changes;
        let is_all_staged = !changes.staged.is_empty() && changes.left.is_empty();
        if self.has_only_fixed(outcome)
            && (is_all_staged || (delivery == Delivery::ApplyAndShow && !unstaged.is_empty()))
        {
            (outcome.status, outcome.reason) = (JobStatus::Success, None);
        }
        if self.run.plan.is_about_a_commit() && !unstaged.is_empty() {
            let lacks_trust = self.planned.job.stage_fixed
                && self.planned.standing == Standing::Unknown
                && delivery != Delivery::ApplyAndStage;
            let hint = if lacks_trust {
                " (`stage-fixed` waits for `pinfold trust`)"
            } else {
                ""
            };
            outcome.fail(&format!(
                "it changed {}; look at the change, stage it and commit again{hint}",
                list(&unstaged)
            ));
        } else if job.on_change == OnChange::Fail {
            let changed = changes.applied.iter().chain(&changes.waiting);
            let tracked: Vec<_> = changed
                .filter(|path| self.run.subject.content.is_tracked(path))
                .collect();
            if !tracked.is_empty() {
                outcome.fail(&format!("it changed {}", list(tracked)));
            }
        }
        outcome.absorb(settlement);
    }

    /// A job that failed keeps its hands off the message, which the user will want to use again.
    fn settle_message(&self, stage: &Stage, outcome: &mut Outcome) -> Result<()> {
        let may_edit =
            self.run.options.purpose == Purpose::Jobs && self.planned.job.may_edit_message();
        if let Some(message) = stage
            .message
            .as_ref()
            .filter(|_| may_edit && outcome.status == JobStatus::Success)
        {
            outcome.details.diff += &message.take_back(&stage.exchange)?;
        }
        Ok(())
    }
}

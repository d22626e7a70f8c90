//! An attempt's artifacts: gathering those that it takes, and storing those that it makes.

use anyhow::{Context, Result, anyhow, ensure};

use super::attempt::{Attempt, Stage};
use super::outcome::Outcome;
use crate::policy::Standing;
use crate::record::{Artifact, JobRecord, JobStatus, RunRecord};
use crate::repo_path::RepoPath;
use crate::sandbox::Halt;
use crate::store::{History, Records, hold_artifacts};
use crate::view::{Bundle, Producer};
use crate::workflow::{Contexts, EarlierRun};

/// How far back `last` looks.
const RUNS_SEARCHED: usize = 100;

/// An artifact that a job consumes, with what its needs made under that name.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Consumed {
    pub name: RepoPath,
    pub versions: Vec<Artifact>,
    /// It was left for generated jobs to produce, and none of them does.
    pub is_unknown: bool,
}

impl Attempt<'_> {
    /// Also returns what the job's log is to say about those that are missing.
    pub fn gather_artifacts(&self, contexts: &mut Contexts) -> Result<(Bundle, Vec<String>)> {
        let (mut bundle, mut remarks) = (Bundle::new(&self.run.setting.dirs), Vec::new());
        if !self.planned.job.artifacts.is_empty() {
            self.run
                .hold_on_artifacts
                .get_or_init(|| hold_artifacts(&self.run.setting.dirs).ok());
        }
        let merge = self.planned.job.artifacts.merge.as_ref();
        for source in merge.iter().flat_map(|merge| &merge.from) {
            let run = contexts.text(&source.run)?;
            let found = self
                .artifacts_of(&run, source)
                .context("cannot look for earlier artifacts")?;
            remarks.extend(
                found
                    .is_empty()
                    .then(|| format!("there is nothing to merge from run `{run}`")),
            );
            found.iter().try_for_each(|artifact| bundle.add(artifact))?;
        }
        ensure!(
            !bundle.is_private || self.planned.standing == Standing::Trusted,
            "it merges an artifact of a job that had grants, which needs trust; run `pinfold trust`"
        );
        for Consumed {
            name,
            versions,
            is_unknown,
        } in &self.consumed
        {
            ensure!(
                !is_unknown,
                "it consumes an unknown artifact `{name}`: no job that it needs produces it"
            );
            remarks.extend(
                versions.is_empty().then(|| {
                    format!("there is no artifact {name}: no job that it needs has made it")
                }),
            );
            versions
                .iter()
                .try_for_each(|artifact| bundle.add(artifact))?;
        }
        if let Some(merge) = merge {
            bundle.merge(merge.strategy, self.disk_for_artifacts())?;
        }
        self.run
            .workspace
            .check_artifacts(&bundle, &self.run.plan.pinned)
            .context("cannot take its artifacts")?;
        Ok((bundle, remarks))
    }

    /// Only runs with the same root count, so no repository reads another's. Strangers share a root.
    fn artifacts_of(&self, run: &str, source: &EarlierRun) -> Result<Vec<Artifact>> {
        if self.run.options.is_a_stranger_s {
            return Ok(Vec::new());
        }
        let (history, root): (Box<dyn Records>, _) = match &self.run.options.away {
            Some(away) => (Box::new(away.database.clone()), away.origin.as_path()),
            None => (
                Box::new(History::open(&self.run.setting.dirs)?),
                self.run.setting.checkout.recorded_root(),
            ),
        };
        let is_wanted = |job: &JobRecord| {
            job.status == JobStatus::Success
                && source.job.as_ref().is_none_or(|name| job.is_named(name))
        };
        let artifacts = |run: RunRecord| {
            run.jobs
                .into_iter()
                .filter(is_wanted)
                .flat_map(|job| job.details.artifacts)
                .collect::<Vec<_>>()
        };
        let is_last = run == "last";
        let headers = history.recent(
            &|run| run.root == root,
            if is_last { RUNS_SEARCHED } else { usize::MAX },
        )?;
        let is_meant = |id: &str| is_last || (!run.is_empty() && id.starts_with(run));
        let meant: Vec<_> = headers
            .into_iter()
            .filter(|header| header.id != *self.run.id && is_meant(&header.id.0))
            .collect();
        ensure!(
            is_last || meant.len() < 2,
            "several runs start with `{run}`; give more of the id"
        );
        for header in meant {
            let found = artifacts(history.run(&header.id)?);
            if !found.is_empty() {
                found
                    .iter()
                    .try_for_each(|artifact| history.fetch_artifact(artifact))?;
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    /// Counts what is stored against the job's disk limit and a hook's budget.
    fn disk_for_artifacts(&self) -> impl FnMut(u64) -> Result<()> {
        let (limit, share) = (
            crate::policy::Limits::of(&self.planned.job).disk,
            self.budget().map(|budget| budget.disk.share()),
        );
        let mut total = 0_u64;
        move |bytes| {
            total = total.saturating_add(bytes);
            limit
                .filter(|limit| total > limit.0)
                .map_or(Ok(()), |limit| Err(anyhow!(Halt::Disk(limit))))?;
            share
                .as_ref()
                .map_or(Ok(()), |share| share.set(total))
                .map_err(|size| anyhow!(Halt::Budget("disk", size.to_string())))
        }
    }

    /// A job that failed need not have made them, but those that it did, such as a report, are kept.
    pub fn store_artifacts(&self, stage: &Stage, outcome: &mut Outcome) {
        let mut producer = Producer {
            directory: &stage.directory,
            works_in_place: self.planned.works_in_place,
            standing: self.planned.standing,
            has_grants: !self.planned.asks.is_empty(),
            pinned: &self.run.plan.pinned,
            secrets: self.secrets.values().collect(),
            reserve: &mut self.disk_for_artifacts(),
        };
        let has_succeeded = outcome.status == JobStatus::Success;
        for name in &self.planned.job.artifacts.produce {
            match self.run.workspace.store_artifact(name, &mut producer) {
                Ok(None) if has_succeeded => {
                    outcome.fail(&format!("it did not produce the artifact {name}"))
                }
                Ok(artifact) => outcome.details.artifacts.extend(artifact),
                Err(error) => outcome.fail(&format!("cannot store the artifact {name}: {error:#}")),
            }
        }
    }
}

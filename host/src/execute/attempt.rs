//! One attempt at one job, from preparing its files to settling its changes.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;

use super::Run;
use super::exchange::{self, Exchange};
use super::guest::GuestJob;
use super::local::LocalJob;
use super::outcome::Outcome;
use super::output::JobOutput;
use super::watchdog::{DiskWatch, Watchdog};
use crate::digest::Digest;
use crate::dirs;
use crate::plan::PlannedJob;
use crate::policy::{Capabilities, Files};
use crate::record::Moment;
use crate::repo_path::RepoPath;
use crate::sandbox::{Brake, Denials, Halt, Surroundings};
use crate::schedule::JobId;
use crate::view::{Handed, Scope, Tenancy, Tenant};
use crate::workflow::{Action, Place};

pub struct Attempt<'a> {
    pub run: &'a Run<'a>,
    pub id: JobId,
    pub planned: &'a PlannedJob<'a>,
    pub brake: Brake,
    pub from_needs: Vec<Handed>,
    /// What the job is told of its needs.
    pub needs: serde_json::Value,
}

/// What has been made ready for the job's commands.
pub struct Stage {
    pub capabilities: Capabilities,
    /// The job's view, or the root itself.
    pub directory: PathBuf,
    pub home: PathBuf,
    pub files: Vec<RepoPath>,
    pub exchange: Exchange,
    pub output: Arc<JobOutput>,
    pub denials: Arc<Denials>,
}

impl Attempt<'_> {
    pub fn run(&self) -> Outcome {
        let mut outcome = self
            .try_run()
            .unwrap_or_else(|halt| self.brake.check().err().unwrap_or(halt).into());
        outcome.finished_at = Moment::now();
        outcome
    }

    fn try_run(&self) -> Result<Outcome, Halt> {
        let (run, setting) = (self.run, self.run.setting);
        let capabilities =
            Capabilities::granted_to(self.planned.job, &setting.checkout.root, &setting.dirs)?;
        let tenant = Tenant {
            name: &self.planned.job.name,
            grant: self.grant(),
            capabilities: &capabilities,
            from_needs: &self.from_needs,
            is_cancelled: &|| self.brake.check().is_err(),
        };
        let tenancy = (capabilities.files != Files::WorkTree)
            .then(|| run.workspace.lend(&tenant))
            .transpose()?;
        let stage = self.set_stage(capabilities, tenancy.as_ref())?;
        let ended = self.perform(&stage, tenancy.as_ref());
        stage.output.finish();
        let mut outcome = Outcome::of(ended.clone());
        outcome.details.denials = stage.denials.take();
        if ended.is_ok()
            && let Err(error) = stage.exchange.collect(&mut outcome.details)
        {
            outcome.fail(&format!("{error:#}"));
        }
        if let Err(error) = self.wind_up(&ended, &stage, tenancy, &mut outcome) {
            outcome.fail(&format!("{error:#}"));
        }
        Ok(outcome)
    }

    fn grant(&self) -> Digest {
        Digest::of_parts(self.planned.asks.iter().map(|ask| format!("{ask:?}")))
    }

    fn set_stage(
        &self,
        capabilities: Capabilities,
        tenancy: Option<&Tenancy>,
    ) -> anyhow::Result<Stage> {
        let (run, root) = (self.run, &self.run.setting.checkout.root);
        // A need may have deleted some of the files that the plan selected.
        let exists = |path: &&RepoPath| match tenancy {
            Some(tenancy) => tenancy.has(path),
            None => root.join(path.to_os_string()).symlink_metadata().is_ok(),
        };
        let files: Vec<_> = self
            .planned
            .files
            .iter()
            .flatten()
            .filter(exists)
            .cloned()
            .collect();
        let input = exchange::Input {
            files: &files,
            event: &run.plan.event,
            args: &run.options.arguments,
            needs: &self.needs,
        };
        let exchange = Exchange::prepare(run.workspace.scratch()?, &input)
            .context("cannot prepare its scratch directory")?;
        let home = match capabilities.files {
            Files::ReadOnlyView => exchange.directory().join("home"),
            Files::View | Files::WorkTree => run.workspace.home(self.grant())?,
        };
        dirs::create_private(&home)?;
        let directory = tenancy.map_or_else(|| root.clone(), Tenancy::path);
        let denials = Denials::new(Surroundings {
            files: capabilities.files,
            native_tools: capabilities.native_tools,
            root: root.clone(),
            working_directory: directory.clone(),
            private_home: home.clone(),
            dirs: run.setting.dirs.clone(),
        });
        let output = JobOutput::new(self, capabilities.limits.output, &directory, &home);
        Ok(Stage {
            output: output.into(),
            denials: denials.into(),
            capabilities,
            directory,
            home,
            files,
            exchange,
        })
    }

    fn perform(&self, stage: &Stage, tenancy: Option<&Tenancy>) -> Result<i32, Halt> {
        let job = self.planned.job;
        if job.action.takes_files() && stage.files.is_empty() {
            return Ok(0);
        }
        // The clock starts only now: a first compile is not the job's doing.
        let watch = || {
            Watchdog::start(
                self,
                stage.capabilities.limits.time,
                DiskWatch::over(stage, tenancy)?,
            )
        };
        match (&job.action, job.place) {
            (Action::Shell(script), Place::Local) => watch()?.guard(
                LocalJob {
                    attempt: self,
                    stage,
                }
                .run(script),
            ),
            _ => {
                let guest = GuestJob::load(self, stage)?;
                watch()?.guard(guest.run())
            }
        }
    }

    fn wind_up(
        &self,
        ended: &Result<i32, Halt>,
        stage: &Stage,
        tenancy: Option<Tenancy>,
        outcome: &mut Outcome,
    ) -> anyhow::Result<()> {
        let (workspace, job) = (&self.run.workspace, self.planned.job);
        let Some(tenancy) = tenancy else {
            outcome.handed.clone_from(&self.from_needs);
            return workspace.reread_work_tree();
        };
        match ended {
            Ok(_) => {
                let scope = match (&job.writes, &self.planned.files) {
                    _ if stage.capabilities.files == Files::ReadOnlyView => Scope::Nothing,
                    (Some(writes), _) => Scope::Writes(writes),
                    (None, Some(files)) => Scope::Selected(files),
                    (None, None) => Scope::NotIgnored,
                };
                outcome.absorb(workspace.settle(
                    tenancy,
                    &job.name,
                    scope,
                    self.run.options.standing,
                )?);
            }
            Err(Halt::Disk(_)) => workspace.evict(tenancy, self.grant())?,
            Err(_) => workspace.abandon(tenancy),
        }
        Ok(())
    }
}

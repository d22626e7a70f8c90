//! One attempt at one job: preparing its files, and running it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use pinfold_checks::Facts;
use tokio_util::task::AbortOnDropHandle;

use super::exchange::{self, Exchange};
use super::guest::GuestJob;
use super::local::LocalJob;
use super::message::Message;
use super::outcome::Outcome;
use super::output::JobOutput;
use super::variables::{Places, spelled};
use super::watchdog::{DiskWatch, Watchdog};
use super::wind_up::Site;
use super::{Run, Streams, builtin, tools};
use crate::digest::Digest;
use crate::dirs;
use crate::plan::PlannedJob;
use crate::policy::{Budget, Capabilities, Files, Standing};
use crate::record::Moment;
use crate::repo_path::{self, RepoPath};
use crate::sandbox::{Brake, Denials, Halt, Input, Surroundings};
use crate::schedule::JobId;
use crate::view::{Dependency, Extent, Handed, Reader, Tenancy, Tenant, find_dependencies};
use crate::workflow::{Action, Hook, Place, Shell};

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
    /// The real directories of installed packages that its view links to.
    pub dependencies: Vec<PathBuf>,
    pub files: Vec<RepoPath>,
    /// `$1` and on.
    pub arguments: Vec<String>,
    pub message: Option<Message>,
    pub facts: Option<Facts>,
    pub exchange: Exchange,
    pub output: Arc<JobOutput>,
    pub denials: Arc<Denials>,
}

impl Attempt<'_> {
    pub fn run(&self) -> Outcome {
        let _deadline = self.budget().map(|budget| self.watch_deadline(budget));
        let mut outcome = self
            .try_run()
            .unwrap_or_else(|halt| self.brake.check().err().unwrap_or(halt).into());
        outcome.finished_at = Moment::now();
        outcome
    }

    /// What the job shares with the other untrusted jobs of a hook.
    pub fn budget(&self) -> Option<&Budget> {
        self.run
            .options
            .budget
            .as_ref()
            .filter(|_| self.planned.standing == Standing::Unknown)
    }

    fn watch_deadline(&self, budget: &Budget) -> AbortOnDropHandle<()> {
        let (brake, deadline, halt) = (
            self.brake.clone(),
            budget.deadline,
            Halt::Budget("time", budget.time.to_string()),
        );
        if deadline <= std::time::Instant::now() {
            brake.pull(halt.clone());
        }
        AbortOnDropHandle::new(self.run.runtime.spawn(async move {
            tokio::time::sleep_until(deadline.into()).await;
            brake.pull(halt);
        }))
    }

    fn try_run(&self) -> Result<Outcome, Halt> {
        self.brake.check()?;
        let setting = self.run.setting;
        let mut capabilities = Capabilities::granted_to(
            self.planned.job,
            self.planned.works_in_place,
            &setting.checkout.root,
            &setting.dirs,
        )?;
        let dependencies = self.dependencies(&mut capabilities)?;
        let site = self.take_site(&capabilities, dependencies.as_deref())?;
        let stage = self.set_stage(
            capabilities,
            site.tenancy(),
            dependencies.unwrap_or_default(),
        )?;
        let ended = self.perform(&stage, &site);
        stage.output.finish();
        Ok(self.wind_up(ended, &stage, site))
    }

    /// For a job that may start native tools in a view: the installed packages to link to. Those
    /// that its `writes` names are copied instead, so that its changes to them can be checked.
    fn dependencies(
        &self,
        capabilities: &mut Capabilities,
    ) -> anyhow::Result<Option<Vec<Dependency>>> {
        let job = self.planned.job;
        if self.planned.works_in_place
            || !capabilities.native_tools
            || !matches!(job.action, Action::Shell(_))
        {
            return Ok(None);
        }
        let mut found = find_dependencies(
            &self.run.workspace.content(),
            &self.run.setting.checkout.root,
        )?;
        let is_named = |dependency: &mut Dependency| {
            let mut globs = job
                .writes
                .iter()
                .flat_map(|writes| writes.written())
                .filter(|glob| !glob.starts_with('!'));
            globs.any(|glob| glob.split('/').any(|part| part == dependency.path.name()))
                || capabilities.shown.iter().any(|shown| {
                    shown.is_within(&dependency.path) || dependency.path.is_within(shown)
                })
        };
        let copied: Vec<_> = found
            .extract_if(.., is_named)
            .map(|dependency| dependency.path)
            .collect();
        capabilities.shown.extend(copied);
        Ok(Some(found))
    }

    fn take_site(
        &self,
        capabilities: &Capabilities,
        dependencies: Option<&[Dependency]>,
    ) -> anyhow::Result<Site> {
        let (workspace, job) = (&self.run.workspace, self.planned.job);
        if self.planned.works_in_place {
            let snapshot = self
                .run
                .plan
                .is_about_a_commit()
                .then(|| workspace.snapshot(self.planned.files.as_deref()));
            let git_files = if job.place == Place::Local {
                None
            } else {
                workspace.save_git_files()?
            };
            return Ok(Site::InPlace {
                snapshot: snapshot.transpose()?,
                git_files,
            });
        }
        let tenant = Tenant {
            name: &job.name,
            grant: self.grant(),
            capabilities,
            extent: if matches!(job.action, Action::Builtin(_)) {
                Extent::Narrow
            } else {
                Extent::Whole
            },
            dependencies,
            from_needs: &self.from_needs,
            is_cancelled: &|| self.brake.check().is_err(),
        };
        workspace.lend(&tenant).map(Site::View)
    }

    pub fn grant(&self) -> Digest {
        Digest::of_parts(self.planned.asks.iter().map(|ask| format!("{ask:?}")))
    }

    fn set_stage(
        &self,
        capabilities: Capabilities,
        tenancy: Option<&Tenancy>,
        dependencies: Vec<Dependency>,
    ) -> anyhow::Result<Stage> {
        let (run, job, root) = (self.run, self.planned.job, &self.run.setting.checkout.root);
        let files = self.remaining_files()?;
        let exchange = Exchange::in_scratch(run.workspace.scratch()?)?;
        let directory = tenancy.map_or_else(|| root.clone(), Tenancy::path);
        let mut arguments = self.arguments(&directory);
        let message = self.lend_message(&mut arguments, &exchange)?;
        let builtin = job.action.builtin();
        let facts = builtin
            .map(|builtin| builtin::facts_for(builtin, &files, self))
            .transpose()?;
        let input = exchange::Input {
            with: builtin
                .map(|builtin| builtin.with.clone())
                .unwrap_or_default(),
            files: &files,
            event: &run.plan.event,
            args: &arguments,
            matrix: serde_json::Map::new(),
            needs: &self.needs,
            facts: facts.as_ref(),
        };
        exchange
            .prepare(&input)
            .context("cannot prepare its scratch directory")?;
        let home = if capabilities.keeps_home {
            run.workspace.home(self.grant())?
        } else {
            exchange.scratch().join("home")
        };
        dirs::create_private(&home)?;
        let denials = Denials::new(Surroundings {
            files: capabilities.files,
            root: root.clone(),
            working_directory: directory.clone(),
            private_home: home.clone(),
            dirs: run.setting.dirs.clone(),
        });
        let output = JobOutput::new(self, capabilities.limits.output, &directory, &home).into();
        Ok(Stage {
            denials: denials.into(),
            dependencies: dependencies
                .iter()
                .map(|dependency| root.join(dependency.path.to_os_string()))
                .collect(),
            capabilities,
            directory,
            home,
            files,
            arguments,
            message,
            facts,
            exchange,
            output,
        })
    }

    /// A path in the work tree that the user gives to a script means the same place in its view.
    fn arguments(&self, directory: &Path) -> Vec<String> {
        let is_typed = self.run.options.streams == Streams::PassedThrough
            && matches!(self.planned.job.action, Action::Shell(_));
        let in_view = |argument: &String| match argument
            .strip_prefix(&spelled(&self.run.setting.checkout.root))
        {
            Some(rest) if is_typed && (rest.is_empty() || rest.starts_with('/')) => {
                spelled(directory) + rest
            }
            _ => argument.clone(),
        };
        self.run.options.arguments.iter().map(in_view).collect()
    }

    /// Each batch gets all of a hook's input.
    pub fn input(&self, stage: &Stage) -> anyhow::Result<Input> {
        Ok(match (&self.run.options.input, self.run.options.streams) {
            (_, Streams::PassedThrough) => Input::Inherited,
            (Some(bytes), _) => Input::File(stage.exchange.standard_input(bytes)?.into()),
            (None, _) => Input::Nothing,
        })
    }

    /// A need may have deleted some of the files that the plan selected.
    fn remaining_files(&self) -> anyhow::Result<Vec<RepoPath>> {
        let content = self.run.workspace.content();
        let mut reader = Reader::new(&content, &self.run.setting.checkout.root)?;
        Ok(self
            .planned
            .files
            .iter()
            .flatten()
            .filter(|path| reader.mode(path).is_some())
            .cloned()
            .collect())
    }

    /// Puts the path of a copy in place of the message file's own.
    fn lend_message(
        &self,
        arguments: &mut [String],
        exchange: &Exchange,
    ) -> anyhow::Result<Option<Message>> {
        let Some(argument) = arguments
            .first_mut()
            .filter(|_| self.run.plan.hook.is_some_and(Hook::has_file_argument))
        else {
            return Ok(None);
        };
        let message = Message::read(Path::new(OsStr::from_bytes(&repo_path::decode(argument))))?;
        message.lend(exchange)?;
        *argument = match (&self.planned.job.action, message.copy(exchange)) {
            (Action::Shell(_), copy) => spelled(&copy),
            _ => format!("{}/{}", Places::fixed().exchange, Message::NAME),
        };
        Ok(Some(message))
    }

    fn perform(&self, stage: &Stage, site: &Site) -> Result<i32, Halt> {
        let (job, tenancy) = (self.planned.job, site.tenancy());
        if job.action.needs_files() && self.planned.files.is_some() && stage.files.is_empty() {
            return Ok(0);
        }
        // The clock starts only now: a first compile is not the job's doing.
        let watch = || {
            Watchdog::start(
                self,
                stage.capabilities.limits.time,
                DiskWatch::over(self, stage, tenancy)?,
            )
        };
        match (&job.action, job.place) {
            (Action::Shell(script), Place::Local) => {
                tenancy
                    .and_then(Tenancy::git)
                    .map_or(Ok(()), |git| git.make())?;
                watch()?.guard(
                    LocalJob {
                        attempt: self,
                        stage,
                    }
                    .run(script),
                )
            }
            (Action::Shell(script), Place::Sandbox(_)) => {
                let guest = (job.shell == Shell::Builtin)
                    .then(|| GuestJob::load(self, stage))
                    .transpose()?;
                let toolbox = tools::toolbox(self, stage, site);
                let work = async {
                    match &guest {
                        Some(guest) => guest.run(Some(&toolbox)).await,
                        None => tools::run_in_bash(script, self, stage, &toolbox).await,
                    }
                };
                watch()?.guard(toolbox.oversee(
                    &self.brake,
                    self.budget().map(|budget| budget.memory.share()),
                    work,
                ))
            }
            (Action::Builtin(builtin), Place::Local) => {
                watch()?.guard(async { builtin::run_natively(builtin, self, stage) })
            }
            _ => {
                let guest = GuestJob::load(self, stage)?;
                watch()?.guard(guest.run(None))
            }
        }
    }
}

impl Stage {
    /// The working directory, the exchange, the scratch and the home.
    pub fn own_directories(&self) -> [PathBuf; 4] {
        [
            self.directory.clone(),
            self.exchange.directory(),
            self.exchange.tmp(),
            self.home.clone(),
        ]
    }

    pub fn is_read_only(&self) -> bool {
        self.capabilities.files == Files::ReadOnlyView
    }
}

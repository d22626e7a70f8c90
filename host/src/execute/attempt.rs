//! One attempt at one job: preparing its files, and running it.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use tokio_util::task::AbortOnDropHandle;

use super::Run;
use super::artifacts::Consumed;
use super::exchange::Exchange;
use super::memo::Memo;
use super::message::Message;
use super::outcome::Outcome;
use super::output::JobOutput;
use super::progress::Frame;
use super::remote::{Assignment, Hop};
use super::shortcut::Shortcut;
use super::steps::Course;
use super::wind_up::Site;
use crate::digest::Digest;
use crate::dirs;
use crate::plan::PlannedJob;
use crate::policy::{Budget, Capabilities, Files, Standing};
use crate::record::Handed;
use crate::record::{JobStatus, Moment};
use crate::repo_path::{self, RepoPath};
use crate::sandbox::{Brake, Denials, Halt, Output, Stream, Surroundings};
use crate::secrets::Secrets;
use crate::text::list;
use crate::view::{
    Bundle, Dependency, Extent, Reader, Spelling, Tenancy, Tenant, Tree, find_dependencies,
};
use crate::workflow::{Action, Contexts, Hook, Job, JobName, OnChange, Place};

/// The position of the step that waits for approval, and what the user is told; or nothing, when it goes on.
pub type Pause = Option<(usize, String)>;

/// `git.root` before a job starts. The commands of conditions start at the root.
pub const ROOT_UNTIL_KNOWN: &str = ".";

pub struct Attempt<'a> {
    pub run: &'a Run<'a>,
    pub frame: &'a Frame<'a>,
    pub planned: Arc<PlannedJob>,
    /// As the run's record has it, at this position.
    pub name: JobName,
    pub position: usize,
    pub number: u32,
    pub is_last: bool,
    pub brake: Brake,
    /// All but `env` and `steps`.
    pub contexts: Contexts,
    pub from_needs: Vec<Handed>,
    pub consumed: Vec<Consumed>,
    pub shares_workspace_files: bool,
    /// For a generator, the jobs that those it generates may name.
    pub other_jobs: Vec<Arc<Job>>,
    /// The concurrency groups that it and its callers hold.
    pub groups: Vec<Digest>,
    /// Why it cannot run.
    pub fault: Option<String>,
    pub secrets: Arc<Secrets>,
    pub pause: Box<dyn Fn(Pause) + Send + Sync>,
    /// In a leader, the way to the job.
    pub route: Vec<Hop>,
    /// Present if it is made for another machine.
    pub assignment: Option<Arc<Assignment>>,
}

/// What has been made ready for all the job's steps.
pub struct Stage {
    pub capabilities: Capabilities,
    /// The job's view, or the root itself.
    pub directory: PathBuf,
    spelling: Spelling,
    pub home: PathBuf,
    /// The real directories of installed packages that its view links to.
    pub dependencies: Vec<PathBuf>,
    pub files: Vec<RepoPath>,
    pub message: Option<Message>,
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
        if let Some(text) = self
            .planned
            .job
            .failure_text
            .as_ref()
            .filter(|_| outcome.status == JobStatus::Failed)
        {
            outcome.fail(text.trim());
        }
        outcome.hide(&self.secrets.mask);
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
        self.fault
            .clone()
            .map_or(Ok(()), |fault| Err(Halt::Fault(fault)))?;
        let setting = self.run.setting;
        let (job, withheld) = (&self.planned.job, &self.run.plan.withheld);
        let mut capabilities = Capabilities::granted_to(
            job,
            self.planned.works_in_place,
            withheld,
            &setting.checkout.root,
            &setting.dirs,
        )?;
        capabilities.keeps_home &= !self.run.options.is_a_stranger_s;
        // No step runs if a later one would lack its secret. A leader runs none that takes one.
        job.all_secrets()
            .filter(|_| self.run.lead.is_none())
            .try_for_each(|name| self.secrets.get(&job.key_of_secret(name)).map(drop))?;
        let mut contexts = self.contexts.clone();
        contexts.show_variables(&capabilities.environment);
        contexts.declare(&job.env)?;
        let doubtful = match self.shortcut(&capabilities, &contexts)? {
            Shortcut::Done(outcome) => return Ok(*outcome),
            Shortcut::Narrowed(files) => Some(files),
            Shortcut::None => None,
        };
        let (artifacts, remarks) = self.gather_artifacts(&mut contexts)?;
        let dependencies = self.dependencies(&mut capabilities)?;
        let site = self.take_site(
            &capabilities,
            dependencies.as_deref(),
            &artifacts,
            doubtful.as_deref(),
        )?;
        let stage = self.set_stage(
            capabilities,
            site.tenancy(),
            dependencies.unwrap_or_default(),
            doubtful
                .as_ref()
                .or(self.planned.files.as_ref())
                .map_or(&[], Vec::as_slice),
        )?;
        for remark in remarks {
            stage
                .output
                .write(Stream::Stderr, format!("warning: {remark}\n").as_bytes());
        }
        if job.reads_git() && !contexts.get("git").is_null() {
            contexts = self.contexts_on(&stage)?;
        }
        let memo = Memo::of(self, &stage, &site, &contexts)?;
        let outcome = match memo
            .as_ref()
            .map(|memo| memo.replay(self, &stage))
            .transpose()?
            .flatten()
        {
            Some(outcome) => outcome,
            None => {
                let outcome = Course::run(self, &stage, &site, contexts)?;
                memo.inspect(|memo| memo.keep(self, &stage, &outcome));
                outcome
            }
        };
        Ok(self.wind_up(outcome, &stage, site))
    }

    /// Only now is it known where the job's root is.
    fn contexts_on(&self, stage: &Stage) -> anyhow::Result<Contexts> {
        let mut contexts = self.contexts.clone();
        for field in ["root", "main_root"] {
            if contexts.get("git")[field] == ROOT_UNTIL_KNOWN {
                contexts.insert("git", field, repo_path::spelled(&stage.directory));
            }
        }
        // It is a part of git's config, which no untrusted job is shown.
        let repository = self.run.setting.checkout.repository.as_ref();
        if let Some(repository) = repository.filter(|_| self.planned.standing == Standing::Trusted)
        {
            contexts.insert("git", "url", repository.remote_address()?);
        }
        contexts.show_variables(&stage.capabilities.environment);
        contexts.declare(&self.planned.job.env)?;
        Ok(contexts)
    }

    /// For a job that may start native tools in a view: the installed packages to link to. Those
    /// that its `writes` names are copied instead, so that its changes to them can be checked.
    fn dependencies(
        &self,
        capabilities: &mut Capabilities,
    ) -> anyhow::Result<Option<Vec<Dependency>>> {
        let job = &self.planned.job;
        if self.planned.works_in_place
            || !capabilities.native_tools
            || !job.actions().any(Action::may_start_tools)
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
        artifacts: &Bundle,
        doubtful: Option<&[RepoPath]>,
    ) -> anyhow::Result<Site> {
        let (workspace, job) = (&self.run.workspace, &self.planned.job);
        if self.planned.works_in_place {
            if !artifacts.is_empty() {
                let replaced = workspace
                    .put_in_work_tree(artifacts, &self.name, (self.position, self.number))
                    .context("cannot take its artifacts")?;
                if !replaced.is_empty() {
                    self.run.observer.notice(&format!("the artifacts for {} have replaced your {}; `pinfold undo` brings that back", self.name, list(replaced)));
                }
            }
            let watched = self
                .planned
                .files
                .as_deref()
                .filter(|_| !job.writes_anywhere);
            let snapshot = (self.run.plan.is_about_a_commit() || job.on_change == OnChange::Fail)
                .then(|| workspace.snapshot(watched));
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
            name: &self.name,
            grant: self.grant(),
            capabilities,
            extent: match doubtful {
                Some(_) => Extent::Doubtful,
                None if self.planned.is_narrow => Extent::Narrow,
                None => Extent::Whole,
            },
            doubtful: doubtful.unwrap_or_default(),
            dependencies,
            from_needs: &self.from_needs,
            artifacts,
            products: &job.artifacts.produce,
            workspace: job
                .target
                .workspace
                .as_deref()
                .filter(|_| !job.has_no_files()),
            shares_workspace_files: self.shares_workspace_files,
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
        files: &[RepoPath],
    ) -> anyhow::Result<Stage> {
        let (run, root) = (self.run, &self.run.setting.checkout.root);
        let exchange = Exchange::in_scratch(run.workspace.scratch()?)
            .context("cannot prepare its scratch directory")?;
        let directory = tenancy.map_or_else(|| root.clone(), Tenancy::path);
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
        let message = self.lend_message(&exchange)?;
        if let Some((git, message)) = tenancy.and_then(Tenancy::git).zip(message.as_ref()) {
            git.show_message(&message.original);
            // The shell's own tools would not cause it to be made.
            if self
                .planned
                .job
                .actions()
                .any(|action| action.is_script() && action.to_string().contains(Message::NAME))
            {
                git.make()?;
            }
        }
        Ok(Stage {
            denials: denials.into(),
            dependencies: dependencies
                .iter()
                .map(|dependency| root.join(dependency.path.to_os_string()))
                .collect(),
            capabilities,
            directory,
            home,
            files: self.still_shown(files)?,
            spelling: if tenancy.is_some() {
                Spelling::Encoded
            } else {
                Spelling::Real
            },
            message,
            exchange,
            output,
        })
    }

    /// A need may have deleted some of the files that the plan selected.
    pub fn still_shown(&self, files: &[RepoPath]) -> anyhow::Result<Vec<RepoPath>> {
        let content = self.run.workspace.content();
        let mut reader = Reader::new(&content, &self.run.setting.checkout.root)?;
        Ok(files
            .iter()
            .filter(|path| reader.mode(path).is_some())
            .cloned()
            .collect())
    }

    fn lend_message(&self, exchange: &Exchange) -> anyhow::Result<Option<Message>> {
        let file = self.run.options.arguments.first();
        let Some(file) = file.filter(|_| self.run.plan.hook.is_some_and(Hook::has_file_argument))
        else {
            return Ok(None);
        };
        let message = Message::read(&repo_path::real_path(file))?;
        message.lend(exchange)?;
        Ok(Some(message))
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

    pub fn tree(&self) -> std::io::Result<Tree> {
        Tree::open(&self.directory, self.spelling)
    }

    pub fn is_read_only(&self) -> bool {
        self.capabilities.files == Files::ReadOnlyView
    }
}

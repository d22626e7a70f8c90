//! Maps a job's capabilities onto what a WebAssembly guest is given: preopens, variables, arguments.

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::attempt::{Attempt, Stage};
use super::grants::{Grants, copy_into_home};
use super::invocation::{as_argument, batches, run_batches};
use super::variables::{Places, variables};
use crate::dirs;
use crate::repo_path::RepoPath;
use crate::sandbox::{self, Access, Guest, Halt, Input, Launch, Mount, Program, Toolbox};
use crate::units::TimeSpan;
use crate::workflow::Action;

/// A short `timeout` is meant for the job's work, and leaves this much for its first compile.
const LEAST_COMPILE_TIME: TimeSpan = TimeSpan(Duration::from_secs(10));

pub struct GuestJob<'a> {
    attempt: &'a Attempt<'a>,
    stage: &'a Stage,
    guest: Guest,
    mounts: Vec<Mount>,
    environment: Vec<(String, String)>,
    _grants: Grants,
}

impl<'a> GuestJob<'a> {
    pub fn load(attempt: &'a Attempt<'a>, stage: &'a Stage) -> Result<Self> {
        let guest = load_guest(attempt, stage)?;
        let places = match attempt.planned.job.action {
            Action::Shell(_) => Places::as_on_the_host(stage),
            _ => Places::fixed(),
        };
        let own = stage.own_directories().into_iter().zip([
            &places.directory,
            &places.exchange,
            &places.tmp,
            &places.home,
        ]);
        let mut mounts: Vec<_> = own
            .map(|(host, guest)| Mount::at(guest, &host, Access::Write))
            .collect();
        if stage.is_read_only() {
            mounts[0].access = Access::Read;
        }
        let grants = Grants::mount(attempt, stage, &places.home)?;
        copy_into_home(stage, attempt.run.setting.dirs.home.as_deref())?;
        mounts.extend(grants.mounts.iter().cloned());
        Ok(Self {
            environment: variables(attempt, stage, &places),
            _grants: grants,
            attempt,
            stage,
            guest,
            mounts,
        })
    }

    /// Only the shell has a `toolbox`.
    pub async fn run(&self, toolbox: Option<&Arc<Toolbox>>) -> Result<i32, Halt> {
        let Stage {
            files,
            capabilities,
            output,
            denials,
            ..
        } = self.stage;
        let batches = match &self.attempt.planned.job.action {
            Action::Shell(script) => batches(files, script.takes_files()),
            _ => vec![files.as_slice()],
        };
        let run_one = async |batch: &[RepoPath]| {
            let launch = Launch {
                arguments: self.arguments(batch),
                environment: &self.environment,
                mounts: &self.mounts,
                toolbox,
                network: &capabilities.network,
                limits: capabilities.limits,
                budget: self.attempt.budget(),
                input: match self.attempt.input(self.stage)? {
                    // The shell's tools read their input before they look at their arguments, so
                    // on a terminal `sort FILE` would wait for the user.
                    Input::Inherited if toolbox.is_some() && std::io::stdin().is_terminal() => {
                        Input::Nothing
                    }
                    input => input,
                },
                output: output.clone(),
                denials: denials.clone(),
                brake: &self.attempt.brake,
            };
            sandbox::run(&self.guest, launch).await
        };
        run_batches(batches, run_one).await
    }

    fn arguments(&self, files: &[RepoPath]) -> Vec<String> {
        let (job, given) = (self.attempt.planned.job, &self.stage.arguments);
        let files = files.iter().map(|path| as_argument(path).into_owned());
        match &job.action {
            Action::Shell(script) => {
                let fixed = [job.name.as_str().to_owned(), script.text(given.len())];
                fixed
                    .into_iter()
                    .chain(given.clone())
                    .chain(files)
                    .collect()
            }
            Action::Wasm { path, args } => {
                let expanded = args.iter().flat_map(|argument| match argument.as_str() {
                    "{files}" => files.clone().collect(),
                    "{args}" => given.clone(),
                    _ => vec![argument.clone()],
                });
                [path.name().to_owned()]
                    .into_iter()
                    .chain(expanded)
                    .collect()
            }
            Action::Builtin(builtin) => vec!["checks".to_owned(), builtin.id.to_owned()],
            Action::UserModule(path) => {
                let name = path
                    .file_name()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into_owned();
                [name].into_iter().chain(given.clone()).collect()
            }
        }
    }
}

fn load_guest(attempt: &Attempt<'_>, stage: &Stage) -> Result<Guest> {
    let (run, job) = (attempt.run, attempt.planned.job);
    let announce = |activity: &str| run.observer.job_preparing(&job.name, activity);
    let (name, file) = match &job.action {
        Action::Shell(_) => {
            return run
                .engine()?
                .load(&Program::Shell, &attempt.brake, &announce);
        }
        Action::Builtin(_) => {
            return run
                .engine()?
                .load(&Program::Checks, &attempt.brake, &announce);
        }
        Action::Wasm { path, .. } => (
            path.to_string(),
            open_module(path, &stage.directory, &run.setting.checkout.root),
        ),
        Action::UserModule(path) => (path.display().to_string(), dirs::open_regular(path)),
    };
    let mut limits = run.setting.config.compile;
    limits.timeout = stage
        .capabilities
        .limits
        .time
        .map_or(limits.timeout, |own| {
            own.max(LEAST_COMPILE_TIME).min(limits.timeout)
        });
    let file = file.with_context(|| format!("cannot read the module {name}"))?;
    ensure!(
        file.metadata()?.len() <= limits.size.0,
        "{name} is above the size limit of {} for modules; compile.size in config.toml sets it",
        limits.size
    );
    let mut bytes = Vec::new();
    file.take(limits.size.0).read_to_end(&mut bytes)?;
    run.engine()?.load(
        &Program::Foreign {
            name: &name,
            bytes: &bytes,
            limits,
        },
        &attempt.brake,
        &announce,
    )
}

/// From the view, or else from the work tree: a built module is usually ignored by git.
fn open_module(path: &RepoPath, view: &Path, root: &Path) -> std::io::Result<File> {
    dirs::open_regular_below(view, path.as_str().as_ref())
        .or_else(|_| dirs::open_regular_below(root, path.to_os_string().as_ref()))
}

//! Maps a job's capabilities onto what a WebAssembly guest is given: preopens, variables, arguments.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{IsTerminal, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::Streams;
use super::attempt::{Attempt, Stage};
use super::exchange::Exchange;
use super::invocation::{as_argument, batches, run_batches};
use crate::dirs;
use crate::policy::Files;
use crate::repo_path::RepoPath;
use crate::sandbox::{self, Access, Guest, Halt, Input, Launch, Mount, Program};
use crate::units::TimeSpan;
use crate::view::Scratch;
use crate::workflow::{Action, Place};

/// Where a module or a component finds its scratch directory.
pub const SCRATCH: &str = "/.pinfold";

/// A short `timeout` is meant for the job's work, and leaves this much for its first compile.
const LEAST_COMPILE_TIME: TimeSpan = TimeSpan(Duration::from_secs(10));

pub struct GuestJob<'a> {
    attempt: &'a Attempt<'a>,
    stage: &'a Stage,
    guest: Guest,
    mounts: Vec<Mount>,
    environment: Vec<(String, String)>,
    /// Holds copies of single files that were granted, since a preopen is a whole directory.
    copies: Vec<Scratch>,
}

impl<'a> GuestJob<'a> {
    pub fn load(attempt: &'a Attempt<'a>, stage: &'a Stage) -> Result<Self> {
        let guest = load_guest(attempt, stage)?;
        let mut job = Self {
            attempt,
            stage,
            guest,
            mounts: Vec::new(),
            environment: Vec::new(),
            copies: Vec::new(),
        };
        job.mount_own_directories();
        job.mount_grants()?;
        job.set_environment();
        Ok(job)
    }

    fn is_shell(&self) -> bool {
        matches!(self.attempt.planned.job.action, Action::Shell(_))
    }

    /// wasi-libc always starts at `/`. The shell can start anywhere, so its paths are the host's.
    fn mount_own_directories(&mut self) {
        let Stage {
            directory,
            exchange,
            home,
            capabilities,
            ..
        } = self.stage;
        let access = if capabilities.files == Files::ReadOnlyView {
            Access::Read
        } else {
            Access::Write
        };
        let own = [
            ("/", directory.as_path(), access),
            (SCRATCH, exchange.directory(), Access::Write),
            ("/.pinfold-home", home, Access::Write),
        ];
        let is_shell = self.is_shell();
        self.mounts
            .extend(own.map(|(guest, host, access)| match is_shell {
                true => Mount::in_place(host, access),
                false => Mount::at(guest, host, access),
            }));
    }

    fn mount_grants(&mut self) -> Result<()> {
        let capabilities = &self.stage.capabilities;
        let mut granted = Vec::new();
        for path in &capabilities.writable {
            ensure!(
                !path.is_file(),
                "allow.write takes directories, and {} is a file",
                path.display()
            );
            fs::create_dir_all(path)
                .with_context(|| format!("cannot create {}", path.display()))?;
            granted.push(Mount::in_place(path, Access::Write));
        }
        let is_covered = |path: &Path, granted: &[Mount]| {
            granted.iter().any(|mount| path.starts_with(&mount.host))
        };
        let (directories, files): (Vec<_>, Vec<_>) =
            capabilities.readable.iter().partition(|path| path.is_dir());
        for path in directories {
            if !is_covered(path, &granted) {
                granted.push(Mount::in_place(path, Access::Read));
            }
        }
        let mut by_directory = BTreeMap::<_, Vec<_>>::new();
        for path in files
            .into_iter()
            .filter(|path| path.is_file() && !is_covered(path, &granted))
        {
            by_directory
                .entry(path.parent().unwrap_or(path))
                .or_default()
                .push(path);
        }
        for (directory, files) in by_directory {
            let copies = self.attempt.run.workspace.scratch()?;
            for file in files {
                let copy = copies.0.join(file.file_name().unwrap_or_default());
                fs::copy(file, copy).with_context(|| format!("cannot read {}", file.display()))?;
            }
            granted.push(Mount {
                host: copies.0.clone(),
                ..Mount::in_place(directory, Access::Read)
            });
            self.copies.push(copies);
        }
        // The job's `~` is its private home, where it will look for what `~/…` granted.
        let real_home = self.attempt.run.setting.dirs.home.as_deref();
        let aliases: Vec<_> = (granted.iter())
            .filter_map(|mount| {
                let rest = Path::new(&mount.guest).strip_prefix(real_home?).ok()?;
                Some(Mount {
                    guest: format!("{}/{}", self.mounts[2].guest, rest.display())
                        .trim_end_matches('/')
                        .to_owned(),
                    ..mount.clone()
                })
            })
            .collect();
        self.mounts.extend(granted.into_iter().chain(aliases));
        Ok(())
    }

    fn set_environment(&mut self) {
        let job = self.attempt.planned.job;
        let [directory, exchange, home] = [0, 1, 2].map(|own| self.mounts[own].guest.clone());
        let mut variables = BTreeMap::from([("HOME".to_owned(), home)]);
        variables.extend(
            self.is_shell()
                .then(|| ("PATH".to_owned(), "/usr/bin:/bin".to_owned())),
        );
        let is_passed = |(name, _): &&(String, String)| name != "HOME" || job.place == Place::Local;
        variables.extend(
            self.stage
                .capabilities
                .environment
                .iter()
                .filter(is_passed)
                .cloned(),
        );
        variables.extend(job.env.clone());
        variables.extend(
            Exchange::VARIABLES.map(|(name, file)| (name.to_owned(), format!("{exchange}/{file}"))),
        );
        variables.insert("PWD".to_owned(), directory);
        self.environment = variables.into_iter().collect();
    }

    pub async fn run(&self) -> Result<i32, Halt> {
        let Stage {
            files,
            capabilities,
            output,
            denials,
            ..
        } = self.stage;
        let action = &self.attempt.planned.job.action;
        let batches = if self.is_shell() {
            batches(files, action.takes_files())
        } else {
            vec![files.as_slice()]
        };
        let has_grants = !(capabilities.readable.is_empty() && capabilities.writable.is_empty());
        let run_one = async |batch: &[RepoPath]| {
            let launch = Launch {
                arguments: self.arguments(batch),
                environment: &self.environment,
                mounts: &self.mounts,
                has_private_mounts_only: capabilities.files != Files::WorkTree && !has_grants,
                network: &capabilities.network,
                limits: capabilities.limits,
                budget: self.attempt.budget(),
                input: self.input(),
                output: output.clone(),
                denials: denials.clone(),
                brake: &self.attempt.brake,
            };
            sandbox::run(&self.guest, launch).await
        };
        run_batches(batches, run_one).await
    }

    /// The shell's tools read their input before they look at their arguments, so on a terminal
    /// `cat FILE` would wait for the user.
    fn input(&self) -> Input {
        match self.attempt.run.options.streams {
            Streams::PassedThrough if !(self.is_shell() && std::io::stdin().is_terminal()) => {
                Input::Inherited
            }
            _ => self
                .attempt
                .run
                .options
                .input
                .clone()
                .map_or(Input::Nothing, Input::Bytes),
        }
    }

    fn arguments(&self, files: &[RepoPath]) -> Vec<String> {
        let (job, given) = (self.attempt.planned.job, &self.stage.arguments);
        let files = files.iter().map(|path| as_argument(path).into_owned());
        match &job.action {
            Action::Shell(script) => {
                let fixed = [
                    job.name.as_str().to_owned(),
                    "stdin".to_owned(),
                    script.text(given.len()),
                ];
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

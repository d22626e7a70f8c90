//! Maps a job's capabilities onto what a WebAssembly guest is given: preopens, variables, arguments.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};

use super::attempt::Stage;
use super::grants::{Grants, copy_into_home};
use super::invocation::{as_argument, batches, run_batches};
use super::task::Task;
use super::tools;
use super::variables::{Places, variables};
use crate::digest::Digest;
use crate::dirs;
use crate::plugin::{Cache, Manifest, Module, Plugin, Source, check_digest};
use crate::repo_path::RepoPath;
use crate::sandbox::{self, Access, Guest, Halt, Input, Launch, Mount, Own, Program, Toolbox};
use crate::units::TimeSpan;
use crate::workflow::FETCH_ADVICE;
use crate::workflow::{Action, PluginCall};

/// A short `timeout` is meant for the job's work, and leaves this much for its first compile.
const LEAST_COMPILE_TIME: TimeSpan = TimeSpan(Duration::from_secs(10));

pub struct GuestJob<'a> {
    task: &'a Task<'a>,
    guest: Guest,
    mounts: Vec<Mount>,
    environment: Vec<(String, String)>,
    _grants: Grants,
}

impl<'a> GuestJob<'a> {
    pub fn load(task: &'a Task<'a>) -> Result<Self> {
        let (Task { attempt, stage, .. }, is_script) = (task, task.step.action.is_script());
        let guest = load_guest(task)?;
        let places = if is_script {
            Places::as_on_the_host(task)
        } else {
            Places::fixed()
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
        // Any other guest starts at `/`, so that is where its working directory must be.
        if !is_script {
            mounts[0].host = task.directory();
        }
        if stage.is_read_only() {
            mounts[0].access = Access::Read;
        }
        let grants = Grants::mount(attempt, stage, &places.home)?;
        copy_into_home(stage, attempt.run.setting.dirs.home.as_deref())?;
        mounts.extend(grants.mounts.iter().cloned());
        Ok(Self {
            environment: variables(task, &places),
            _grants: grants,
            task,
            guest,
            mounts,
        })
    }

    /// A built-in has no `toolbox`.
    pub async fn run(&self, toolbox: Option<&Arc<Toolbox>>) -> Result<i32, Halt> {
        let Task {
            attempt,
            stage,
            step,
            files,
            brake,
            ..
        } = self.task;
        let Stage {
            capabilities,
            output,
            denials,
            ..
        } = stage;
        let batches = match &step.action {
            Action::Shell(script) => batches(files, script.takes_files()),
            _ => vec![files.as_slice()],
        };
        let workbench = toolbox.map(|toolbox| Arc::new(tools::workbench(self.task, toolbox)));
        let run_one = async |batch: &[RepoPath]| {
            let launch = Launch {
                arguments: self.arguments(batch),
                environment: &self.environment,
                mounts: &self.mounts,
                workbench: workbench.clone(),
                network: &capabilities.network,
                limits: capabilities.limits,
                budget: attempt.budget(),
                input: match self.task.input()? {
                    // The shell's tools read their input before they look at their arguments, so
                    // on a terminal `sort FILE` would wait for the user.
                    Input::Inherited if step.action.is_script() && io::stdin().is_terminal() => {
                        Input::Nothing
                    }
                    input => input,
                },
                output: output.clone(),
                denials: denials.clone(),
                brake,
            };
            sandbox::run(&self.guest, launch).await
        };
        run_batches(batches, run_one).await
    }

    fn arguments(&self, files: &[RepoPath]) -> Vec<String> {
        let Task {
            step,
            arguments: given,
            values,
            ..
        } = self.task;
        match &step.action {
            Action::Shell(script) => {
                let mut words = self.task.script_words(script, files);
                words.swap(0, 1);
                words
            }
            Action::Wasm { path, args } => {
                let expanded = args
                    .iter()
                    .zip(values)
                    .flat_map(|(argument, value)| match argument.source() {
                        "{files}" => files
                            .iter()
                            .map(|path| as_argument(path).into_owned())
                            .collect(),
                        "{args}" => given.clone(),
                        _ => vec![value.clone()],
                    });
                [path.name().to_owned()]
                    .into_iter()
                    .chain(expanded)
                    .collect()
            }
            Action::Plugin(PluginCall {
                plugin, handler, ..
            }) => {
                let name = plugin.path().map_or(plugin.name.as_str(), RepoPath::name);
                vec![name.to_owned(), handler.clone()]
            }
            Action::Builtin(builtin) => vec!["checks".to_owned(), builtin.id.to_owned()],
            Action::Child(_)
            | Action::Approval(_)
            | Action::Gate(_)
            | Action::Audit(_)
            | Action::Hook(_) => Vec::new(),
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

fn load_guest(task: &Task<'_>) -> Result<Guest> {
    let (run, stage) = (task.attempt.run, task.stage);
    let announce = |activity: &str| run.observer.job_preparing(&task.attempt.name, activity);
    let (name, file) = match &task.step.action {
        Action::Shell(_) => {
            return run
                .engine()?
                .load(&Program::Own(Own::Shell), &task.brake, &announce);
        }
        Action::Builtin(_) => {
            return run
                .engine()?
                .load(&Program::Own(Own::Checks), &task.brake, &announce);
        }
        Action::Wasm { path, .. } => (path.to_string(), open_module(path, task)),
        Action::Plugin(call) => (
            call.plugin.source.to_string(),
            open_plugin(&call.plugin, task),
        ),
        Action::UserModule(path) => (path.display().to_string(), dirs::open_regular(path)),
        other => bail!("{other} is no module"),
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
    let bytes =
        Module::bytes_of(file, limits.size).with_context(|| format!("cannot use {name}"))?;
    if let Action::Plugin(call) = &task.step.action {
        check_call(call, &bytes, &task.with)
            .with_context(|| format!("cannot call the plugin `{}`", call.plugin.name))?;
    }
    run.engine()?.load(
        &Program::Foreign {
            name: &name,
            bytes: &bytes,
            limits,
        },
        &task.brake,
        &announce,
    )
}

/// These very bytes are judged, since an earlier job may have built them after the workflow was read.
fn check_call(call: &PluginCall, module: &[u8], with: &serde_json::Value) -> Result<()> {
    if let Some(pin) = call.plugin.pin {
        check_digest("its copy in the cache", pin, Digest::of(module))
            .map_err(|error| anyhow!("{error}; {FETCH_ADVICE}"))?;
    }
    Manifest::of(Cursor::new(module))?
        .map_or(Ok(()), |manifest| manifest.check_call(&call.handler, with))
}

fn open_plugin(plugin: &Plugin, task: &Task<'_>) -> io::Result<File> {
    let cache = Cache::of(&task.attempt.run.setting.dirs);
    match &plugin.source {
        Source::Path(path) => open_module(path, task),
        Source::File(path) => dirs::open_regular(path),
        Source::Url(..) | Source::Oci(..) => plugin
            .pin
            .filter(|_| !plugin.is_unfetched())
            .and_then(|pin| cache.open(pin).ok())
            .ok_or_else(|| io::Error::other(format!("it is not fetched; {FETCH_ADVICE}"))),
    }
}

/// From the view, or else from the work tree: a built module is usually ignored by git.
fn open_module(path: &RepoPath, task: &Task<'_>) -> io::Result<File> {
    let root = &task.attempt.run.setting.checkout.root;
    dirs::open_regular_below(&task.stage.directory, path.as_str().as_ref())
        .or_else(|_| dirs::open_regular_below(root, path.to_os_string().as_ref()))
}

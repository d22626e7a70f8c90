//! Maps a job's capabilities onto the confinement of its native tools, and runs `shell = "bash"`.

use std::sync::Arc;

use super::attempt::{Attempt, Stage};
use super::invocation::{batches, run_batches};
use super::task::Task;
use super::variables::{Places, variables};
use super::wind_up::Site;
use crate::git::{Repository, program_outside_repository};
use crate::repo_path::{RepoPath, spelled};
use crate::sandbox::Relays;
use crate::sandbox::native::{Confinement, Limits};
use crate::sandbox::{Halt, Output, Request, Stream, ToolInput, Toolbox, Workbench};
use crate::units::ByteSize;
use crate::view::Tenancy;
use crate::workflow::{Place, Script};

pub fn toolbox(attempt: &Attempt<'_>, stage: &Stage, site: &Site) -> Arc<Toolbox> {
    let git = site.tenancy().and_then(Tenancy::git);
    let is_local = attempt.planned.job.place == Place::Local;
    let confinement =
        (stage.capabilities.native_tools && !is_local).then(|| confinement(attempt, stage, site));
    let prepare = move || git.as_ref().map_or(Ok(()), |git| git.make());
    let toolbox = Toolbox::new(
        confinement,
        (attempt.planned.standing, attempt.planned.works_in_place),
        stage.denials.clone(),
        prepare,
    );
    Arc::new(if is_local {
        toolbox.unconfined()
    } else {
        toolbox
    })
}

pub fn workbench(task: &Task<'_>, toolbox: &Arc<Toolbox>) -> Workbench {
    let (fixed, real) = (Places::fixed(), Places::as_on_the_host(task));
    Workbench {
        toolbox: Arc::clone(toolbox),
        variables: variables(task, &real),
        directory: real.start,
        aliases: vec![(fixed.tmp, real.tmp), (fixed.exchange, real.exchange)],
    }
}

fn confinement(attempt: &Attempt<'_>, stage: &Stage, site: &Site) -> Confinement {
    let (setting, capabilities) = (attempt.run.setting, &stage.capabilities);
    let (root, repository) = (&setting.checkout.root, setting.checkout.repository.as_ref());
    let mut confinement = Confinement {
        readable: [capabilities.readable.as_slice(), &stage.dependencies].concat(),
        writable: [stage.directory.clone(), stage.exchange.directory()]
            .into_iter()
            .chain(capabilities.writable.clone())
            .collect(),
        unwritable: Vec::new(),
        repository: repository
            .into_iter()
            .flat_map(|repository| [&repository.top, &repository.common_dir])
            .chain([root])
            .cloned()
            .collect(),
        home: stage.home.clone(),
        tmp: stage.exchange.tmp(),
        user: setting.dirs.clone(),
        network: capabilities.network.clone(),
        limits: Limits {
            memory: capabilities.limits.memory.unwrap_or(ByteSize(u64::MAX)),
            processes: capabilities.limits.processes.unwrap_or(u32::MAX),
            disk: capabilities.limits.disk,
        },
    };
    // A dotfiles repository has the home directory for its top, which opens nothing by being there.
    confinement.repository.retain(|path| {
        path == root
            || setting
                .dirs
                .home
                .as_ref()
                .is_none_or(|home| !home.starts_with(path))
    });
    confinement.readable.extend(
        repository
            .into_iter()
            .flat_map(Repository::object_directories),
    );
    match site {
        Site::View(tenancy) => {
            confinement.repository.push(tenancy.top());
            confinement.readable.push(tenancy.top());
            confinement.writable.extend(
                tenancy
                    .git()
                    .map(|git| git.path())
                    .filter(|git| !git.starts_with(&stage.directory)),
            );
        }
        Site::InPlace { git_files, .. } => {
            let top = repository
                .map(|repository| &repository.top)
                .filter(|top| confinement.repository.contains(top));
            confinement.readable.extend(top.cloned());
            confinement
                .writable
                .extend(repository.map(|repository| repository.common_dir.clone()));
            confinement.unwritable = git_files.iter().flat_map(|files| files.paths()).collect();
        }
    }
    confinement
}

/// Runs a script in the system's bash, which is then a native tool like any other.
pub async fn run_in_bash(script: &Script, task: &Task<'_>, toolbox: &Toolbox) -> Result<i32, Halt> {
    let (stage, bash) = (
        task.stage,
        program_outside_repository("bash", &task.attempt.run.setting.checkout.root),
    );
    let run_one = async |files: &[RepoPath]| {
        let request = Request {
            words: [
                vec![spelled(&bash), "-c".to_owned()],
                task.script_words(script, files),
            ]
            .concat(),
            variables: variables(task, &Places::as_on_the_host(task)),
            directory: spelled(&task.directory()),
            input: ToolInput::Job(task.input()?),
        };
        let mut tool = match toolbox.start(request).await {
            Ok(tool) => tool,
            Err(refusal) => {
                stage
                    .output
                    .write(Stream::Stderr, refusal.message.as_bytes());
                return Ok(refusal.code);
            }
        };
        let relays = Relays::start(
            [tool.ends[1].take(), tool.ends[2].take()],
            stage.output.clone(),
        );
        let code = tokio::select! {
            biased;
            halt = task.brake.pulled() => return Err(halt),
            code = tool.wait() => code,
        };
        relays.drain().await;
        task.brake.check().map(|()| code)
    };
    run_batches(batches(&task.files, script.takes_files()), run_one).await
}

//! Hands a run's background jobs to a detached process, and tells the user later how they did.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::{history, project};
use crate::dirs::{self, UserDirs};
use crate::execute::Setting;
use crate::git::Staging;
use crate::launch::Recipe;
use crate::plan::{Focus, Plan};
use crate::record::{JobStatus, RunId, RunStatus};
use crate::repo_path::{real_path, spelled};
use crate::report::Console;
use crate::sandbox::process;
use crate::store::{Claim, run_directory};
use crate::text::list;
use crate::trust::Trust;
use crate::workflow::{Hook, JobName};

pub const COMMAND: &str = "__background";
const HANDOVER: &str = "handover.json";

/// What the foreground knew, and git or the user may change as soon as it has returned.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Handover {
    /// The jobs that were trusted, if only for this run, as they were then.
    pub trust: Trust,
    pub skipped: BTreeMap<JobName, String>,
    /// Present if the run judges what is staged.
    pub staging: Option<Staging>,
    pub message: Option<String>,
}

impl Handover {
    /// Copies git's index and the message, which may both be temporary.
    pub fn save(
        mut self,
        id: &RunId,
        plan: &Plan,
        recipe: &Recipe,
        setting: &Setting,
    ) -> Result<()> {
        let directory = run_directory(&setting.dirs, id);
        dirs::create_private(&directory)?;
        if let (Focus::Staged, Some(repository)) = (&recipe.focus, &setting.checkout.repository) {
            self.staging = Some(repository.copy_staging(&directory.join("index"))?);
        }
        if let Some(file) = recipe
            .arguments
            .first()
            .filter(|_| plan.hook.is_some_and(Hook::has_file_argument))
        {
            fs::copy(real_path(file), directory.join("message"))?;
            self.message = Some(spelled(&directory.join("message")));
        }
        Ok(fs::write(
            directory.join(HANDOVER),
            serde_json::to_vec(&self)?,
        )?)
    }

    pub fn load(dirs: &UserDirs, id: &RunId) -> Result<Option<Self>> {
        match fs::read(run_directory(dirs, id).join(HANDOVER)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            bytes => Ok(Some(serde_json::from_slice(&bytes?)?)),
        }
    }

    pub fn restore(&self, recipe: &mut Recipe, setting: &mut Setting) {
        if let Some(repository) = &mut setting.checkout.repository {
            repository.staging.clone_from(&self.staging);
        }
        if let Some((argument, copy)) = recipe.arguments.first_mut().zip(self.message.clone()) {
            *argument = copy;
        }
    }
}

/// The new process has the run's claim for its standard input, and none of this one's streams.
pub fn detach(id: &RunId, claim: Claim, setting: &Setting) -> Result<()> {
    let marker = marker(&setting.dirs, id);
    marker.parent().map(dirs::create_private).transpose()?;
    fs::write(&marker, "")?;
    let mut command = Command::new(std::env::current_exe()?);
    command.args([COMMAND, &id.0]).env_remove("GIT_INDEX_FILE");
    command
        .stdin(claim.hand_on()?)
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    process::detach_for_good(&mut command);
    command
        .spawn()
        .map(drop)
        .context("cannot start pinfold again")
}

/// It is there until the user has heard how the run ended.
fn marker(dirs: &UserDirs, id: &RunId) -> PathBuf {
    dirs.state.join("background").join(&id.0)
}

pub fn mark_as_told(dirs: &UserDirs, id: &RunId) {
    let _ = fs::remove_file(marker(dirs, id));
}

/// Of this repository's runs. It costs one look at a directory if there are none.
pub fn tell_news() -> Result<()> {
    let dirs = UserDirs::from_environment()?;
    let markers: Vec<_> = dirs::children(&dirs.state.join("background")).collect();
    if markers.is_empty() {
        return Ok(());
    }
    let (is_here, history) = (project::is_here()?, history::open(&dirs)?);
    for id in markers
        .iter()
        .filter_map(|marker| Some(RunId(marker.file_name()?.to_str()?.to_owned())))
    {
        let header = history.with_prefix(&id.0).ok();
        let is_for_later = |status, root: &Path| {
            status == RunStatus::Running || (status != RunStatus::Success && !is_here(root))
        };
        if header
            .as_ref()
            .is_some_and(|header| is_for_later(header.status, &header.root))
        {
            continue;
        }
        mark_as_told(&dirs, &id);
        if let Some(header) = header.filter(|header| header.status != RunStatus::Success) {
            let jobs = history.run(&id)?.jobs;
            let unwell = jobs
                .iter()
                .filter(|job| !matches!(job.status, JobStatus::Success | JobStatus::Skipped));
            let unwell = list(unwell.map(|job| format!("{} {}", job.name, job.status)));
            Console::notice(&format!(
                "run {id}, which went on in the background, has ended as {} ({unwell}); see `pinfold show {id}`",
                header.status
            ));
        }
    }
    Ok(())
}

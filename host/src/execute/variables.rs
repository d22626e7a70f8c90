//! The variables of a sandboxed job. Its native tools get the same ones.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::attempt::Attempt;
use super::exchange::Exchange;
use super::task::Task;
use crate::policy::Capabilities;
use crate::repo_path::{real_path, spelled};
use crate::workflow::{Contexts, Place, text_of};

/// Where a job finds its own directories.
pub struct Places {
    pub directory: String,
    /// Its working directory.
    pub start: String,
    pub exchange: String,
    pub tmp: String,
    pub home: String,
    /// They are the host's own paths, which native tools need.
    are_real: bool,
}

impl Places {
    /// For a shell, so that a path means the same to it and to a native tool.
    pub fn as_on_the_host(task: &Task<'_>) -> Self {
        Self {
            start: spelled(&task.directory()),
            ..Self::of(task.stage.own_directories())
        }
    }

    pub fn of(directories: [PathBuf; 4]) -> Self {
        let [directory, exchange, tmp, home] = directories.map(|path| spelled(&path));
        Self {
            start: directory.clone(),
            are_real: true,
            directory,
            exchange,
            tmp,
            home,
        }
    }

    /// For any other guest: wasi-libc always starts at `/`.
    pub fn fixed() -> Self {
        let [directory, exchange, tmp, home] =
            ["/", "/.pinfold", "/.pinfold/tmp", "/.pinfold-home"].map(str::to_owned);
        Self {
            start: directory.clone(),
            are_real: false,
            directory,
            exchange,
            tmp,
            home,
        }
    }
}

impl Attempt<'_> {
    /// What pinfold tells each of its steps.
    pub fn own_variables(&self, contexts: &Contexts) -> BTreeMap<String, String> {
        let fields = [
            ("PINFOLD_FAILED_JOB", "job"),
            ("PINFOLD_FAILED_STEP", "step"),
            ("PINFOLD_FAILURE_REASON", "reason"),
        ];
        let of_failure = |(name, field): (&str, _)| {
            Some((
                name.to_owned(),
                text_of(contexts.get("failure").get(field)?).into_owned(),
            ))
        };
        fields
            .into_iter()
            .filter_map(of_failure)
            .chain([("PINFOLD_ATTEMPT".to_owned(), self.number.to_string())])
            .collect()
    }
}

pub fn variables(task: &Task<'_>, places: &Places) -> Vec<(String, String)> {
    let own = task
        .declared
        .clone()
        .into_iter()
        .chain(task.further.clone());
    environment(task.attempt, &task.stage.capabilities, places, own)
}

/// `own` are those from the workflow and from pinfold.
pub fn environment(
    attempt: &Attempt<'_>,
    capabilities: &Capabilities,
    places: &Places,
    own: impl Iterator<Item = (String, String)>,
) -> Vec<(String, String)> {
    let job = &attempt.planned.job;
    let mut variables = BTreeMap::from([("HOME".to_owned(), places.home.clone())]);
    let is_passed = |(name, _): &&(String, String)| name != "HOME" || job.place == Place::Local;
    variables.extend(capabilities.environment.iter().filter(is_passed).cloned());
    if places.are_real {
        variables.insert(
            "PATH".to_owned(),
            search_path(attempt, capabilities, places),
        );
    }
    variables.extend(own);
    if let Some(install) = &job.install {
        variables.extend(install.variables(variables.get("PATH").map_or("", String::as_str)));
    }
    variables.extend(
        Exchange::FILES
            .map(|(name, file)| (name.to_owned(), format!("{}/{file}", places.exchange))),
    );
    variables.extend([
        ("TMPDIR".to_owned(), places.tmp.clone()),
        ("PWD".to_owned(), places.start.clone()),
    ]);
    variables.into_iter().collect()
}

/// The user's own, where tools may start. An entry in the work tree, such as an active virtual
/// environment's, becomes the same place in the view.
fn search_path(attempt: &Attempt<'_>, capabilities: &Capabilities, places: &Places) -> String {
    let users = std::env::var_os("PATH")
        .filter(|_| capabilities.native_tools)
        .unwrap_or_else(|| "/usr/bin:/bin".into());
    let in_view = |entry: PathBuf| match entry.strip_prefix(&attempt.run.setting.checkout.root) {
        Ok(rest) => spelled(&real_path(&places.directory).join(rest)),
        Err(_) => spelled(&entry),
    };
    std::env::split_paths(&users)
        .map(in_view)
        .collect::<Vec<_>>()
        .join(":")
}

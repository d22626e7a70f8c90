//! The variables of a sandboxed job. Its native tools get the same ones.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::attempt::{Attempt, Stage};
use super::exchange::Exchange;
use super::task::Task;
use crate::repo_path::spelled;
use crate::workflow::Place;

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
        let [directory, exchange, tmp, home] =
            task.stage.own_directories().map(|path| spelled(&path));
        Self {
            start: spelled(&task.directory()),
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

pub fn variables(task: &Task<'_>, places: &Places) -> Vec<(String, String)> {
    let (Task { attempt, stage, .. }, job) = (task, &task.attempt.planned.job);
    let mut variables = BTreeMap::from([("HOME".to_owned(), places.home.clone())]);
    let is_passed = |(name, _): &&(String, String)| name != "HOME" || job.place == Place::Local;
    variables.extend(
        stage
            .capabilities
            .environment
            .iter()
            .filter(is_passed)
            .cloned(),
    );
    if places.are_real {
        variables.insert("PATH".to_owned(), search_path(attempt, stage));
    }
    variables.extend(
        task.declared
            .clone()
            .into_iter()
            .chain(task.further.clone()),
    );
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
fn search_path(attempt: &Attempt<'_>, stage: &Stage) -> String {
    let users = std::env::var_os("PATH")
        .filter(|_| stage.capabilities.native_tools)
        .unwrap_or_else(|| "/usr/bin:/bin".into());
    let in_view = |entry: PathBuf| match entry.strip_prefix(&attempt.run.setting.checkout.root) {
        Ok(rest) => spelled(&stage.directory.join(rest)),
        Err(_) => spelled(&entry),
    };
    std::env::split_paths(&users)
        .map(in_view)
        .collect::<Vec<_>>()
        .join(":")
}

//! The part of `pinfold fetch` that clones other repositories and builds environments.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use serde::Serialize;

use super::{Arguments, Status, failure};
use crate::execute::Setting;
use crate::packages::{Builder, Cache, Pins, Slot};
use crate::report::Console;
use crate::sync::{PROCESSORS, Unpoisoned};
use crate::text::{inert, list};
use crate::workflow::{Install, Language, Remote, Workflow};

#[derive(Serialize)]
pub struct Repository<'a> {
    #[serde(flatten)]
    pub remote: &'a Remote,
    /// What is on record, and then what is to be.
    pub commit: Option<String>,
    pub status: Status,
    error: Option<String>,
    #[serde(skip)]
    is_updated: bool,
}

#[derive(Serialize)]
pub struct Environment<'a> {
    #[serde(flatten)]
    pub install: &'a Install,
    jobs: BTreeSet<&'a str>,
    pub status: Status,
    error: Option<String>,
    #[serde(skip)]
    pub language: Language,
    #[serde(skip)]
    pub slot: Slot,
}

fn in_parallel<T: Send>(items: impl Iterator<Item = T> + Send, work: impl Fn(T) + Sync) {
    let items = Mutex::new(items);
    let next = || items.unpoisoned().next();
    std::thread::scope(|threads| {
        // Most of it is waiting for the network.
        for _ in 0..(*PROCESSORS).clamp(4, 8) {
            threads.spawn(|| std::iter::from_fn(next).for_each(&work));
        }
    });
}

impl<'a> Repository<'a> {
    pub fn of(
        remote: &'a Remote,
        arguments: &Arguments,
        pins: &Pins,
        setting: &Setting,
    ) -> Result<Self> {
        ensure!(
            !arguments.locked
                || pins
                    .shared
                    .commit_of(&remote.address, &remote.revision)
                    .is_some(),
            "pinfold.lock does not pin {remote}; run `pinfold fetch --write-lock`, and commit the file"
        );
        let (commit, is_updated) = (
            pins.commit_of(remote),
            arguments.updates(remote.name()) || arguments.updates(&remote.address),
        );
        let clone = commit.and_then(|commit| {
            Cache::of(&setting.dirs)
                .source(remote, commit, &setting.checkout.root)
                .ready()
        });
        let status = if clone.is_some() && !is_updated {
            Status::Cached
        } else {
            Status::Pending
        };
        Ok(Self {
            commit: commit.map(str::to_owned),
            error: None,
            remote,
            status,
            is_updated,
        })
    }

    /// One that is here is asked too, to learn whether its tag has moved. A commit's id cannot.
    pub fn is_asked(&self) -> bool {
        self.status == Status::Pending || self.commit.as_ref() != Some(&self.remote.revision)
    }

    fn bring(&mut self, setting: &Setting) -> Result<()> {
        let (remote, pinned) = (
            self.remote,
            self.commit.clone().filter(|_| !self.is_updated),
        );
        let is_wanted = |commit: &str| pinned.as_ref().is_none_or(|pinned| pinned == commit);
        if self.status == Status::Pending {
            Console::notice(&inert(&format!("cloning {remote}")));
        }
        match (
            Cache::of(&setting.dirs).clone_from(remote, &setting.checkout.root, is_wanted),
            &pinned,
        ) {
            (Ok(commit), Some(pinned)) if commit != *pinned => bail!(
                "`{}` has moved: it was {pinned}, and is now {commit}. That is how a poisoned release looks; \
                 if you trust the new commit, run `pinfold fetch --update {}`",
                remote.revision,
                crate::text::shell_word(remote.name())
            ),
            (Ok(_), _) if self.status == Status::Cached => {}
            (Ok(commit), _) => (self.commit, self.status) = (Some(commit), Status::Fetched),
            (Err(error), _) if self.status == Status::Cached => Console::notice(&inert(&format!(
                "cannot ask after {remote}, so the clone that is here stays in use: {error:#}"
            ))),
            (Err(error), _) => return Err(error),
        }
        Ok(())
    }

    pub fn bring_all(all: &mut [Self], setting: &Setting) {
        in_parallel(all.iter_mut().filter(|one| one.is_asked()), |one| {
            if let Err(error) = one.bring(setting) {
                (one.status, one.error) = failure(error, format!("cannot fetch {}", one.remote));
            }
        });
    }

    pub fn line(&self) -> String {
        format!(
            "{:7}  {}  {}",
            self.status,
            self.remote,
            self.commit.as_deref().unwrap_or_default()
        )
    }
}

impl<'a> Environment<'a> {
    /// Those whose sources are here.
    pub fn wanted_by(workflow: &'a Workflow, cache: &Cache, root: &Path) -> Vec<Self> {
        let mut wanted = BTreeMap::new();
        for (job, install) in workflow.jobs.iter().flat_map(|job| {
            job.installs()
                .into_iter()
                .map(move |install| (job, install))
        }) {
            if let Some((slot, language)) = cache.environment(install, root).zip(install.language) {
                let status = slot.ready().map_or(Status::Pending, |_| Status::Cached);
                let one = wanted.entry(slot.name()).or_insert(Self {
                    jobs: BTreeSet::new(),
                    error: None,
                    install,
                    status,
                    language,
                    slot,
                });
                one.jobs
                    .insert(job.label.as_ref().unwrap_or(&job.name).as_str());
            }
        }
        let mut wanted: Vec<_> = wanted.into_values().collect();
        wanted.sort_by(|one, other| one.jobs.cmp(&other.jobs));
        wanted
    }

    pub fn build_all(all: &mut [Self], builder: &Builder<'_>) {
        let pending: Vec<_> = all
            .iter_mut()
            .filter(|one| one.status == Status::Pending)
            .collect();
        let (total, ended) = (pending.len(), AtomicUsize::new(0));
        in_parallel(pending.into_iter(), |one| {
            let (name, started) = (
                list(one.jobs.iter().map(|job| format!("`{}`", inert(job)))),
                Instant::now(),
            );
            Console::notice(&format!(
                "building the {} environment of {name}",
                one.language
            ));
            let built = one.slot.fill(|target, scratch| {
                for denial in builder.build(one.install, one.language, target, scratch)? {
                    Console::notice(&format!(
                        "the install step of {name} tried to {}, and was refused",
                        denial.tried
                    ));
                }
                Ok(())
            });
            let number = ended.fetch_add(1, Ordering::SeqCst) + 1;
            (one.status, one.error) = match built {
                Ok(()) => {
                    Console::notice(&format!(
                        "built {name} in {:.1} s ({number} of {total})",
                        started.elapsed().as_secs_f64()
                    ));
                    (Status::Built, None)
                }
                Err(error) => failure(error, format!("cannot build {}, for {name}", one.install)),
            };
        });
    }

    pub fn line(&self) -> String {
        format!(
            "{:7}  {}  {} environment",
            self.status,
            list(&self.jobs),
            self.language
        )
    }
}

//! A submission laid out on a worker: its files in a directory, and its plan.

use std::collections::HashMap;
use std::fs::File;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};

use super::submission::{Submission, refuse_file_argument};
use super::worker::Post;
use crate::digest::Digest;
use crate::dirs::{self, UserDirs};
use crate::execute::{Away, Options, Setting};
use crate::formats::{self, Manifests};
use crate::git::{Checkout, commit_snapshot};
use crate::plan::{Plan, Subject};
use crate::plugin::{Cache, Module};
use crate::repo_path::real_path;
use crate::sandbox::Brake;
use crate::store::{History, hold_artifacts};
use crate::sync::Unpoisoned;
use crate::trust::{Trust, digest_of_definition};
use crate::view::{Depot, remove_idle_slots, remove_tree};

/// How long the files of a repository that has had no run are kept.
const PATIENCE: Duration = Duration::from_hours(7 * 24);

pub struct Site {
    pub plan: Plan,
    pub subject: Subject,
    pub setting: Setting,
    pub options: Options,
    /// On its directory, and on the files that have been downloaded.
    _locks: [File; 2],
}

/// Laid out by whoever needs it first, and given up by the last who has it.
#[derive(Default)]
pub struct Lot(OnceLock<Result<Site>>);

#[derive(Default)]
pub struct Sites(Mutex<HashMap<Digest, Weak<Lot>>>);

impl Sites {
    pub fn lot(&self, submission: Digest) -> Arc<Lot> {
        let mut lots = self.0.unpoisoned();
        lots.retain(|_, lot| lot.strong_count() > 0);
        let lot = lots
            .get(&submission)
            .and_then(Weak::upgrade)
            .unwrap_or_default();
        lots.insert(submission, Arc::downgrade(&lot));
        lot
    }
}

impl Lot {
    pub fn site(&self, submission: Digest, post: &Post) -> Result<&Site> {
        let site = self.0.get_or_init(|| Site::lay_out(submission, post));
        site.as_ref().map_err(|error| anyhow!("{error:#}"))
    }
}

impl Site {
    fn lay_out(digest: Digest, post: &Post) -> Result<Self> {
        let (database, hold) = (&post.database, hold_artifacts(&post.dirs)?);
        let (submission, depot) = (Submission::fetch(database, digest)?, database.depot()?);
        let content = submission.content(database)?;
        let files = content.clone().under(&submission.definitions);
        database.download(
            content
                .digests()
                .chain(files.digests())
                .chain(submission.modules.iter().copied()),
        )?;
        take_modules(&submission, &depot, post)?;

        let (directory, lock) = dirs::claim_slot(&home(&post.dirs), submission.repository)?;
        let root = directory.join("tree");
        remove_tree(&root.join(".git"))?;
        remove_tree(&directory.join("handed"))?;
        files.lay_out(&directory, &depot)?;
        commit_snapshot(&root, submission.branch.as_deref(), files.tracked())?;

        let (file, recipe) = (&submission.file, &submission.recipe);
        let reading = formats::read_with(
            &root.join(file.to_os_string()),
            file.to_string(),
            &root,
            Manifests::Ignored,
        )?;
        let workflow = reading
            .workflow
            .context("the workflow is not valid here; use one version of pinfold everywhere")?;
        let mut choice = recipe.choice(&workflow, &submission.event)?;
        Trust::granting(submission.grants).extend(&mut choice.jobs);
        choice.go_by_labels();
        let mut plan =
            submission
                .plan
                .arrived(choice, submission.contexts.arrived(), digest_of_definition)?;
        refuse_file_argument(plan.hook)?;
        plan.withheld.extend(post.config.worker.allow.withheld());
        Ok(Self {
            options: Options {
                // Each worker has slots of its own.
                slots: Some(recipe.slots.unwrap_or(NonZeroUsize::MAX)),
                stop: Some(Brake::default()),
                away: Some(Away {
                    database: database.clone(),
                    worker: post.claimant.name.clone(),
                    ceiling: post.config.worker.allow.clone().into(),
                    origin: real_path(&submission.origin),
                    repository: submission.repository,
                    first_revision: submission.first_revision,
                }),
                ..recipe.options(&post.config)
            },
            subject: Subject {
                content: content.content(&depot)?.into(),
                candidates: submission.candidates,
                changes: submission.changes,
                is_chosen: submission.is_chosen,
            },
            setting: Setting {
                checkout: Checkout::at(&root)?,
                dirs: post.dirs.clone(),
                config: post.config.clone(),
            },
            _locks: [lock, hold],
            plan,
        })
    }
}

fn take_modules(submission: &Submission, depot: &Depot, post: &Post) -> Result<()> {
    let cache = Cache::of(&post.dirs);
    for digest in submission
        .modules
        .iter()
        .filter(|digest| cache.open(**digest).is_err())
    {
        let bytes = Module::bytes_of(depot.open(*digest)?, post.config.compile.size)?;
        cache.put(&Module::of(bytes)?)?;
    }
    Ok(())
}

fn home(dirs: &UserDirs) -> PathBuf {
    let [sites, _] = dirs.copies();
    sites
}

/// Removes the downloads and the sites that no run is using. All can be had again.
pub fn sweep(dirs: &UserDirs) -> Result<()> {
    remove_idle_slots(&home(dirs), PATIENCE);
    History::open(dirs)?.remove(Vec::new()).map(drop)
}

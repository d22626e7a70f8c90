//! All that a worker needs to carry out a run, as one document that names files by their digests.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::{Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::digest::Digest;
use crate::dirs;
use crate::execute::SentContexts;
use crate::git::Changed;
use crate::launch::{Recipe, Session};
use crate::plan::SentPlan;
use crate::plugin::{Cache, LOCK_FILE};
use crate::record::{JobStatus, Moment, RunEvent, RunId, RunRecord, RunStatus};
use crate::repo_path::{RepoPath, real_path, spelled};
use crate::store::{Database, Errands, Records};
use crate::text::actor;
use crate::trust::{Grant, Store, digest_of_definition};
use crate::view::{Depot, Listing, Reader};
use crate::workflow::{Action, Hook, Job, JobName};

/// Also of the orders, reports and revisions of its run.
const VERSION: u64 = 1;
/// Where a workflow file from outside the root is put.
const ELSEWHERE: &str = ".pinfold-submitted";

#[derive(Serialize, Deserialize)]
pub struct Submission {
    version: u64,
    pub(super) recipe: Recipe,
    pub(super) event: String,
    /// Of the listing of the files that jobs are shown.
    content: Digest,
    /// The files that the workflow was read from and the modules that it names, shown or not.
    pub(super) definitions: Listing,
    pub(super) file: RepoPath,
    /// The plugins that were fetched.
    pub(super) modules: BTreeSet<Digest>,
    pub(super) grants: BTreeMap<JobName, Grant>,
    pub(super) plan: SentPlan,
    pub(super) contexts: SentContexts,
    pub(super) candidates: Option<Vec<RepoPath>>,
    pub(super) changes: Option<Vec<Changed>>,
    pub(super) is_chosen: bool,
    pub(super) branch: Option<String>,
    pub(super) origin: String,
    pub(super) repository: Digest,
    pub(super) first_revision: usize,
    /// When its files were listed.
    pub(super) listed_at: i64,
}

impl Submission {
    pub fn fetch(database: &Database, digest: Digest) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        database.download([digest])?;
        let depot = database.depot()?;
        ensure!(
            depot.json::<Versioned>(digest)?.version <= VERSION,
            "it was submitted by a newer pinfold; upgrade to use it"
        );
        depot.json(digest).context("cannot read what was submitted")
    }

    pub(super) fn content(&self, database: &Database) -> Result<Listing> {
        database.download([self.content])?;
        database.depot()?.json(self.content)
    }

    /// `further` are the files that the workflow's file takes in. Sends all that the database lacks.
    fn send(
        session: &Session<'_>,
        further: &[String],
        run: &RunId,
        database: &Database,
    ) -> Result<Digest> {
        let Session {
            plan,
            subject,
            setting,
            recipe,
            ..
        } = session;
        refuse_file_argument(plan.hook)?;
        if let Some(planned) = plan
            .jobs
            .iter()
            .find(|planned| !planned.job.installs().is_empty())
        {
            anyhow::bail!(
                "job `{}` has an `install`, which does not travel to workers; run it without --database",
                planned.job.name
            );
        }
        let (checkout, depot, listed_at) = (&setting.checkout, database.depot()?, Moment::now().0);
        let content = Listing::of(
            &subject.content,
            &checkout.root,
            setting.config.database.transfer,
        )?;
        let mut parts = Parts {
            root: &checkout.root,
            cache: Cache::of(&setting.dirs),
            depot: &depot,
            definitions: Listing::default(),
            modules: BTreeSet::new(),
            seen: BTreeSet::new(),
        };
        let file = parts.add_main(&real_path(&recipe.file))?;
        for name in further.iter().map(String::as_str).chain([LOCK_FILE]) {
            RepoPath::from_written(name)
                .map(|path| parts.add(&path, b""))
                .transpose()?;
        }
        let granted = plan.jobs.iter().map(|planned| &*planned.job);
        granted
            .clone()
            .try_for_each(|job| parts.add_those_of(job))?;
        let mut grants = Store::of(checkout, &setting.dirs)
            .load()
            .unwrap_or_default()
            .grants;
        grants.retain(|name, _| granted.clone().any(|job| job.written_name() == name));
        let (machine, identity) = (rustix::system::uname(), checkout.identity());
        // A stranger shares no cache with anyone.
        let apart = if session.options.is_a_stranger_s {
            run.0.as_str()
        } else {
            ""
        };
        let submission = Self {
            version: VERSION,
            recipe: Recipe::clone(recipe),
            event: plan.event.clone(),
            content: depot.put_json(&content)?,
            definitions: parts.definitions,
            modules: parts.modules,
            plan: SentPlan::of(plan, digest_of_definition),
            contexts: SentContexts::of(&plan.contexts),
            candidates: subject.candidates.clone(),
            changes: subject.changes.clone(),
            is_chosen: subject.is_chosen,
            branch: checkout
                .repository
                .as_ref()
                .and_then(|repository| repository.branch().ok()?),
            origin: spelled(checkout.recorded_root()),
            repository: Digest::of_parts([
                machine.nodename().to_bytes(),
                identity.as_os_str().as_encoded_bytes(),
                apart.as_bytes(),
            ]),
            first_revision: database.revisions(run, 0)?.len(),
            listed_at,
            grants,
            file,
        };
        let (digest, paths) = (
            depot.put_json(&submission)?,
            content.files().collect::<HashMap<_, _>>(),
        );
        let digests = (paths.keys().chain(&submission.modules).copied())
            .chain(submission.definitions.digests())
            .chain([digest, submission.content]);
        let mut reader = Reader::new(&subject.content, &checkout.root)?;
        database.upload(run, &digests.collect(), |digest| match paths.get(&digest) {
            Some(path) => reader
                .regular_file(path)
                .with_context(|| format!("cannot read {path}")),
            None => depot.open(digest),
        })?;
        Ok(digest)
    }
}

/// Its path would name a file of the worker's.
pub fn refuse_file_argument(hook: Option<Hook>) -> Result<()> {
    ensure!(
        !hook.is_some_and(Hook::has_file_argument),
        "this hook works on one of git's own files, so it runs only where git is"
    );
    Ok(())
}

/// Gathers what defines a run's jobs, in the depot.
struct Parts<'a> {
    root: &'a Path,
    cache: Cache,
    depot: &'a Depot,
    definitions: Listing,
    modules: BTreeSet<Digest>,
    seen: BTreeSet<RepoPath>,
}

impl Parts<'_> {
    fn add_main(&mut self, file: &Path) -> Result<RepoPath> {
        let name = file.file_name().unwrap_or_default();
        let real = dirs::resolve(file.parent().unwrap_or(file)).join(name);
        let below = real
            .strip_prefix(self.root)
            .map_or_else(|_| Path::new(ELSEWHERE).join(name), Path::to_owned);
        let path = RepoPath::from_bytes(below.as_os_str().as_encoded_bytes())
            .context("the workflow's file has no usable name")?;
        // husky's is a directory.
        if !file.is_dir() {
            self.definitions
                .add_file(path.clone(), self.depot.put(dirs::open_regular(file)?)?);
        }
        Ok(path)
    }

    /// If it is there and starts with `magic`. A workflow cannot have any other ignored file sent.
    fn add(&mut self, path: &RepoPath, magic: &[u8]) -> Result<()> {
        if self.seen.insert(path.clone())
            && let Ok(mut file) = dirs::open_regular_below(self.root, path.to_os_string().as_ref())
        {
            let mut start = vec![0; magic.len()];
            if file.read_exact(&mut start).is_ok() && start == magic {
                file.rewind()?;
                self.definitions
                    .add_file(path.clone(), self.depot.put(file)?);
            }
        }
        Ok(())
    }

    fn add_those_of(&mut self, job: &Job) -> Result<()> {
        for child in job.children() {
            self.add(&child.path, b"")?;
            child
                .workflow
                .jobs
                .iter()
                .try_for_each(|job| self.add_those_of(job))?;
        }
        for path in job.actions().filter_map(Action::module) {
            self.add(path, b"\0asm")?;
        }
        // Generated jobs may call any plugin that the workflow declares.
        for plugin in job.defaults.plugins.values() {
            plugin
                .path()
                .map(|path| self.add(path, b"\0asm"))
                .transpose()?;
            let pin = plugin
                .pin
                .filter(|pin| !plugin.is_unfetched() && !self.modules.contains(pin));
            if let Some(bytes) = pin.and_then(|pin| self.cache.read(pin)) {
                self.modules.insert(self.depot.put(bytes.as_slice())?);
            }
        }
        Ok(())
    }
}

/// Hands the run to the workers. For one that is resumed, `database` must have claimed it.
pub fn submit(
    session: &Session<'_>,
    further: &[String],
    id: RunId,
    earlier: Option<RunRecord>,
    database: &Database,
) -> Result<RunRecord> {
    let submission =
        Submission::send(session, further, &id, database).context("cannot submit the run")?;
    let (mut holder, mut run, deed) = match earlier {
        Some(run) => (database.clone(), run, "resumed"),
        None => {
            let recipe = Some(serde_json::to_string(session.recipe)?);
            let run = RunRecord::starting_now(
                id,
                &session.plan.event,
                session.setting.checkout.recorded_root(),
                recipe,
            );
            (database.create_run(&run, submission)?, run, "submitted")
        }
    };
    (run.header.status, run.header.finished_at) = (RunStatus::Running, None);
    let mut reopened = Vec::new();
    for (position, job) in run
        .jobs
        .iter_mut()
        .enumerate()
        .filter(|(_, job)| job.status != JobStatus::Success)
    {
        (job.status, job.reason) = (JobStatus::Pending, None);
        (job.lineage.tries, job.lineage.losses) = (0, 0);
        reopened.push(position);
    }
    run.events.push(RunEvent {
        at: Moment::now(),
        job: None,
        text: format!("{} {deed} it", actor()),
    });
    let errands = Errands {
        submission: Some(submission),
        ..Errands::default()
    };
    holder.save(&run, &reopened, run.events.len() - 1, errands)?;
    Ok(run)
}

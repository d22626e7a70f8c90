//! Makes the attempts that this worker has claimed of one run.

use std::collections::{BTreeSet, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex};
use std::thread;

use anyhow::{Context, Result, ensure};

use super::{Assignment, Away, Hop, Order, Report};
use crate::digest::Digest;
use crate::execute::attempt::Attempt;
use crate::execute::ledger::Ledger;
use crate::execute::outcome::Outcome;
use crate::execute::progress::Frame;
use crate::execute::{Options, Run, Setting, Start, new_runtime};
use crate::formats::reread_generated;
use crate::plan::{Plan, PlannedJob, Subject};
use crate::policy::asks_of;
use crate::record::Handed;
use crate::record::{JobStatus, RunId};
use crate::repo_path::spelled;
use crate::report::Unseen;
use crate::sandbox::STACK;
use crate::store::Records;
use crate::sync::Unpoisoned;
use crate::units::ByteSize;
use crate::view::Listing;
use crate::workflow::{Job, JobName};

/// Of the ignored files that one job leaves for its dependents. More than this is a cache.
const MOST_HANDED: ByteSize = ByteSize(64 << 20);

type Family = Arc<HashMap<JobName, Arc<Job>>>;

struct Crew<'a> {
    run: &'a Run<'a>,
    away: &'a Away,
    frame: Frame<'a>,
    /// By the route to them.
    families: Mutex<HashMap<Vec<Hop>, Family>>,
}

/// Returns when the sender has gone and all attempts have ended.
pub fn serve(
    id: &RunId,
    (plan, subject): (&Plan, &Subject),
    setting: &Setting,
    options: &Options,
    assignments: &Receiver<Arc<Assignment>>,
) -> Result<()> {
    let away = options.away.as_ref().context("this is no worker")?;
    let (runtime, start) = (
        new_runtime()?,
        Start::Served(away.database.clone(), id.clone()),
    );
    let ledger = Ledger::open(start, &plan.event, setting, Arc::new(Unseen));
    let surroundings = (plan, subject, setting, options);
    let run = Run::new(id, ledger, surroundings, Arc::new(Unseen), &runtime)?;
    let crew = &Crew {
        run: &run,
        frame: Frame::of(plan),
        families: Mutex::default(),
        away,
    };
    thread::scope(|threads| {
        for assignment in assignments {
            let own = Arc::clone(&assignment);
            let work = move || match catch_unwind(AssertUnwindSafe(|| crew.carry_out(&own))) {
                Ok(Ok(report)) => own.finish(report),
                Ok(Err(error)) => own.fail(&format!("on worker {}: {error:#}", away.worker)),
                Err(_) => own.fail("pinfold met a bug of its own"),
            };
            if let Err(error) = thread::Builder::new()
                .stack_size(STACK)
                .spawn_scoped(threads, work)
            {
                assignment.fail(&format!("cannot start a thread: {error}; lower -j"));
            }
        }
    });
    drop(run);
    runtime.shutdown_background();
    Ok(())
}

impl Crew<'_> {
    fn carry_out(&self, assignment: &Arc<Assignment>) -> Result<Report> {
        let (run, claim) = (self.run, &assignment.claim);
        let order: Order = serde_json::from_str(&claim.body)?;
        let mut job = self.job_at(&order.route)?;
        if order.is_handler && !job.is_handler {
            Arc::make_mut(&mut job).is_handler = true;
        }
        if let Some(refusal) = self.away.ceiling.refusal(&job, &self.away.worker) {
            let outcome = Outcome {
                status: JobStatus::Blocked,
                reason: Some(refusal),
                ..Outcome::default()
            };
            return Ok(outcome.into());
        }
        ensure!(
            job.children().next().is_none(),
            "among workers, a job that calls a workflow can run no step of its own; move those steps to another job"
        );
        drop(run.catch_up(self.away, order.revision)?);
        for artifact in order.consumed.iter().flat_map(|taken| &taken.versions) {
            self.away.database.fetch_artifact(artifact)?;
        }
        let from_needs = (order.from_needs.iter())
            .map(|listing| self.unpack(*listing))
            .collect::<Result<Vec<_>>>()?;
        let fault = (job.platforms.mismatch())
            .map(|mismatch| format!("{mismatch}; `target.environment` chooses its workers"));
        let planned = PlannedJob {
            files: order.files,
            files_of_checks: order.files_of_checks,
            is_narrow: order.is_narrow,
            standing: order.standing,
            asks: asks_of(&job),
            held: None,
            job,
            ..PlannedJob::stand_in(order.name.clone(), false)
        };
        run.unlock_secrets(&planned.job);
        let pauses = Arc::clone(assignment);
        let attempt = Attempt {
            run,
            frame: &self.frame,
            planned: planned.into(),
            name: order.name,
            position: claim.position,
            number: claim.attempt,
            is_last: order.is_last,
            brake: assignment.brake.clone(),
            contexts: order.contexts.arrived(),
            from_needs,
            consumed: order.consumed,
            shares_workspace_files: order.shares_workspace_files,
            other_jobs: Vec::new(),
            groups: Vec::new(),
            pause: Box::new(move |pause| pauses.pause(pause)),
            route: Vec::new(),
            secrets: run.secrets.unpoisoned().clone(),
            assignment: Some(Arc::clone(assignment)),
            fault,
        };
        let mut outcome = attempt.run();
        let mut handed = Vec::new();
        let sent = outcome
            .handed
            .iter()
            .filter(|_| order.is_needed)
            .try_for_each(|files| {
                match attempt.from_needs.iter().position(|given| given == files) {
                    Some(given) => handed.push(order.from_needs[given]),
                    None => handed.extend(self.pack(files, assignment)?),
                }
                Ok(())
            });
        if let Err(error) = sent.and_then(|()| self.send_files(&outcome)) {
            outcome.fail(&format!("cannot send its files: {error:#}"));
            outcome.details.artifacts.clear();
            outcome.details.changes = Default::default();
            outcome.revision = None;
        }
        Ok(Report {
            notes: run.ledger.unpoisoned().take_notes(&attempt.name),
            handed,
            ..outcome.into()
        })
    }

    fn job_at(&self, route: &[Hop]) -> Result<Arc<Job>> {
        let found = match route.split_last() {
            Some((Hop::Job(name), way)) => self.family_at(way)?.get(name).cloned(),
            _ => None,
        };
        found.context("the workflow has no such job")
    }

    fn family_at(&self, route: &[Hop]) -> Result<Family> {
        if let Some(family) = self.families.unpoisoned().get(route) {
            return Ok(Arc::clone(family));
        }
        let jobs = match route.split_last() {
            Some((Hop::Call(step), way)) => {
                let caller = self.job_at(way)?;
                let child = caller.steps.get(*step).and_then(|step| step.action.child());
                child.context("it calls no workflow")?.workflow.jobs.clone()
            }
            Some((Hop::Brood(position, _), way)) => {
                let record = self.away.database.job(self.run.id, *position)?;
                reread_generated(&record.lineage.documents, &*self.job_at(way)?)?
            }
            _ => (self.run.plan.jobs.iter())
                .map(|planned| Arc::clone(&planned.job))
                .collect(),
        };
        let by_name = jobs.into_iter().map(|job| (job.name.clone(), job));
        let family = Arc::new(by_name.collect());
        (self.families.unpoisoned()).insert(route.to_vec(), Arc::clone(&family));
        Ok(family)
    }

    fn send_files(&self, outcome: &Outcome) -> Result<()> {
        let database = &self.away.database;
        let changed = (outcome.revision.iter()).flat_map(|revision| revision.new_files());
        let mut digests: BTreeSet<_> = changed.collect();
        for artifact in &outcome.details.artifacts {
            digests.insert(artifact.digest);
            digests.extend(database.depot()?.files_of(artifact.digest)?);
        }
        match digests.is_empty() {
            true => Ok(()),
            false => database.upload_kept(self.run.id, &digests),
        }
    }

    fn pack(&self, files: &Handed, assignment: &Assignment) -> Result<Option<Digest>> {
        let depot = self.away.database.depot()?;
        let Some(listing) = Listing::of_handed(files, &depot, MOST_HANDED)? else {
            assignment.print(&format!(
                "warning: its ignored files come to more than {MOST_HANDED}, so its dependents do not get them; name those that matter in `artifacts.produce`\n"
            ));
            return Ok(None);
        };
        let digest = depot.put_json(&listing)?;
        let digests = listing.digests().chain([digest]).collect();
        self.away.database.upload_kept(self.run.id, &digests)?;
        Ok(Some(digest))
    }

    fn unpack(&self, listing: Digest) -> Result<Handed> {
        let (database, depot) = (&self.away.database, self.away.database.depot()?);
        let home = self.run.setting.checkout.root.with_file_name("handed");
        let directory = home.join(listing.to_string());
        if !directory.exists() {
            database.download([listing])?;
            let listing: Listing = depot.json(listing)?;
            database.download(listing.digests())?;
            crate::dirs::create_private(&home)?;
            let draft = tempfile::tempdir_in(&home)?;
            listing.lay_out(draft.path(), &depot)?;
            // Another attempt may have been quicker.
            let renamed = std::fs::rename(draft.path(), &directory);
            renamed.or_else(|error| directory.exists().then_some(()).ok_or(error))?;
        }
        Ok(spelled(&directory).into())
    }
}

//! The submitter's side of a run: it shows what the workers do, and applies what their jobs change.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::Submission;
use crate::execute::{Setting, amend};
use crate::record::{JobRecord, JobStatus, Moment, Observer, RunId, RunRecord, RunStatus};
use crate::store::Database;
use crate::view::{AttemptId, Journal, Revision, Settlement, Workspace};

const PAUSE: Duration = Duration::from_millis(40);
/// Before the user is told that nothing is happening.
const PATIENCE: Duration = Duration::from_secs(3);

/// Brings a run's changes into the work tree, each once.
pub struct Receiver<'a> {
    run: &'a RunId,
    database: &'a Database,
    setting: &'a Setting,
    workspace: Workspace<'a>,
    next: usize,
    /// git is no longer waiting for the run.
    is_late: bool,
}

impl<'a> Receiver<'a> {
    /// For the process that has just submitted the run, with the content that it sent.
    pub fn of_submitter(
        run: &'a RunId,
        session: &crate::launch::Session<'a>,
        database: &'a Database,
    ) -> Result<Self> {
        let (setting, content) = (
            session.setting,
            (session.subject.content.clone(), Default::default()),
        );
        Ok(Self {
            workspace: Workspace::open(
                run,
                &setting.checkout,
                content,
                &setting.dirs,
                setting.config.cache.size,
            )?,
            next: Submission::fetch(database, database.advance(run, i64::MAX, 0)?.submission)?
                .first_revision,
            is_late: false,
            run,
            database,
            setting,
        })
    }

    /// For a run whose submitter has gone.
    pub fn of_latecomer(
        run: &'a RunId,
        setting: &'a Setting,
        database: &'a Database,
    ) -> Result<Self> {
        let submission =
            Submission::fetch(database, database.advance(run, i64::MAX, 0)?.submission)?;
        let content = submission.content(database)?.content(&database.depot()?)?;
        let content = (
            content.listed_at(Moment(submission.listed_at)),
            Default::default(),
        );
        Ok(Self {
            workspace: Workspace::open(
                run,
                &setting.checkout,
                content,
                &setting.dirs,
                setting.config.cache.size,
            )?,
            next: submission.first_revision,
            is_late: true,
            run,
            database,
            setting,
        })
    }

    /// Those that have come since the last call, and that the work tree has not had.
    pub fn pending(&mut self) -> Result<Vec<Revision>> {
        let (mut pending, journal) = (Vec::new(), Journal::of(&self.setting.dirs, self.run));
        for mut revision in self.database.revisions(self.run, self.next)? {
            self.next += 1;
            self.database
                .download(revision.old_files().chain(revision.new_files()))?;
            if self.is_late {
                revision.forgo_staging();
            }
            match journal
                .as_ref()
                .map(|journal| revision.is_in(journal))
                .transpose()?
            {
                Some(true) => self.workspace.follow(&revision, &self.database.depot()?),
                _ => pending.push(revision),
            }
        }
        Ok(pending)
    }

    pub fn receive(&self, revision: Revision) -> Result<Settlement> {
        let job = revision.job.clone();
        (self.workspace.receive(revision, &self.database.depot()?))
            .with_context(|| format!("cannot apply the changes of {job}"))
    }
}

struct Follower<'a> {
    run: RunRecord,
    observer: &'a dyn Observer,
    /// How much has been shown of the attempts that may print more.
    offsets: BTreeMap<AttemptId, u64>,
    /// By position: what the work tree made of a job's changes, until its record arrives.
    settlements: HashMap<usize, Settlement>,
}

/// Returns the run when it has ended, as it has turned out in the work tree.
pub fn follow(
    run: RunRecord,
    mut receiver: Receiver<'_>,
    observer: &dyn Observer,
) -> Result<RunRecord> {
    let (database, id) = (receiver.database, receiver.run);
    let mut follower = Follower {
        run,
        observer,
        offsets: BTreeMap::new(),
        settlements: HashMap::new(),
    };
    let (mut version, mut led_at) = (0, Some(Instant::now()));
    while follower.run.header.status == RunStatus::Running {
        std::thread::sleep(PAUSE);
        let advance = database.advance(id, version, follower.run.events.len())?;
        if advance.has_leader {
            led_at = Some(Instant::now());
        } else if led_at
            .take_if(|moment| moment.elapsed() > PATIENCE)
            .is_some()
        {
            observer.notice("waiting for a worker; `pinfold worker --database URL` starts one");
        }
        if std::mem::replace(&mut version, advance.version) < version {
            for revision in receiver.pending()? {
                follower
                    .settlements
                    .insert(revision.attempt.0, receiver.receive(revision)?);
            }
        }
        let ended = follower.take_jobs(advance.jobs);
        let jobs = &follower.run.jobs;
        database.read_logs(id, &mut follower.offsets, |(position, _), lines| {
            observer.job_printed(&jobs[position].name, lines);
            Ok(())
        })?;
        follower.offsets.retain(|(position, number), _| {
            jobs[*position].is_under_way() && jobs[*position].attempts == *number
        });
        ended
            .iter()
            .for_each(|position| observer.job_ended(&jobs[*position]));
        for event in advance.events {
            match &event.job {
                Some(job) => observer.notice(&format!("{job}: {}", event.text)),
                None if event.text.starts_with("found ") => observer.notice(&event.text),
                None => {}
            }
            follower.run.events.push(event);
        }
        follower.run.header = advance.header;
    }
    let Follower { mut run, .. } = follower;
    if run.header.status != RunStatus::Cancelled
        && run.jobs.iter().any(|job| job.status == JobStatus::Failed)
    {
        run.header.status = RunStatus::Failed;
    }
    Ok(run)
}

impl Follower<'_> {
    /// Returns the positions of those that have just ended, or come to wait.
    fn take_jobs(&mut self, jobs: Vec<(usize, JobRecord)>) -> Vec<usize> {
        let mut ended = Vec::new();
        for (position, mut job) in jobs {
            if self.run.jobs.len() <= position {
                self.run
                    .jobs
                    .resize(position + 1, JobRecord::pending(job.name.clone()));
            }
            let known = &mut self.run.jobs[position];
            // A new leader stores it again, without what the work tree has added.
            if known.status.has_ended() && job.status.has_ended() && known.attempts == job.attempts
            {
                continue;
            }
            for number in known.attempts + 1..=job.attempts {
                self.offsets.insert((position, number), 0);
            }
            if job.attempts > known.attempts
                || (job.status, known.status) == (JobStatus::Running, JobStatus::Waiting)
            {
                self.observer.job_started(&job.name);
            }
            if job.status.has_ended()
                && let Some(settlement) = self.settlements.remove(&position)
            {
                amend(&mut job, settlement);
            }
            if job.status != known.status
                && (job.status.has_ended() || job.status == JobStatus::Waiting)
            {
                ended.push(position);
            }
            *known = job;
        }
        ended
    }
}

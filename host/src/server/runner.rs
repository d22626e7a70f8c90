//! Takes one delivery to the end of its run, from wherever an earlier server left it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::stage::Stage;
use super::{Repository, Server, TOKEN, Wanted};
use crate::cluster::{self, Receiver};
use crate::digest::Digest;
use crate::execute::{Setting, Start, Trigger, clear_up_after, execute};
use crate::launch::{Recipe, Session};
use crate::plan::Plan;
use crate::policy::has_outside_effects;
use crate::record::{JobStatus, Moment, RunEvent, RunId, RunRecord, RunStatus};
use crate::repo_path::spelled;
use crate::report::{Console, Unseen};
use crate::sandbox::Brake;
use crate::store::{Claim, Database, Errands, Records};
use crate::text::inert;

struct Runner<'a> {
    server: &'a Server,
    repository: &'a Repository,
    id: &'a RunId,
    wanted: Wanted,
    stage: Option<Stage>,
}

pub fn see_through(server: &Server, id: &RunId) -> Result<()> {
    let dirs = &server.settings.dirs;
    let Some(_turn) = Claim::take(dirs, &RunId(format!("delivery-{id}")))? else {
        return Ok(());
    };
    let mut records = server.records()?;
    let Some(delivery) = records.delivery(id)? else {
        return Ok(());
    };
    let wanted: Wanted = serde_json::from_str(&delivery.body)?;
    ensure!(
        wanted.version <= Wanted::VERSION,
        "a newer pinfold has accepted it; upgrade to run it"
    );
    let repository = server
        .repository(&delivery.repository)
        .context("its repository is not registered")?;
    let mut runner = Runner {
        stage: Stage::of(id, dirs)?,
        server,
        repository,
        id,
        wanted,
    };
    let ran = match &server.settings.database {
        Some(database) => runner.among_workers(database),
        None => runner.here(&mut *records),
    };
    if let Err(error) = ran {
        runner.fail(&mut *records, &inert(&format!("{error:#}")))?;
    }
    if let Some(stage) = runner.stage {
        stage.release(id, runner.wanted.cause.is_a_stranger, dirs)?;
    }
    records.close_delivery(id)
}

impl Runner<'_> {
    fn setting(&mut self, is_new: bool) -> Result<Setting> {
        let (settings, cause) = (&self.server.settings, &self.wanted.cause);
        self.repository
            .check_stance(&settings.dirs, &settings.config)?;
        if let Some(pushed) = cause.pushed.as_ref().filter(|_| self.stage.is_none()) {
            ensure!(is_new, "the files that it was working on are gone");
            self.stage = Some(Stage::check_out(
                self.id,
                self.repository,
                pushed,
                cause.is_a_stranger,
                &settings.dirs,
            )?);
        }
        let mut original = self.repository.checkout.clone();
        let mut checkout = match &self.stage {
            Some(stage) => stage.checkout(self.repository)?,
            None => original.clone(),
        };
        if cause.is_a_stranger {
            original.root = self.repository.root_of_strangers();
        }
        checkout.original = Some(original.into());
        Ok(Setting {
            checkout,
            dirs: settings.dirs.clone(),
            config: settings.config.clone(),
        })
    }

    fn recipe(&self) -> Recipe {
        Recipe {
            trigger: Trigger::Server,
            jobs: self.wanted.jobs.clone(),
            inputs: self.wanted.inputs.clone(),
            cause: Some(self.wanted.cause.clone()),
            ..Recipe::default()
        }
    }

    /// `carry_out` also gets the names of the files that the workflow's takes in.
    fn with_session(
        &mut self,
        is_new: bool,
        carry_out: impl FnOnce(&Session<'_>, &[String]) -> Result<()>,
    ) -> Result<()> {
        let setting = self.setting(is_new)?;
        let (reading, workflow) = self.repository.read(&setting.checkout.root)?;
        let recipe = Recipe {
            file: spelled(&reading.path),
            ..self.recipe()
        };
        let mut session = Session::plan(
            recipe.choice(&workflow, &self.wanted.event)?,
            &recipe,
            &setting,
        )?;
        (session.plan.is_late, session.options.stop) = (true, Some(Brake::default()));
        session.plan.withheld.insert(TOKEN.to_owned());
        cluster::refuse_file_argument(session.plan.hook)?;
        session.ask_conditions()?;
        match self.wanted.cause.is_a_stranger {
            true => session.hold_for_approval(),
            false => session.apply_stored_trust(false)?,
        }
        carry_out(&session, &reading.source.further_names())
    }

    fn here(&mut self, records: &mut dyn Records) -> Result<()> {
        let (id, dirs) = (self.id, &self.server.settings.dirs);
        let mut earlier = None;
        while earlier.is_none() && records.with_prefix(&id.0).is_ok() {
            // A command may be looking at it.
            earlier = records
                .claim(id)?
                .and_then(|(claim, run)| Some((claim?, run)));
            std::thread::sleep(Duration::from_millis(20));
        }
        if earlier
            .as_ref()
            .is_some_and(|(_, run)| run.header.status != RunStatus::Interrupted)
        {
            return Ok(());
        }
        self.with_session(earlier.is_none(), |session, _| {
            let start = match earlier {
                None => Start::New {
                    id: id.clone(),
                    recipe: Some(serde_json::to_string(session.recipe)?),
                },
                Some((claim, mut run)) => {
                    clear_up_after(&run, dirs)?;
                    reopen(&mut run, &session.plan);
                    Start::Restarted(claim, run)
                }
            };
            let Session {
                plan,
                subject,
                setting,
                options,
                ..
            } = session;
            execute(start, plan, subject, setting, options, Arc::new(Unseen)).map(drop)
        })
    }

    fn among_workers(&mut self, database: &Database) -> Result<()> {
        let id = self.id;
        if database.with_prefix(&id.0).is_err() {
            let submitted = self.with_session(true, |session, further| {
                cluster::submit(session, further, id.clone(), None, &database.for_reading()?)
                    .map(drop)
            });
            // If this server stalled, another has submitted it.
            submitted.or_else(|error| database.with_prefix(&id.0).map(drop).map_err(|_| error))?;
        }
        if self.wanted.cause.pushed.is_some() {
            return Ok(());
        }
        while database.with_prefix(&id.0)?.status == RunStatus::Running {
            std::thread::sleep(Duration::from_millis(200));
        }
        if !database.revisions(id, 0)?.is_empty() {
            let (setting, reader) = (self.setting(false)?, database.for_reading()?);
            let mut receiver = Receiver::of_latecomer(id, &setting, &reader)?;
            for revision in receiver.pending()? {
                receiver.receive(revision)?;
            }
        }
        Ok(())
    }

    /// Nobody is at a terminal, so the record must say it.
    fn fail(&self, records: &mut dyn Records, reason: &str) -> Result<()> {
        Console::notice(&format!(
            "{}: run {}: {reason}",
            self.repository.name, self.id
        ));
        if records.with_prefix(&self.id.0).is_ok() {
            return match records.claim(self.id)? {
                Some((_claim, mut run)) if run.header.status == RunStatus::Interrupted => {
                    records.end_without_its_process(&mut run, RunStatus::Failed, reason)
                }
                _ => Ok(()),
            };
        }
        let recipe = Some(serde_json::to_string(&self.recipe())?);
        let mut run = RunRecord::starting_now(
            self.id.clone(),
            &self.wanted.event,
            &self.repository.checkout.root,
            recipe,
        );
        let holder = (self.server.settings.database.as_ref())
            .map(|database| database.create_run(&run, Digest::of("")));
        (run.header.status, run.header.finished_at) = (RunStatus::Failed, Some(Moment::now()));
        run.events.push(RunEvent {
            at: Moment::now(),
            job: None,
            text: format!("it could not start: {reason}"),
        });
        match holder.transpose()? {
            Some(mut database) => database.save(&run, &[], 0, Errands::default()),
            None => records.save(&run, &[], 0, Errands::default()),
        }
    }
}

/// A job that was cut off starts again, unless it may have had effects outside and has no retries.
fn reopen(run: &mut RunRecord, plan: &Plan) {
    for record in &mut run.jobs {
        let was_cut_off = record
            .attempt_history
            .last()
            .is_some_and(|attempt| attempt.finished_at.is_none());
        let is_open = !record.status.has_ended() || record.status == JobStatus::Cancelled;
        if !was_cut_off || !is_open {
            continue;
        }
        let is_safe = match plan
            .jobs
            .iter()
            .find(|planned| planned.job.name == record.name)
        {
            Some(planned) => {
                !has_outside_effects(&planned.job)
                    || planned.job.has_no_files()
                    || planned.job.retries.max >= record.attempts
            }
            None => record.outline.asks.is_empty(),
        };
        (record.status, record.reason) = match is_safe || record.lineage.awaits_approval == Some(0) {
            true => (JobStatus::Pending, None),
            false => (JobStatus::Failed, Some("its server stopped; it may have had effects outside, so only `retries` runs it again".to_owned())),
        };
    }
}

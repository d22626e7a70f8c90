//! Tries a job before any files are made ready for it. Many turn out to need none.

use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::attempt::Attempt;
use super::outcome::Outcome;
use super::output::JobOutput;
use super::variables::{Places, environment};
use super::{Streams, builtin};
use crate::policy::Capabilities;
use crate::repo_path::RepoPath;
use crate::sandbox::{Errand, Output, Own, Printed};
use crate::units::ByteSize;
use crate::workflow::{Action, Builtin, Contexts, Hook, Script, Shell};

/// All that is lost if the script then needs its files.
const TIME_FOR_A_SCRIPT: Duration = Duration::from_millis(15);
const TIME_FOR_A_CHECK: Duration = Duration::from_secs(10);
/// What the strictest profile allows.
const MEMORY: ByteSize = ByteSize(256 << 20);

pub enum Shortcut {
    Done(Box<Outcome>),
    /// The built-in has passed all its files but these.
    Narrowed(Vec<RepoPath>),
    None,
}

impl Attempt<'_> {
    pub fn shortcut(&self, capabilities: &Capabilities, contexts: &Contexts) -> Result<Shortcut> {
        let (job, options) = (&self.planned.job, self.run.options);
        let has_message = self.run.plan.hook.is_some_and(Hook::has_file_argument);
        let Some(step) = job.plain_step() else {
            return Ok(Shortcut::None);
        };
        let (printed, is_cached) = match (&step.action, job.builtin()) {
            (_, Some(_)) if self.planned.is_screened() => match self.screen()? {
                (doubtful, is_cached) if doubtful.is_empty() => (Some(Vec::new()), is_cached),
                (doubtful, _) => return Ok(Shortcut::Narrowed(doubtful)),
            },
            _ if options.streams == Streams::PassedThrough || options.rehearsal.is_some() => {
                (None, false)
            }
            (_, Some(builtin)) if !has_message => (self.try_check(builtin)?, false),
            (Action::Shell(script), _)
                if !(has_message
                    || script.takes_files()
                    || job.reads_git()
                    || self.planned.works_in_place)
                    && job.shell == Shell::Builtin
                    && job.cache != Some(true) =>
            {
                (
                    self.try_script(script, capabilities, contexts.clone())?,
                    false,
                )
            }
            _ => (None, false),
        };
        let Some(printed) = printed else {
            return Ok(Shortcut::None);
        };
        if !printed.is_empty() {
            let [view, _, _, home] = self.run.workspace.likely_directories(self.grant());
            let output = JobOutput::new(self, capabilities.limits.output, &view, &home);
            printed
                .iter()
                .for_each(|(stream, bytes)| output.write(*stream, bytes));
            output.finish();
        }
        let mut outcome = Outcome::of(self.brake.check().map(|()| 0));
        (outcome.handed, outcome.details.cached) = (self.from_needs.clone(), is_cached);
        Ok(Shortcut::Done(outcome.into()))
    }

    fn try_script(
        &self,
        script: &Script,
        capabilities: &Capabilities,
        mut contexts: Contexts,
    ) -> Result<Option<Printed>> {
        // A value that cannot be filled in is reported by the step.
        let Ok(values) = script.values(&mut contexts) else {
            return Ok(None);
        };
        let options = self.run.options;
        let fixed = [
            self.name.as_str().to_owned(),
            script.text(options.arguments.len()),
        ];
        let own = contexts
            .variables()
            .clone()
            .into_iter()
            .chain(self.own_variables(&contexts));
        let places = Places::of(self.run.workspace.likely_directories(self.grant()));
        let errand = Errand {
            arguments: fixed
                .into_iter()
                .chain(options.arguments.clone())
                .chain(values)
                .collect(),
            environment: &environment(self, capabilities, &places, own),
            input: options.input.clone().unwrap_or_default(),
            ..self.errand(TIME_FOR_A_SCRIPT)
        };
        self.run_bare(Own::Shell, errand)
    }

    /// For a check that goes by names and facts, or opens files only if those give it cause.
    fn try_check(&self, builtin: &Builtin) -> Result<Option<Printed>> {
        let selected = self.planned.files.as_deref().unwrap_or_default();
        let files = match self.run.workspace.content().generation() {
            generation if generation == self.run.subject.content.generation() => selected.to_vec(),
            _ => self.still_shown(selected)?,
        };
        let facts = builtin::facts_for(&builtin.check, &files, self)?;
        let request = serde_json::to_vec(&(json!([builtin.id, builtin.with]), files, facts))?;
        let errand = Errand {
            arguments: ["checks", "--try"].map(str::to_owned).into(),
            input: request.into(),
            ..self.errand(TIME_FOR_A_CHECK)
        };
        self.run_bare(Own::Checks, errand)
    }

    pub fn errand(&self, time: Duration) -> Errand<'_> {
        Errand {
            arguments: Vec::new(),
            environment: &[],
            input: Default::default(),
            memory: MEMORY,
            budget: self.budget(),
            brake: &self.brake,
            time,
        }
    }

    fn run_bare(&self, guest: Own, errand: Errand<'_>) -> Result<Option<Printed>> {
        let announce = |activity: &str| self.run.observer.job_preparing(&self.name, activity);
        let guest = self
            .run
            .engine()?
            .load_bare(guest, &self.brake, &announce)?;
        let _slot = self.run.take_slot(&self.brake)?;
        Ok(guest.run(errand))
    }
}

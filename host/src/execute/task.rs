//! One step, with all its values filled in, and the choice of what runs it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::checks::{Check, Facts};
use anyhow::{Context, Result};
use serde_json::Value;

use super::attempt::{Attempt, Stage};
use super::exchange::Reported;
use super::guest::GuestJob;
use super::invocation::as_argument;
use super::local::LocalJob;
use super::message::Message;
use super::outcome::Outcome;
use super::output::renamer;
use super::progress::Ending;
use super::source_lines;
use super::variables::Places;
use super::watchdog::Watchdog;
use super::wind_up::Site;
use super::{Streams, builtin, exchange, tools};
use crate::record::Outputs;
use crate::repo_path::{RepoPath, spelled};
use crate::sandbox::{Brake, Halt, Input, Toolbox};
use crate::view::Tenancy;
use crate::workflow::{Action, Contexts, Place, Script, Shell, Step, WhenEmpty};

pub enum Performed {
    Exited(i32),
    /// A child workflow has succeeded.
    Called(Ending),
}

pub struct Task<'a> {
    pub attempt: &'a Attempt<'a>,
    pub stage: &'a Stage,
    pub step: &'a Step,
    /// The step's, in its job.
    pub position: usize,
    pub brake: Brake,
    /// Where it starts. A built-in starts at the root, whatever the job's `workdir`.
    pub workdir: Option<&'a RepoPath>,
    /// As they are named from there.
    pub files: Vec<RepoPath>,
    /// `$1` and on.
    pub arguments: Vec<String>,
    /// Those of a script's expressions, or a module's `args`.
    pub values: Vec<String>,
    pub with: Value,
    /// The variables that workflow files set.
    pub declared: BTreeMap<String, String>,
    /// Its secrets, and what pinfold tells it.
    pub further: BTreeMap<String, String>,
    pub check: Option<(Arc<Check>, Facts)>,
}

impl<'a> Task<'a> {
    pub fn prepare(
        attempt: &'a Attempt<'a>,
        stage: &'a Stage,
        position: usize,
        brake: Brake,
        mut contexts: Contexts,
    ) -> Result<Self> {
        let (job, step) = (&attempt.planned.job, &attempt.planned.job.steps[position]);
        let mut task = Self {
            workdir: job
                .target
                .workdir
                .as_ref()
                .filter(|_| step.action.builtin().is_none() && !step.action.needs_no_view()),
            values: match &step.action {
                Action::Shell(script) => script.values(&mut contexts)?,
                Action::Wasm { args, .. } => args
                    .iter()
                    .map(|argument| contexts.text(argument))
                    .collect::<Result<_>>()?,
                _ => Vec::new(),
            },
            with: contexts.structure(step.action.with().unwrap_or(&Default::default()))?,
            declared: contexts.variables().clone(),
            further: further_variables(attempt, step, &contexts)?,
            files: Vec::new(),
            arguments: Vec::new(),
            check: None,
            attempt,
            stage,
            step,
            position,
            brake,
        };
        // It is opened later by its path, so no link may lie on the way.
        if let Some(workdir) = task.workdir {
            let found = stage.tree()?.open_directory(workdir);
            found.with_context(|| {
                format!("its working directory {workdir} is missing, or is a link")
            })?;
        }
        (task.files, task.arguments) = (task.remaining_files()?, task.arguments());
        if let Some(builtin) = step.action.builtin() {
            let check = builtin::configured(builtin, &task.with)?;
            task.check = Some((
                Arc::clone(&check),
                builtin::facts_for(&check, &task.files, attempt)?,
            ));
        }
        let input = exchange::Input {
            version: exchange::PROTOCOL_VERSION,
            with: &task.with,
            files: &task.files,
            event: &attempt.run.plan.event,
            args: &task.arguments,
            matrix: contexts.get("matrix"),
            needs: (attempt.run.options.rehearsal.as_ref())
                .map_or(contexts.get("needs"), |rehearsal| &rehearsal.needs),
            secrets: job.secrets.iter().chain(&step.secrets).collect(),
            attempt: attempt.number,
            failure: contexts.get("failure"),
            facts: task.check.as_ref().map(|(_, facts)| facts),
        };
        stage
            .exchange
            .prepare(&input)
            .context("cannot prepare its scratch directory")?;
        Ok(task)
    }

    pub fn directory(&self) -> PathBuf {
        match self.workdir {
            Some(workdir) if self.attempt.planned.works_in_place => {
                self.stage.directory.join(workdir.to_os_string())
            }
            Some(workdir) => self.stage.directory.join(workdir.as_str()),
            None => self.stage.directory.clone(),
        }
    }

    /// A need or an earlier step may have deleted some of the files that the plan selected.
    fn remaining_files(&self) -> Result<Vec<RepoPath>> {
        let planned = &self.attempt.planned;
        let mut files = match planned.files_of_checks.get(&self.position) {
            Some(files) => self.attempt.still_shown(files)?,
            None => self.stage.files.clone(),
        };
        if self.position > 0 && !planned.is_narrow {
            let mut tree = self.stage.tree()?;
            files.retain(|path| !matches!(tree.metadata(path), Ok(None)));
        }
        Ok(match self.workdir {
            Some(workdir) => files
                .iter()
                .filter_map(|path| path.relative_to(workdir))
                .collect(),
            None => files,
        })
    }

    fn arguments(&self) -> Vec<String> {
        let (run, is_script) = (self.attempt.run, self.step.action.is_script());
        let is_typed = is_script && run.options.streams == Streams::PassedThrough;
        // A path in the work tree that the user gives to a script means the same place in its view.
        let in_view =
            |argument: &String| match argument.strip_prefix(&spelled(&run.setting.checkout.root)) {
                Some(rest) if is_typed && (rest.is_empty() || rest.starts_with('/')) => {
                    spelled(&self.stage.directory) + rest
                }
                _ => argument.clone(),
            };
        let mut arguments: Vec<_> = run.options.arguments.iter().map(in_view).collect();
        if let Some((argument, message)) = arguments.first_mut().zip(self.stage.message.as_ref()) {
            *argument = match is_script {
                true => spelled(&message.copy(&self.stage.exchange)),
                false => format!("{}/{}", Places::fixed().exchange, Message::NAME),
            };
        }
        arguments
    }

    /// The text of its script, `$0`, and the parameters that [`Script::text`] expects.
    pub fn script_words(&self, script: &Script, files: &[RepoPath]) -> Vec<String> {
        let fixed = [
            script.text(self.arguments.len()),
            self.attempt.name.as_str().to_owned(),
        ];
        let files = files.iter().map(|path| as_argument(path).into_owned());
        fixed
            .into_iter()
            .chain(self.arguments.iter().chain(&self.values).cloned())
            .chain(files)
            .collect()
    }

    /// Each batch gets all of a hook's input.
    pub fn input(&self) -> Result<Input> {
        let options = self.attempt.run.options;
        Ok(match (&options.input, options.streams) {
            (_, Streams::PassedThrough) => Input::Inherited,
            (Some(bytes), _) => Input::File(self.stage.exchange.standard_input(bytes)?.into()),
            (None, _) => Input::Nothing,
        })
    }

    /// `watch` starts the clock.
    pub fn perform(
        &self,
        site: &Site,
        watch: impl FnOnce() -> Watchdog,
    ) -> Result<Performed, Halt> {
        let (attempt, action) = (self.attempt, &self.step.action);
        if let Some(child) = action.child() {
            let _watchdog = watch();
            return self.call(child).map(Performed::Called);
        }
        let has_selection = attempt.planned.files.is_some()
            || attempt.planned.files_of_checks.contains_key(&self.position);
        let runs_anyway = attempt.planned.job.selection.when_empty == Some(WhenEmpty::Run)
            && action.builtin().is_none();
        if action.needs_files() && has_selection && self.files.is_empty() && !runs_anyway {
            return Ok(Performed::Exited(0));
        }
        let _slot = attempt.run.take_slot(&self.brake)?;
        let code = match (action, attempt.planned.job.place) {
            (Action::Shell(script), Place::Local) => {
                site.tenancy()
                    .and_then(Tenancy::git)
                    .map_or(Ok(()), |git| git.make())?;
                watch().guard(LocalJob(self).run(script))
            }
            (Action::Builtin(_), Place::Local) => {
                watch().guard(async { builtin::run_natively(self) })
            }
            (Action::Builtin(_), Place::Sandbox(_)) => {
                let guest = GuestJob::load(self)?;
                watch().guard(guest.run(None))
            }
            (Action::Shell(script), _) if attempt.planned.job.shell == Shell::Bash => self
                .with_tools(site, watch(), async |toolbox| {
                    tools::run_in_bash(script, self, toolbox).await
                }),
            _ => {
                let guest = GuestJob::load(self)?;
                self.with_tools(site, watch(), async |toolbox| {
                    guest.run(Some(toolbox)).await
                })
            }
        };
        code.map(Performed::Exited)
    }

    fn with_tools(
        &self,
        site: &Site,
        watchdog: Watchdog,
        work: impl AsyncFnOnce(&Arc<Toolbox>) -> Result<i32, Halt>,
    ) -> Result<i32, Halt> {
        let toolbox = tools::toolbox(self.attempt, self.stage, site);
        let share = self.attempt.budget().map(|budget| budget.memory.share());
        watchdog.guard(toolbox.oversee(&self.brake, share, work(&toolbox)))
    }

    /// Takes in the findings and jobs that it has written, and returns its outputs.
    pub fn collect(&self, outcome: &mut Outcome) -> Result<Outputs> {
        let Stage {
            exchange,
            directory,
            home,
            ..
        } = self.stage;
        let as_the_user_knows_it = |text: &str| {
            String::from_utf8_lossy(&renamer(self.attempt, directory, home).whole(text.as_bytes()))
                .into_owned()
        };
        let from_the_root = |path: String| {
            // A module has its working directory at `/`, but may pass on the real path that a tool gave.
            let is_real =
                self.step.action.is_script() || source_lines::below_root(&path, self).is_some();
            let path = match is_real {
                true => &path,
                false => path.trim_start_matches('/'),
            };
            match self.workdir {
                Some(workdir) if !path.starts_with('/') => format!("{}/{path}", workdir.as_str()),
                _ => path.to_owned(),
            }
        };
        let (kept, mask) = (&self.attempt.run.kept, &self.attempt.secrets.mask);
        let mut outputs = Value::Object(exchange.outputs(mask)?);
        mask.hide_in_json(&mut outputs);
        let mut findings = exchange.findings()?;
        for Reported { finding, .. } in &mut findings {
            finding.path =
                (finding.path.take()).map(|path| from_the_root(as_the_user_knows_it(&path)));
            finding.message = as_the_user_knows_it(&finding.message);
        }
        let findings = source_lines::quoted(findings, self);
        kept.admit_text(
            findings
                .iter()
                .map(|finding| {
                    size_of_val(finding)
                        + finding.message.len()
                        + finding.level.len()
                        + finding.path.as_ref().map_or(0, String::len)
                        + finding.source.as_ref().map_or(0, String::len)
                })
                .sum(),
        )?;
        outcome.details.findings.extend(findings);
        if let Some(mut document) = exchange.jobs()? {
            mask.hide_in(&mut document);
            kept.admit_text(document.len())?;
            outcome.documents.push(document);
        }
        let mut outputs = serde_json::from_value(outputs)?;
        kept.admit_outputs(&mut outputs).map(|()| outputs)
    }
}

fn further_variables(
    attempt: &Attempt<'_>,
    step: &Step,
    contexts: &Contexts,
) -> Result<BTreeMap<String, String>> {
    let mut variables = attempt.own_variables(contexts);
    // A leader runs no step that could read one.
    if attempt.run.lead.is_some() {
        return Ok(variables);
    }
    for name in attempt.planned.job.secrets.iter().chain(&step.secrets) {
        variables.insert(
            name.clone(),
            attempt
                .secrets
                .get(&attempt.planned.job.key_of_secret(name))?
                .to_owned(),
        );
    }
    Ok(variables)
}

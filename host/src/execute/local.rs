//! Runs a trusted job's script natively, with the user's rights, in a process group of its own.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use anyhow::Context;

use super::exchange::Exchange;
use super::invocation::{batches, run_batches};
use super::task::Task;
use crate::git::{REPOSITORY_VARIABLES, program_outside_repository};
use crate::record::RunId;
use crate::repo_path::{self, RepoPath};
use crate::sandbox::Relays;
use crate::sandbox::{Family, Halt, Input, Reach, process};
use crate::workflow::Script;

pub fn marker(run: &RunId, position: usize) -> String {
    format!("{run}-{position}")
}

pub struct LocalJob<'a>(pub &'a Task<'a>);

impl LocalJob<'_> {
    pub async fn run(&self, script: &Script) -> Result<i32, Halt> {
        let batches = batches(&self.0.files, script.takes_files());
        run_batches(batches, async |files: &[RepoPath]| {
            self.run_once(script, files).await
        })
        .await
    }

    fn command(
        &self,
        script: &Script,
        files: &[RepoPath],
        marker: &str,
    ) -> anyhow::Result<Command> {
        let Task {
            attempt,
            stage,
            declared,
            further,
            ..
        } = self.0;
        let mut command = Command::new(program_outside_repository(
            "bash",
            &attempt.run.setting.checkout.root,
        ));
        command.arg("-c");
        for word in self.0.script_words(script, files) {
            // A view spells names as guests do.
            let name = if attempt.planned.works_in_place {
                repo_path::decode(&word)
            } else {
                word.as_bytes().into()
            };
            command.arg(OsStr::from_bytes(&name));
        }
        for name in attempt
            .run
            .plan
            .withheld
            .iter()
            .map(String::as_str)
            .chain(REPOSITORY_VARIABLES)
        {
            command.env_remove(name);
        }
        let search_path = declared
            .get("PATH")
            .cloned()
            .or_else(|| std::env::var("PATH").ok())
            .unwrap_or_default();
        let exchanged =
            Exchange::FILES.map(|(name, file)| (name, stage.exchange.directory().join(file)));
        command
            .current_dir(self.0.directory())
            .env("PWD", self.0.directory());
        command
            .envs(declared)
            .envs(further)
            .envs(
                attempt
                    .planned
                    .job
                    .install
                    .iter()
                    .flat_map(|install| install.variables(&search_path)),
            )
            .envs(exchanged)
            .env("TMPDIR", stage.exchange.tmp())
            .env(Family::MARKER, marker);
        command
            .stdin(self.input()?)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        process::detach_from_terminal(&mut command);
        Ok(command)
    }

    fn input(&self) -> anyhow::Result<Stdio> {
        Ok(match self.0.input()? {
            Input::File(file) => file.try_clone()?.into(),
            Input::Nothing | Input::Inherited => Stdio::null(),
        })
    }

    async fn run_once(&self, script: &Script, files: &[RepoPath]) -> Result<i32, Halt> {
        let (run, brake) = (self.0.attempt.run, &self.0.brake);
        brake.check()?;
        let marker = marker(run.id, self.0.attempt.position);
        let mut command = tokio::process::Command::from(self.command(script, files, &marker)?);
        let mut child = command
            .spawn()
            .context("cannot start bash, which local jobs run in")?;
        let mut family = Family::new(child.id(), &marker);
        let pipes = [
            child.stdout.take().map(|pipe| pipe.into_owned_fd()),
            child.stderr.take().map(|pipe| pipe.into_owned_fd()),
        ];
        let relays = Relays::start(pipes.map(|pipe| pipe?.ok()), self.0.stage.output.clone());
        let ended = tokio::select! {
            biased;
            halt = brake.pulled() => Err(halt),
            status = child.wait() => status.context("cannot wait for it").map_err(Halt::from),
        };
        if ended.is_err() {
            family.stop(Reach::Everyone, &run.impatience).await;
            let _ = child.try_wait();
        }
        relays.drain().await;
        let status = ended?;
        family.stop(Reach::Group, &run.impatience).await;
        brake.check()?;
        status
            .code()
            .ok_or(Halt::Signal(status.signal().unwrap_or_default()))
    }
}

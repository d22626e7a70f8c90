//! Runs a trusted job's script natively, with the user's rights, in a process group of its own.

use std::ffi::OsStr;
use std::io::{Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::attempt::{Attempt, Stage};
use super::exchange::Exchange;
use super::family::{Family, Reach};
use super::invocation::{as_argument, batches, run_batches};
use crate::git::{REPOSITORY_VARIABLES, program_outside_repository};
use crate::repo_path::{self, RepoPath};
use crate::sandbox::{Halt, Output, Stream, process};
use crate::workflow::Script;

/// How long to read on after the shell has gone. A process that it left may hold the pipes for ever.
const DRAIN: Duration = Duration::from_millis(500);

pub struct LocalJob<'a> {
    pub attempt: &'a Attempt<'a>,
    pub stage: &'a Stage,
}

impl LocalJob<'_> {
    pub async fn run(&self, script: &Script) -> Result<i32, Halt> {
        let batches = batches(&self.stage.files, script.takes_files());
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
        let (job, given) = (self.attempt.planned.job, &self.stage.arguments);
        let mut command = Command::new(program_outside_repository(
            "bash",
            &self.attempt.run.setting.checkout.root,
        ));
        command
            .arg("-c")
            .arg(script.text(given.len()))
            .arg(job.name.as_str());
        for word in given
            .iter()
            .map(|argument| argument.into())
            .chain(files.iter().map(as_argument))
        {
            command.arg(OsStr::from_bytes(&repo_path::decode(&word)));
        }
        for name in REPOSITORY_VARIABLES {
            command.env_remove(name);
        }
        let exchanged = Exchange::VARIABLES
            .map(|(name, file)| (name, self.stage.exchange.directory().join(file)));
        command
            .current_dir(&self.stage.directory)
            .env("PWD", &self.stage.directory);
        command
            .envs(&job.env)
            .envs(exchanged)
            .env(Family::MARKER, marker);
        command
            .stdin(self.input()?)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        process::detach_from_terminal(&mut command);
        Ok(command)
    }

    fn input(&self) -> std::io::Result<Stdio> {
        let Some(input) = &self.attempt.run.options.input else {
            return Ok(Stdio::null());
        };
        let mut file = tempfile::tempfile_in(self.stage.exchange.directory())?;
        file.write_all(input)?;
        file.rewind()?;
        Ok(file.into())
    }

    async fn run_once(&self, script: &Script, files: &[RepoPath]) -> Result<i32, Halt> {
        let Attempt { run, id, brake, .. } = self.attempt;
        brake.check()?;
        let marker = format!("{}-{}", run.id, id.0);
        let mut command = tokio::process::Command::from(self.command(script, files, &marker)?);
        let mut child = command
            .spawn()
            .context("cannot start bash, which local jobs run in")?;
        let mut family = Family::new(child.id(), &marker);
        let output = &self.stage.output;
        let relays = [
            tokio::spawn(relay(child.stdout.take(), Stream::Stdout, output.clone())),
            tokio::spawn(relay(child.stderr.take(), Stream::Stderr, output.clone())),
        ];
        let mut relays = relays.map(AbortOnDropHandle::new);
        let ended = tokio::select! {
            biased;
            halt = brake.pulled() => Err(halt),
            status = child.wait() => status.context("cannot wait for it").map_err(Halt::from),
        };
        if ended.is_err() {
            family.stop(Reach::Everyone, &run.impatience).await;
            let _ = child.try_wait();
        }
        let drained = async {
            for relay in &mut relays {
                let _ = relay.await;
            }
        };
        let _ = timeout(DRAIN, drained).await;
        let status = ended?;
        family.stop(Reach::Group, &run.impatience).await;
        brake.check()?;
        status
            .code()
            .ok_or(Halt::Signal(status.signal().unwrap_or_default()))
    }
}

async fn relay(pipe: Option<impl AsyncRead + Unpin>, stream: Stream, output: Arc<dyn Output>) {
    let Some(mut pipe) = pipe else { return };
    let mut buffer = vec![0; 64 * 1024];
    while let Ok(length @ 1..) = pipe.read(&mut buffer).await {
        // Writing waits for the user's terminal, and must not hold up timers and signals.
        tokio::task::block_in_place(|| output.write(stream, &buffer[..length]));
    }
}

//! Starts a trusted job's tools where the system cannot confine them. They have the user's rights,
//! but still the job's directory and variables.

use std::io::{self, ErrorKind};
use std::sync::Mutex;

use tokio_util::sync::CancellationToken;

use crate::record::RunId;
use crate::sandbox::native::{Command, find_command};
use crate::sandbox::{Family, Reach, process};
use crate::sync::Unpoisoned;

#[derive(Default)]
pub struct Unconfined(Mutex<Vec<Family>>);

impl Unconfined {
    pub fn spawn(&self, command: Command) -> io::Result<tokio::process::Child> {
        let Command {
            program,
            arguments,
            variables,
            directory,
            streams: [input, output, errors],
        } = command;
        let search_path = variables
            .iter()
            .rfind(|(name, _)| name == "PATH")
            .map(|(_, value)| value.clone());
        let found = find_command(&program, &search_path.unwrap_or_default(), &directory)
            .ok_or(ErrorKind::NotFound)?;
        let (mut command, marker) = (std::process::Command::new(found), RunId::generate().0);
        command
            .args(arguments)
            .current_dir(directory)
            .env_clear()
            .envs(variables)
            .env(Family::MARKER, &marker);
        // Version managers find their toolchains through the real home, which is open in any case.
        command
            .envs(std::env::home_dir().map(|home| ("HOME", home)))
            .stdin(input)
            .stdout(output)
            .stderr(errors);
        process::detach_from_terminal(&mut command);
        let child = tokio::process::Command::from(command).spawn()?;
        self.0.unpoisoned().push(Family::new(child.id(), &marker));
        Ok(child)
    }

    pub async fn end(&self) {
        let at_once = CancellationToken::new();
        at_once.cancel();
        let families = std::mem::take(&mut *self.0.unpoisoned());
        for mut family in families {
            family.stop(Reach::Everyone, &at_once).await;
        }
    }
}

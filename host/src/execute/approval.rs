//! A step that waits for the user's word: from `pinfold approve`, or at the terminal.

use std::io::{self, BufRead};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde_json::json;

use super::task::Task;
use crate::record::Outputs;
use crate::sandbox::Halt;
use crate::store::{Request, Wish};
use crate::sync::Unpoisoned;
use crate::text::{actor, inert};
use crate::workflow::text_of;

const PAUSE: Duration = Duration::from_millis(50);

impl Task<'_> {
    /// A rejection has outputs too.
    pub fn await_approval(&self, outputs: &mut Outputs) -> Result<(), Halt> {
        let (attempt, run) = (self.attempt, self.attempt.run);
        if !run.options.may_prompt && !run.ledger.unpoisoned().is_stored() {
            return Err(Halt::Fault(
                "it needs approval, which a run that is not being recorded cannot be given"
                    .to_owned(),
            ));
        }
        let text = |key: &str| self.with.get(key).map(|value| text_of(value).into_owned());
        let mut about = [text("title"), text("instructions"), text("context")]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("; ");
        attempt.secrets.mask.hide_in(&mut about);
        let about = inert(&about[..about.floor_char_boundary(1000)]);
        let reason = if about.is_empty() {
            "it waits for approval".to_owned()
        } else {
            format!("it waits for approval: {about}")
        };
        (attempt.pause)(Some((self.position, reason)));
        let answer = self.wait_for_answer();
        (attempt.pause)(None);
        let answer = answer?;
        let said = answer.in_words();
        let Request {
            wish:
                Wish::Answer {
                    is_approved,
                    comment,
                    ..
                },
            actor,
            ..
        } = answer
        else {
            return Err(Halt::Cancelled);
        };
        let action = if is_approved { "approve" } else { "reject" };
        run.ledger
            .unpoisoned()
            .note(Some(&attempt.name), said.clone());
        for (key, value) in [
            ("approved", json!(is_approved)),
            ("action", json!(action)),
            ("comment", json!(comment)),
            ("actor", json!(actor)),
        ] {
            outputs.insert(key.to_owned(), value);
        }
        if is_approved {
            Ok(())
        } else {
            Err(Halt::Rejected(said))
        }
    }

    fn wait_for_answer(&self) -> Result<Request, Halt> {
        let (attempt, run) = (self.attempt, self.attempt.run);
        // One question at a time, so that an answer cannot go to another job.
        let mut terminal = None;
        loop {
            self.brake.check()?;
            if let Some(answer) = run
                .ledger
                .unpoisoned()
                .answer_for(attempt.position, self.position)
            {
                return Ok(answer);
            }
            // After the pause, by when the run has said what is to be approved.
            std::thread::sleep(PAUSE);
            if terminal.is_none() && run.options.may_prompt {
                terminal = run.terminal.try_lock().ok().inspect(|_| {
                    let _ = rustix::termios::tcflush(
                        io::stdin(),
                        rustix::termios::QueueSelector::IFlush,
                    );
                    run.observer
                        .notice(&format!("approve {}? [y/N]", attempt.name));
                });
            }
            if let Some(line) = terminal.as_ref().and_then(|_| typed_line()) {
                let is_approved = matches!(line.trim().to_lowercase().as_str(), "y" | "yes");
                return Ok(Request {
                    position: None,
                    wish: Wish::Answer {
                        step: self.position,
                        is_approved,
                        comment: None,
                    },
                    actor: actor(),
                });
            }
        }
    }
}

fn typed_line() -> Option<String> {
    let input = io::stdin();
    poll(
        &mut [PollFd::new(&input, PollFlags::IN)],
        Some(&Timespec::default()),
    )
    .ok()
    .filter(|ready| *ready > 0)?;
    Some(
        input
            .lock()
            .lines()
            .next()
            .and_then(Result::ok)
            .unwrap_or_default(),
    )
}

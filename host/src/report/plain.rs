//! The displays that draw nothing: plain lines for a pipe, near silence for `exec`, and a transcript.

use std::sync::Mutex;

use super::Console;
use crate::record::{JobRecord, Observer};
use crate::sync::Unpoisoned;
use crate::text::inert;
use crate::workflow::JobName;

/// Every line of a job starts with its name, so none can pass for pinfold's or another job's.
pub struct Plain {
    console: Console,
    /// Several jobs often wait for the same thing.
    last_activity: Mutex<String>,
}

impl Plain {
    pub fn new(console: Console) -> Self {
        Self {
            console,
            last_activity: Mutex::default(),
        }
    }
}

impl Observer for Plain {
    fn job_started(&self, _: &JobName) {}

    fn job_preparing(&self, _: &JobName, activity: &str) {
        if std::mem::replace(&mut *self.last_activity.unpoisoned(), activity.to_owned()) != activity
        {
            Console::notice(&inert(activity));
        }
    }

    fn job_printed(&self, job: &JobName, lines: &str) {
        let prefix = format!("[{job}] ");
        self.console.print(
            &lines
                .split_inclusive('\n')
                .flat_map(|line| [&prefix, line])
                .collect::<String>(),
        );
    }

    fn job_ended(&self, _: &JobRecord) {}

    fn notice(&self, message: &str) {
        Console::notice(message);
    }
}

/// Leaves the standard streams to the job.
pub struct Quiet;

impl Observer for Quiet {
    fn job_started(&self, _: &JobName) {}

    fn job_preparing(&self, _: &JobName, activity: &str) {
        if Console::Stderr.is_terminal() {
            Console::notice(&inert(activity));
        }
    }

    fn job_printed(&self, _: &JobName, _: &str) {}

    fn job_ended(&self, _: &JobRecord) {}

    fn notice(&self, message: &str) {
        Console::notice(message);
    }
}

/// For a run in a worker, which its user follows through the database.
pub struct Unseen;

impl Observer for Unseen {
    fn job_started(&self, _: &JobName) {}

    fn job_preparing(&self, _: &JobName, _: &str) {}

    fn job_printed(&self, _: &JobName, _: &str) {}

    fn job_ended(&self, _: &JobRecord) {}

    fn notice(&self, _: &str) {}
}

/// Keeps what a job prints, for whoever has run it.
#[derive(Default)]
pub struct Transcript(Mutex<String>);

impl Transcript {
    const LONGEST: usize = 16 << 20;

    pub fn take(&self) -> String {
        std::mem::take(&mut self.0.unpoisoned())
    }
}

impl Observer for Transcript {
    fn job_started(&self, _: &JobName) {}

    fn job_preparing(&self, job: &JobName, activity: &str) {
        Quiet.job_preparing(job, activity);
    }

    fn job_printed(&self, _: &JobName, lines: &str) {
        let mut text = self.0.unpoisoned();
        if text.len() < Self::LONGEST {
            text.push_str(lines);
        }
    }

    fn job_ended(&self, _: &JobRecord) {}

    fn notice(&self, message: &str) {
        Console::notice(message);
    }
}

//! The display for a terminal: a line for each running job, and its output in one piece at its end.

use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::console::{BAD, FAINT, STRONG, styled};
use super::{Console, Verbosity};
use crate::record::{JobRecord, Observer, RunId};
use crate::sync::Unpoisoned;
use crate::text::{count, inert};
use crate::workflow::JobName;

/// What is held of each running job's output. The log has the rest.
const HELD_BYTES: usize = 256 * 1024;

pub struct Live {
    console: Console,
    run: RunId,
    verbosity: Verbosity,
    bars: MultiProgress,
    running: Mutex<HashMap<JobName, Running>>,
}

struct Running {
    bar: ProgressBar,
    lines: VecDeque<String>,
    bytes: usize,
    dropped: usize,
}

impl Live {
    pub fn new(console: Console, run: RunId, verbosity: Verbosity) -> Self {
        let target = match console {
            Console::Stdout => ProgressDrawTarget::stdout(),
            Console::Stderr => ProgressDrawTarget::stderr(),
        };
        Self {
            console,
            run,
            verbosity,
            bars: MultiProgress::with_draw_target(target),
            running: Mutex::default(),
        }
    }

    fn block(&self, job: &JobRecord, output: &Running) -> String {
        let style = if job.went_wrong() { BAD } else { STRONG };
        let margin = styled(FAINT, "│");
        let mut block = format!("{} {}\n", styled(FAINT, "╭─"), styled(style, &job.name));
        if output.dropped > 0 {
            let pointer = format!(
                "{} before these; see `pinfold logs {}`",
                count(output.dropped, "line"),
                self.run
            );
            block += &format!("{margin} {}\n", styled(FAINT, pointer));
        }
        block.extend(output.lines.iter().map(|line| format!("{margin} {line}\n")));
        block + &styled(FAINT, "╰─") + "\n"
    }
}

impl Observer for Live {
    fn job_started(&self, job: &JobName) {
        let style = ProgressStyle::with_template(
            "{spinner:.cyan} {prefix:.bold} {elapsed:.dim} {wide_msg:.dim}",
        );
        let bar = self.bars.add(
            ProgressBar::new_spinner()
                .with_style(style.expect("the template is valid"))
                .with_prefix(job.to_string()),
        );
        bar.enable_steady_tick(Duration::from_millis(100));
        self.running.unpoisoned().insert(
            job.clone(),
            Running {
                bar,
                lines: VecDeque::new(),
                bytes: 0,
                dropped: 0,
            },
        );
    }

    fn job_preparing(&self, job: &JobName, activity: &str) {
        if let Some(running) = self.running.unpoisoned().get(job) {
            running.bar.set_message(inert(activity).into_owned());
        }
    }

    fn job_printed(&self, job: &JobName, lines: &str) {
        let mut all = self.running.unpoisoned();
        let Some(running) = all.get_mut(job) else {
            return;
        };
        running.lines.extend(lines.lines().map(str::to_owned));
        running.bytes += lines.len();
        while running.bytes > HELD_BYTES
            && let Some(oldest) = running.lines.pop_front()
        {
            running.bytes -= oldest.len() + 1;
            running.dropped += 1;
        }
        let newest = lines.lines().next_back().unwrap_or_default();
        running.bar.set_message(
            anstream::adapter::strip_str(newest)
                .to_string()
                .chars()
                .take(300)
                .collect::<String>(),
        );
    }

    fn job_ended(&self, job: &JobRecord) {
        let Some(output) = self.running.unpoisoned().remove(&job.name) else {
            return;
        };
        output.bar.finish_and_clear();
        self.bars.remove(&output.bar);
        if !output.lines.is_empty() && (job.went_wrong() || self.verbosity == Verbosity::Everything)
        {
            self.bars
                .suspend(|| self.console.print(&self.block(job, &output)));
        }
    }

    fn notice(&self, message: &str) {
        self.bars.suspend(|| Console::notice(message));
    }
}

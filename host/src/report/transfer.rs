//! Shows a download or an upload on standard error: as a bar on a terminal, and else as a few lines.

use std::cell::Cell;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};

use super::Console;
use crate::plugin::remote::Progress;
use crate::text::inert;

const BETWEEN_LINES: Duration = Duration::from_secs(2);

pub struct Transfer {
    bar: ProgressBar,
    last_line: Cell<Instant>,
}

impl Transfer {
    pub fn start(activity: &str) -> Self {
        let bar = ProgressBar::no_length()
            .with_style(style("{spinner:.cyan} {prefix} {bytes:.dim}"))
            .with_prefix(inert(activity).into_owned())
            .with_finish(ProgressFinish::AndClear);
        match bar.is_hidden() {
            true => Console::notice(&bar.prefix()),
            false => bar.enable_steady_tick(Duration::from_millis(100)),
        }
        Self {
            bar,
            last_line: Cell::new(Instant::now()),
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is valid")
}

impl Progress for Transfer {
    fn note(&self, message: &str) {
        self.bar.suspend(|| Console::notice(&inert(message)));
    }

    fn advance(&self, done: u64, total: Option<u64>) {
        if let Some(total) = total.filter(|total| self.bar.length() != Some(*total)) {
            self.bar.set_length(total);
            self.bar.set_style(style(
                "{spinner:.cyan} {prefix} {bar:20} {bytes}/{total_bytes} {bytes_per_sec:.dim}",
            ));
        }
        self.bar.set_position(done);
        if self.bar.is_hidden() && self.last_line.get().elapsed() >= BETWEEN_LINES {
            self.last_line.set(Instant::now());
            let total = total.map(|total| format!(" of {}", HumanBytes(total)));
            let (activity, done) = (self.bar.prefix(), HumanBytes(done));
            Console::notice(&format!("{activity}: {done}{}", total.unwrap_or_default()));
        }
    }
}

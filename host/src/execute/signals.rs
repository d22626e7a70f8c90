//! Turns Ctrl-C, TERM and HUP into an orderly stop, and a second signal into an immediate one.

use std::time::Duration;

use anyhow::Result;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use super::Run;
use super::steps::CLEAN_UP_TIME;
use crate::sandbox::{Brake, GRACE, Halt, process};

/// Enough for killed jobs to be recorded. The journal keeps the work tree safe past that.
const TIME_TO_WIND_UP: Duration = Duration::from_secs(2);

pub fn forward(run: &Run<'_>, brake: Brake) -> Result<()> {
    let _inside = run.runtime.enter();
    let mut signals = Signals {
        interrupt: signal(SignalKind::interrupt())?,
        terminate: signal(SignalKind::terminate())?,
        hangup: (!process::ignores_hangup())
            .then(|| signal(SignalKind::hangup()))
            .transpose()?,
    };
    let (observer, impatience) = (run.observer.clone(), run.impatience.clone());
    run.runtime.spawn(async move {
        signals.next().await;
        brake.pull(Halt::Cancelled);
        // On a thread of its own, since the terminal may be stalled.
        tokio::task::spawn_blocking(move || {
            observer.notice("stopping; press Ctrl-C again to kill the jobs at once")
        });
        let _ = timeout(GRACE + CLEAN_UP_TIME.0, signals.next()).await;
        impatience.cancel();
        sleep(TIME_TO_WIND_UP).await;
        std::process::exit(130);
    });
    Ok(())
}

struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hangup: Option<Signal>,
}

impl Signals {
    async fn next(&mut self) {
        let hangup = async { self.hangup.as_mut()?.recv().await };
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
            Some(()) = hangup => {}
        }
    }
}

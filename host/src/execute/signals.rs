//! Turns Ctrl-C, TERM and HUP into an orderly stop, and a second signal into an immediate one.

use std::time::Duration;

use anyhow::Result;

use tokio::time::{sleep, timeout};

use super::Run;
use super::steps::CLEAN_UP_TIME;
use crate::sandbox::{Brake, GRACE, Halt};
use crate::signals::Signals;

/// Enough for killed jobs to be recorded. The journal keeps the work tree safe past that.
const TIME_TO_WIND_UP: Duration = Duration::from_secs(2);

/// Returns the brake that the first one pulls.
pub fn forward(run: &Run<'_>) -> Result<Brake> {
    let _inside = run.runtime.enter();
    let (mut signals, pulled) = (Signals::catch()?, Brake::default());
    let brake = pulled.clone();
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
    Ok(pulled)
}

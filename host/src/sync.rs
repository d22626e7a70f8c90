//! Helpers for threads. Locks outlive a panic in one job's thread, so that the run can still be wound up.

use std::num::NonZeroUsize;
use std::sync::{Condvar, LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::Result;

pub trait Unpoisoned<T> {
    fn unpoisoned(&self) -> MutexGuard<'_, T>;
}

impl<T> Unpoisoned<T> for Mutex<T> {
    fn unpoisoned(&self) -> MutexGuard<'_, T> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Wakes one thread. A ring while it is busy ends its next wait at once.
#[derive(Default)]
pub struct Bell(Mutex<bool>, Condvar);

impl Bell {
    pub fn ring(&self) {
        *self.0.unpoisoned() = true;
        self.1.notify_one();
    }

    /// Returns whether it was rung.
    pub fn wait(&self, longest: Duration) -> bool {
        let waited = (self.1).wait_timeout_while(self.0.unpoisoned(), longest, |is_rung| !*is_rung);
        std::mem::take(&mut waited.unwrap_or_else(PoisonError::into_inner).0)
    }
}

/// Asking reads several files.
pub static PROCESSORS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, NonZeroUsize::get));

/// Does two things at once. If both fail, the error is the first's.
pub fn both<A, B: Send>(
    first: impl FnOnce() -> Result<A>,
    second: impl FnOnce() -> Result<B> + Send,
) -> Result<(A, B)> {
    thread::scope(|threads| {
        let second = threads.spawn(second);
        Ok((
            first()?,
            second
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
        ))
    })
}

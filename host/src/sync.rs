//! Locking that outlives a panic in one job's thread, so that the run can still be wound up, and waking.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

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
pub static PROCESSORS: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
    std::thread::available_parallelism().map_or(1, std::num::NonZeroUsize::get)
});

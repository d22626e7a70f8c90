//! Locking that outlives a panic in one job's thread, so that the run can still be wound up.

use std::sync::{Mutex, MutexGuard, PoisonError};

pub trait Unpoisoned<T> {
    fn unpoisoned(&self) -> MutexGuard<'_, T>;
}

impl<T> Unpoisoned<T> for Mutex<T> {
    fn unpoisoned(&self) -> MutexGuard<'_, T> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

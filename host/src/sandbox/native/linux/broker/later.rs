//! Calls that can take long, such as connecting.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use rustix::io::{Errno, Result};

use super::super::errno;
use super::call::{Answer, Call};

/// A call goes on waiting after its tool has died, and counts against none of the job's limits.
const MOST_UNDER_WAY: usize = 256;

static UNDER_WAY: AtomicUsize = AtomicUsize::new(0);

/// Answers from another thread, so that the job's other calls need not wait for this one.
pub fn later(
    call: &Call,
    act: impl FnOnce(&Call) -> Result<()> + Send + 'static,
) -> Result<Answer> {
    let call = call.clone();
    let answer = move || {
        call.answer(act(&call).map(|()| Answer::DONE));
        UNDER_WAY.fetch_sub(1, Ordering::Relaxed);
    };
    let started = match UNDER_WAY.fetch_add(1, Ordering::Relaxed) {
        ..MOST_UNDER_WAY => thread::Builder::new().spawn(answer).map_err(errno),
        _ => Err(Errno::NOBUFS),
    };
    if started.is_err() {
        UNDER_WAY.fetch_sub(1, Ordering::Relaxed);
    }
    started.map(|_| Answer::Later)
}

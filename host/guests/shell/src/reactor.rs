//! Waits for native tools on the shell's one thread, and only when nothing else can go on.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

use crate::host::imports;

/// The shell's own timers are served between waits.
const LONGEST_WAIT_MILLISECONDS: u32 = 10;

static WAITERS: Mutex<Vec<Waker>> = Mutex::new(Vec::new());

/// Completes when it is worth asking the host about a tool again.
pub async fn next_turn() {
    let mut has_waited = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        WAITERS
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(context.waker().clone());
        Poll::Pending
    })
    .await;
}

struct Flag {
    is_raised: AtomicBool,
    outer: Waker,
}

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.is_raised.store(true, Ordering::Relaxed);
        self.outer.wake_by_ref();
    }
}

pub async fn drive<T>(work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    let outer = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
    let flag = Arc::new(Flag {
        is_raised: AtomicBool::new(false),
        outer,
    });
    let waker = Waker::from(Arc::clone(&flag));
    loop {
        flag.is_raised.store(false, Ordering::Relaxed);
        if let Poll::Ready(result) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
            return result;
        }
        let is_raised = || flag.is_raised.load(Ordering::Relaxed);
        // This lets the runtime serve its timers and the tasks that have yielded.
        tokio::task::yield_now().await;
        let waiters = std::mem::take(&mut *WAITERS.lock().unwrap_or_else(PoisonError::into_inner));
        if waiters.is_empty() {
            poll_fn(|_| {
                if is_raised() {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                }
            })
            .await;
        } else {
            imports::tools_wait(if is_raised() {
                0
            } else {
                LONGEST_WAIT_MILLISECONDS
            });
            waiters.into_iter().for_each(Waker::wake);
        }
    }
}

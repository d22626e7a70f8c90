//! The threads that attempts run on. A new thread costs as much as a small job, so each is used again.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, Scope};

use crate::sandbox::STACK;
use crate::sync::Unpoisoned;

/// Returns how to report its end.
type Work<'scope> = Box<dyn FnOnce() -> Box<dyn FnOnce()> + Send + 'scope>;

/// The threads end once this is dropped.
pub struct Hands<'scope, 'env> {
    threads: &'scope Scope<'scope, 'env>,
    sender: Sender<Work<'scope>>,
    queue: Arc<Mutex<Receiver<Work<'scope>>>>,
    idle: Arc<AtomicUsize>,
}

impl<'scope, 'env> Hands<'scope, 'env> {
    pub fn new(threads: &'scope Scope<'scope, 'env>) -> Self {
        let (sender, receiver) = mpsc::channel();
        Self {
            threads,
            sender,
            queue: Arc::new(receiver.into()),
            idle: Arc::default(),
        }
    }

    /// It starts at once, on a new thread if none is idle.
    pub fn start(&mut self, work: Work<'scope>) -> io::Result<()> {
        if self.idle.load(Ordering::SeqCst) > 0 {
            self.idle.fetch_sub(1, Ordering::SeqCst);
            drop(self.sender.send(work));
            return Ok(());
        }
        let (queue, idle) = (Arc::clone(&self.queue), Arc::clone(&self.idle));
        let serve = move || {
            let mut next = Some(work);
            while let Some(work) = next {
                let report = work();
                // The report may cause the next start.
                idle.fetch_add(1, Ordering::SeqCst);
                report();
                next = queue.unpoisoned().recv().ok();
            }
        };
        thread::Builder::new()
            .stack_size(STACK)
            .spawn_scoped(self.threads, serve)
            .map(drop)
    }
}

//! For each run that a worker has attempts of, a thread that has its site and starts them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::worker::Post;
use crate::digest::Digest;
use crate::execute::{Assignment, Options, serve};
use crate::record::RunId;

/// More of a run's jobs are likely to follow, and would need its site again.
const LINGERING: Duration = Duration::from_secs(5);

struct Crew {
    sender: Sender<Arc<Assignment>>,
    thread: JoinHandle<()>,
    busy_at: Instant,
}

/// By run and submission.
#[derive(Default)]
pub struct Crews(HashMap<(String, Digest), Crew>);

impl Crews {
    pub fn assign(&mut self, assignment: &Arc<Assignment>, post: &Arc<Post>) {
        let (run, submission) = (assignment.claim.run.clone(), assignment.claim.submission);
        let key = (run.0.clone(), submission);
        if self
            .0
            .get(&key)
            .is_some_and(|crew| crew.sender.send(Arc::clone(assignment)).is_ok())
        {
            return;
        }
        let ((sender, receiver), post) = (mpsc::channel(), Arc::clone(post));
        drop(sender.send(Arc::clone(assignment)));
        match thread::Builder::new().spawn(move || work(&run, submission, &receiver, &post)) {
            Ok(thread) => drop(self.0.insert(
                key,
                Crew {
                    sender,
                    thread,
                    busy_at: Instant::now(),
                },
            )),
            Err(error) => assignment.fail(&format!("cannot start a thread: {error}")),
        }
    }

    pub fn dismiss_idle(&mut self, in_hand: &HashSet<String>) {
        self.0.retain(|(run, _), crew| {
            if in_hand.contains(run) {
                crew.busy_at = Instant::now();
            }
            crew.busy_at.elapsed() < LINGERING
        });
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn dismiss_all(self) {
        for Crew { sender, thread, .. } in self.0.into_values() {
            drop(sender);
            drop(thread.join());
        }
    }
}

fn work(run: &RunId, submission: Digest, assignments: &Receiver<Arc<Assignment>>, post: &Post) {
    let lot = post.sites.lot(submission);
    let served = lot.site(submission, post).and_then(|site| {
        let options = Options {
            slots: Some(std::num::NonZeroUsize::MAX),
            ..site.options.clone()
        };
        serve(
            run,
            (&site.plan, &site.subject),
            &site.setting,
            &options,
            assignments,
        )
    });
    if let Err(error) = served {
        let reason = format!("on worker {}: {error:#}", post.claimant.name);
        assignments
            .iter()
            .for_each(|assignment| assignment.fail(&reason));
    }
}

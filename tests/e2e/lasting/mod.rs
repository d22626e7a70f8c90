//! Runs that outlast a command or a process: background jobs, control, recovery, concurrency groups,
//! approvals, and the store that holds it all.

mod approvals;
mod background;
mod control;
mod gates;
mod groups;
mod recovery;
mod store;

use rustix::process::Signal;

use crate::support::{Project, Report, Started, wait_until};

impl Project {
    fn show(&self, run: &str) -> Report {
        self.pinfold(&["show", run, "--json"]).exits(0).report()
    }

    fn wait(&self, run: &str) -> Report {
        self.pinfold(&["wait", run, "--json"]).report()
    }

    fn resume(&self, arguments: &[&str]) -> Report {
        self.pinfold(&[&["resume", "last", "--json"], arguments].concat())
            .report()
    }

    /// Starts a trusted run, and returns once it has printed `part`.
    #[track_caller]
    fn start_until(&self, part: &str, arguments: &[&str]) -> Started {
        let mut started = self.start(&[&["run", "--trust", "--json"], arguments].concat());
        started.wait_for_output(part);
        started
    }

    fn wait_until_job(&self, job: &str, status: &str) {
        wait_until(&format!("{job} is {status}"), || {
            self.show("last")
                .jobs()
                .any(|found| found.name() == job && found.document["status"] == status)
        });
    }

    /// In `workflow`, `HELD` stands for the keys of a job that waits until [`Project::release`].
    fn with_held_job(workflow: &str) -> Self {
        let project = Self::new("");
        let (wait, grant) = project.gate();
        project.write(
            "pinfold.toml",
            workflow.replace("HELD", &format!("{grant}\nrun = '{wait}'")),
        );
        project
    }
}

fn kill(started: Started) {
    started.signal(Signal::KILL);
    started.finish();
}

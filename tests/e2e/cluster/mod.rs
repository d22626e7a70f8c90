//! Workers on a real PostgreSQL, each with a home of its own.

mod control;
mod faults;
mod grants;
mod runs;

use serde_json::Value;

use crate::support::{Finished, Postgres, Project, Report, Started, wait_until};

pub struct Cluster {
    pub database: Postgres,
    pub project: Project,
}

pub struct Worker {
    pub name: String,
    pub process: Started,
    pub machine: Project,
}

impl Worker {
    pub fn start(machine: Project, url: &str, arguments: &[&str]) -> Self {
        let mut process = machine.start(&[&["worker", "--database", url], arguments].concat());
        process.wait_for_output(" is ready");
        let said = process.stderr_so_far();
        let name = said.split_once("worker ").unwrap().1.split(' ').next();
        Self {
            name: name.unwrap().to_owned(),
            process,
            machine,
        }
    }
}

impl Cluster {
    pub fn new(workflow: &str) -> Self {
        Self {
            database: Postgres::start(),
            project: Project::new(workflow),
        }
    }

    pub fn worker(&self, arguments: &[&str]) -> Worker {
        self.worker_with("", arguments)
    }

    pub fn worker_with(&self, config: &str, arguments: &[&str]) -> Worker {
        let machine = Project::outside_git("");
        machine.configure(config);
        Worker::start(machine, &self.database.url, arguments)
    }

    /// One that lets jobs wait at the project's gate.
    pub fn gated_worker(&self, more: &str, arguments: &[&str]) -> Worker {
        let config = format!(
            "[worker.allow]\nread = ['{}']\n{more}",
            self.project.elsewhere.display()
        );
        self.worker_with(&config, arguments)
    }

    pub fn start(&self, arguments: &[&str]) -> Started {
        self.project
            .start(&[arguments, &["--database", &self.database.url]].concat())
    }

    #[track_caller]
    pub fn pinfold(&self, arguments: &[&str]) -> Finished {
        self.start(arguments).finish()
    }

    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> Report {
        self.pinfold(&[&["run", "--json"], arguments].concat())
            .report()
    }

    /// Returns once the run is in the database, with its id.
    pub fn submit(&self, arguments: &[&str]) -> (Started, String) {
        let mut submitter = self.start(&[&["run", "--json"], arguments].concat());
        submitter.wait_for_output("submitted run ");
        let id = submitter
            .stderr_so_far()
            .split_once("submitted run ")
            .unwrap()
            .1[..12]
            .to_owned();
        (submitter, id)
    }

    pub fn wait_for_job(&self, run: &str, name: &str, status: &str) -> Value {
        let mut found = None;
        wait_until(&format!("{name} is {status}"), || {
            let report = self.pinfold(&["show", run, "--json"]).report();
            let job = report
                .jobs()
                .find(|job| job.name() == name && job.document["status"] == status);
            found = job.map(|job| job.document.clone());
            assert!(
                found.is_some() || report.document["status"] == "running",
                "{}",
                report.document
            );
            found.is_some()
        });
        found.unwrap()
    }
}

/// Of each of the job's attempts.
pub fn workers_of(job: &Value) -> Vec<&str> {
    let attempts = job["attempt_history"].as_array().unwrap().iter();
    attempts
        .map(|attempt| attempt["worker"].as_str().unwrap())
        .collect()
}

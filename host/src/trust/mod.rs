//! What the user has granted to a repository. It is stored outside the repository, one file for each.

mod definition;
mod fingerprint;
mod grant;
mod store;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use definition::digest_of_definition;
pub use fingerprint::{Fingerprint, Fingerprinter, Sight};
pub use grant::{Grant, advise_granting};
pub use store::Store;

use crate::workflow::{Job, JobName};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stance {
    #[default]
    Unknown,
    /// Each job is trusted as it was when it was approved.
    Trusted,
    /// Whatever the jobs are, now or later.
    Always,
    /// No hook runs.
    Denied,
}

crate::text::display_as_serialized!(Stance);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trust {
    pub stance: Stance,
    /// Oldest first. All are kept, so that switching branches does not ask twice.
    approved: Vec<Fingerprint>,
    #[serde(default)]
    pub grants: BTreeMap<JobName, Grant>,
}

impl Trust {
    /// With no approvals.
    pub fn granting(grants: BTreeMap<JobName, Grant>) -> Self {
        Self {
            grants,
            ..Self::default()
        }
    }
    pub fn covers(&self, job: &Fingerprint) -> bool {
        self.stance == Stance::Always
            || (self.stance == Stance::Trusted
                && self.approved.iter().any(|approved| approved.covers(job)))
    }

    pub fn last_approved(&self, job: &JobName) -> Option<&Fingerprint> {
        self.approved
            .iter()
            .rfind(|approved| approved.job == *job)
            .filter(|_| self.stance == Stance::Trusted)
    }

    /// Adds to each job what it has been granted from outside.
    pub fn extend(&self, jobs: &mut [Arc<Job>]) {
        for job in jobs {
            self.grants
                .get(job.written_name())
                .inspect(|grant| grant.extend(job));
        }
    }

    pub fn forget(&mut self, job: &Job) {
        self.grants.remove(job.written_name());
        self.approved.retain(|approved| approved.job != job.name);
    }

    pub fn approve(&mut self, job: &Fingerprint) {
        self.approved
            .retain(|approved| approved.digest() != job.digest());
        self.approved.push(job.clone());
    }
}

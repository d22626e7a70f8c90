//! A job's place in the line for its concurrency group, on this machine or among all workers.

use std::sync::Arc;

use anyhow::Result;

use crate::digest::Digest;
use crate::execute::Run;
use crate::execute::remote::Lead;
use crate::store;

pub enum Ticket {
    Local(store::Ticket),
    /// With the job's position in the record.
    Shared(Arc<Lead>, Digest, usize),
}

impl Ticket {
    /// With `supersedes`, the holders of other runs' tickets are asked to stop.
    pub fn take(run: &Run<'_>, position: usize, group: Digest, supersedes: bool) -> Result<Self> {
        let Some(lead) = &run.lead else {
            let ticket = store::Ticket::take(group, run.id, supersedes, &run.setting.dirs);
            return ticket.map(Self::Local);
        };
        lead.join(position, group, supersedes)?;
        Ok(Self::Shared(Arc::clone(lead), group, position))
    }

    pub fn group(&self) -> Digest {
        match self {
            Self::Local(ticket) => ticket.group,
            Self::Shared(_, group, _) => *group,
        }
    }

    pub fn is_first(&mut self) -> Result<bool> {
        match self {
            Self::Local(ticket) => ticket.is_first(),
            Self::Shared(lead, _, position) => Ok(lead.place_of(*position).is_held),
        }
    }

    pub fn superseded_by(&self) -> Option<String> {
        match self {
            Self::Local(ticket) => ticket.superseded_by(),
            Self::Shared(lead, _, position) => lead.place_of(*position).superseded_by,
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Self::Shared(lead, _, position) = self {
            lead.leave(*position);
        }
    }
}

//! Delivers the schedules' times. Every server tries, and the store takes each time once.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::{Repository, Server, Wanted};
use crate::launch::{Cause, CauseKind};
use crate::record::Moment;
use crate::report::Console;

/// A time that passed during a quick restart still counts.
const GRACE_AT_START: SignedDuration = SignedDuration::from_mins(1);
/// Of the times that a stall or a jump of the clock has passed over, only the last counts, if it is this recent.
const LONGEST_DELAY: SignedDuration = SignedDuration::from_hours(24);

pub fn keep_time(server: &Arc<Server>) {
    let repositories = &server.settings.repositories;
    let mut reached = vec![Moment::now().timestamp() - GRACE_AT_START; repositories.len()];
    let mut faults = HashMap::new();
    loop {
        let now = Moment::now().timestamp();
        for (repository, reached) in repositories.iter().zip(&mut reached) {
            let fault =
                deliver_due(server, repository, (*reached).max(now - LONGEST_DELAY), now).err();
            let fault = fault.map(|error| format!("{}: {error:#}", repository.name));
            // A clock that is set back gives its times again, and the store refuses those.
            *reached = if fault.is_none() {
                now
            } else {
                (*reached).max(now - GRACE_AT_START)
            };
            if faults.insert(&repository.name, fault.clone()).flatten() != fault {
                fault.inspect(|fault| Console::notice(fault));
            }
        }
        std::thread::sleep(Duration::from_secs(1));
    }
}

fn deliver_due(
    server: &Server,
    repository: &Repository,
    after: Timestamp,
    now: Timestamp,
) -> Result<()> {
    for (name, event) in &repository.workflow()?.events {
        for time in event.triggers.due(after, now) {
            repository.check_stance(&server.settings.dirs, &server.settings.config)?;
            let cause = Cause {
                kind: CauseKind::Schedule,
                actor: "the schedule".to_owned(),
                payload: Value::Null,
                pushed: None,
                is_a_stranger: false,
            };
            server.accept(repository, &time, &Wanted::event(name, cause))?;
        }
    }
    Ok(())
}

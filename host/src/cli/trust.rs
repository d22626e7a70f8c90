//! `pinfold trust`.

use std::sync::Arc;

use anyhow::Result;
use serde_json::json;

use super::project::{self, FileArgument};
use super::{Exit, confirm, grant};
use crate::execute::Setting;
use crate::policy::asks_of;
use crate::report::Console;
use crate::report::trust::{self as report, Request, State};
use crate::sandbox::native;
use crate::trust::{Fingerprint, Fingerprinter, Grant, Sight, Stance, Store, Trust};
use crate::view::{Content, Untracked};
use crate::workflow::{Job, Workflow};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: FileArgument,
    /// Approve the jobs as they are now, without asking
    #[arg(long, short, group = "action")]
    yes: bool,
    /// Trust whatever the jobs are, now or later; for your own repositories
    #[arg(long, group = "action")]
    always: bool,
    /// Run none of this repository's hooks
    #[arg(long, group = "action")]
    deny: bool,
    /// Forget all that was decided about this repository
    #[arg(long, group = "action")]
    revoke: bool,
    /// Show what is asked for and what is granted, and change nothing
    #[arg(long, group = "action")]
    show: bool,
    /// Approve this job alone, with whatever is granted to it here; with --revoke, forget it alone
    #[arg(long, value_name = "NAME", conflicts_with_all = ["always", "deny", "show"])]
    job: Option<String>,
    #[command(flatten)]
    grant: Grant,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

pub fn trust(arguments: &Arguments) -> Result<Exit> {
    let console = Console::beside_json(arguments.json);
    // These must work when the workflow file is broken or gone.
    if arguments.always || arguments.deny || (arguments.revoke && arguments.job.is_none()) {
        let setting = project::setting(&arguments.file.root()?)?;
        let store = Store::of(&setting.checkout, &setting.dirs);
        match (arguments.always, arguments.deny) {
            (true, _) => store.update(|trust| trust.stance = Stance::Always),
            (_, true) => store.update(|trust| trust.stance = Stance::Denied),
            _ => store.forget(),
        }?;
        return conclude(&store.load()?, &[], &setting, arguments.json);
    }
    let (reading, root) = arguments.file.read()?;
    project::announce(&reading, &root);
    let Some(mut workflow) = project::accept(reading) else {
        return Ok(Exit::USAGE);
    };
    let setting = project::setting(&root)?;
    let store = Store::of(&setting.checkout, &setting.dirs);
    let mut trust = store.load()?;
    let mut typed = None;
    if let Some(name) = &arguments.job {
        let job = grant::keep_only(name, &mut workflow)?;
        if arguments.revoke {
            store.update(|trust| workflow.jobs.iter().for_each(|job| trust.forget(job)))?;
            console.say(&format!("`{job}` is no longer approved, and has no grant"));
            return conclude(&store.load()?, &[], &setting, arguments.json);
        }
        trust.extend(&mut workflow.jobs);
        let before = fingerprints(&workflow, &setting)?;
        let asks_no_more = requests(&workflow, &before, &trust)
            .iter()
            .all(|request| request.state == State::Approved || request.asks.is_empty());
        trust
            .grants
            .entry(job.clone())
            .or_default()
            .add(&arguments.grant);
        typed = Some((job, asks_no_more && !arguments.grant.is_empty()));
    }
    trust.extend(&mut workflow.jobs);
    let fingerprints = fingerprints(&workflow, &setting)?;
    // Flags that the user has typed are their own consent.
    let is_agreed = arguments.yes || typed.as_ref().is_some_and(|(_, is_all)| *is_all);
    let before = requests(&workflow, &fingerprints, &trust);
    console.print(&report::of_requests(&before));
    let is_settled = matches!(trust.stance, Stance::Trusted | Stance::Always)
        && before
            .iter()
            .all(|request| request.state == State::Approved);
    if arguments.show || (is_settled && !arguments.yes && typed.is_none()) {
        return conclude(&trust, &before, &setting, arguments.json);
    }
    console.print(report::CAVEAT);
    if let Some(reason) = native::missing() {
        console.say(&format!("This system cannot confine native tools ({reason}), so any trusted job can run them with all your rights."));
    }
    if !is_agreed && !confirm("Trust these jobs as they are now?")? {
        Console::notice("nothing was granted; `pinfold trust --yes` grants without a prompt");
        return Ok(Exit::BLOCKED);
    }
    // What is recorded is what was shown, even if the files have changed since.
    store.update(|trust| {
        if let Some((job, _)) = typed.as_ref().filter(|_| !arguments.grant.is_empty()) {
            trust
                .grants
                .entry(job.clone())
                .or_default()
                .add(&arguments.grant);
        }
        if typed.is_none() || trust.stance != Stance::Always {
            trust.stance = Stance::Trusted;
        }
        fingerprints
            .iter()
            .flatten()
            .for_each(|fingerprint| trust.approve(fingerprint));
    })?;
    let trust = store.load()?;
    conclude(
        &trust,
        &requests(&workflow, &fingerprints, &trust),
        &setting,
        arguments.json,
    )
}

/// For each job: with its files as they are staged, which commit hooks run, and then as they are
/// in the work tree.
fn fingerprints(workflow: &Workflow, setting: &Setting) -> Result<Vec<Vec<Fingerprint>>> {
    let Setting { checkout, dirs, .. } = setting;
    let content = match &checkout.repository {
        Some(repository) => Content::of_record(repository, None, dirs, Untracked::Hidden)?,
        None => Content::of_work_tree(checkout, dirs, Untracked::Shown)?,
    };
    let mut fingerprinter = Fingerprinter::new(checkout, &content)?;
    let mut of_job = |job: &Arc<Job>| {
        let versions = [Sight::Content, Sight::WhereItWorks, Sight::WorkTree]
            .map(|sight| fingerprinter.of(job, sight));
        let mut versions = versions.into_iter().collect::<Result<Vec<_>>>()?;
        versions.dedup_by_key(|version| version.digest());
        Ok(versions)
    };
    workflow.jobs.iter().map(&mut of_job).collect()
}

fn requests<'a>(
    workflow: &'a Workflow,
    fingerprints: &'a [Vec<Fingerprint>],
    trust: &Trust,
) -> Vec<Request<'a>> {
    let describe = |(job, versions): (&'a Arc<Job>, &'a Vec<Fingerprint>)| {
        let (current, mut new) = (
            &versions[versions.len() - 1],
            versions
                .iter()
                .filter(|version| !trust.covers(version))
                .peekable(),
        );
        let state = match trust.last_approved(&job.name) {
            _ if new.peek().is_none() => State::Approved,
            Some(approved) => {
                State::Changed(new.map(|version| approved.difference(version)).collect())
            }
            None => State::New,
        };
        let staged =
            Some(&versions[0]).filter(|staged| versions.len() > 1 && !trust.covers(staged));
        Request {
            job,
            asks: asks_of(job),
            fingerprint: current,
            state,
            as_staged: staged.map(|staged| current.difference(staged)),
        }
    };
    workflow
        .jobs
        .iter()
        .zip(fingerprints)
        .map(describe)
        .collect()
}

fn conclude(
    trust: &Trust,
    requests: &[Request<'_>],
    setting: &Setting,
    json: bool,
) -> Result<Exit> {
    let stance = setting.config.trust.stance(trust.stance);
    if json {
        Console::json(&json!({ "trust": stance, "jobs": report::as_json(requests) }));
    } else {
        Console::Stdout.say(report::of_stance(stance));
    }
    Ok(Exit::SUCCESS)
}

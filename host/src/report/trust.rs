//! What the user is shown before granting anything.
//!
//! The repository's text stands behind a margin and is broken before a terminal would wrap it, so
//! none of it can pass for pinfold's. What is asked for comes last, where no script can push it
//! off the screen.

use serde_json::{Value, json};

use super::console::{FAINT, NOTABLE, STRONG, styled};
use crate::plan::Plan;
use crate::policy::Ask;
use crate::text::{count, inert};
use crate::trust::{Fingerprint, Stance};
use crate::workflow::{Job, Step};

const WIDTH: usize = 74;

pub const CAVEAT: &str = "\nA trusted job may also change files that tools act on at sight, and no hook's changes wait for
`pinfold apply`. The digest covers each job and the files that it names. It cannot cover what a
command goes on to load: `npm test` runs whatever the repository holds by then.\n";

pub struct Request<'a> {
    pub job: &'a Job,
    pub asks: Vec<Ask>,
    pub fingerprint: &'a Fingerprint,
    pub state: State,
    /// How the staged version of its files differs, if that needs approval too.
    pub as_staged: Option<String>,
}

#[derive(PartialEq, Eq)]
pub enum State {
    New,
    /// With the difference.
    Changed(String),
    Approved,
}

impl Request<'_> {
    fn wishes(&self) -> impl Iterator<Item = String> {
        let stages = self.job.stage_fixed && self.job.builtin().is_none();
        self.asks
            .iter()
            .map(Ask::to_string)
            .chain(stages.then(|| "add its changes to your commits".to_owned()))
    }
}

/// Each line of `text` behind `lead`, and its overflow behind `margin`.
fn wrapped(text: &str, lead: &str, margin: &str) -> String {
    let mut shown = String::new();
    let mut lines: Vec<_> = text.lines().map(str::trim_end).collect();
    lines.dedup_by(|a, b| a.is_empty() && b.is_empty());
    for line in lines {
        shown += lead;
        let mut width = 0;
        for character in line.chars() {
            // Whatever could be invisible is spelled out.
            let piece = match character {
                '\t' => "    ".to_owned(),
                _ if character.is_ascii_graphic() || character == ' ' => character.to_string(),
                '\u{115f}' | '\u{1160}' | '\u{3164}' | '\u{ffa0}' => {
                    character.escape_unicode().to_string()
                }
                _ => inert(&character.escape_debug().to_string()).into_owned(),
            };
            let piece_width = if piece.is_ascii() { piece.len() } else { 2 };
            if width + piece_width > WIDTH {
                shown.extend(["\n", margin]);
                width = 0;
            }
            shown += &piece;
            width += piece_width;
        }
        shown.push('\n');
    }
    shown
}

pub(super) fn quoted(text: &str) -> String {
    wrapped(
        text,
        &format!("  {} ", styled(FAINT, "│")),
        &format!("  {} ", styled(FAINT, "┆")),
    )
}

/// All that a job runs, with the jobs of the workflows that it calls. Not safe for a terminal.
pub(super) fn actions_of(job: &Job) -> String {
    let describe = |(position, step): (usize, &Step)| {
        let heading = match job.steps.len() {
            1 => String::new(),
            _ => format!("# {}\n", job.step_name(position)),
        };
        let called = step
            .action
            .child()
            .into_iter()
            .flat_map(|child| &child.workflow.jobs);
        let called: String = called
            .map(|job| format!("# its job {}\n{}", job.name, actions_of(job)))
            .collect();
        format!("{heading}{}\n{called}", step.action)
    };
    job.steps.iter().enumerate().map(describe).collect()
}

fn title(job: &Job) -> String {
    wrapped(
        &format!("{:?}", job.name.as_str()),
        &format!("{} ", styled(STRONG, "job")),
        "  ┆ ",
    )
}

fn wishes_of(job: &Job, wishes: impl Iterator<Item = String>) -> String {
    let lines = wishes.map(|wish| {
        wrapped(
            &format!("asks to {wish}"),
            &format!("  {} ", styled(NOTABLE, "!")),
            "  ┆ ",
        )
    });
    title(job) + &lines.collect::<String>()
}

/// For `pinfold run`, which asks about one run.
pub fn of_blocked(plan: &Plan) -> String {
    let blocked = || plan.jobs.iter().filter(|planned| planned.is_blocked());
    let variables = |job: &Job| {
        let tables = job.env.iter().chain(job.steps.iter().map(|step| &step.env));
        let variables = tables
            .flat_map(|table| table.iter())
            .map(|(name, value)| format!("{name}={:?}\n", value.source()));
        variables
            .chain(
                job.inputs
                    .iter()
                    .map(|(name, default)| format!("inputs.{name} is by default {default}\n")),
            )
            .collect::<String>()
    };
    let commands = blocked().map(|planned| {
        title(&planned.job) + &quoted(&(variables(&planned.job) + &actions_of(&planned.job)))
    });
    let wishes =
        blocked().map(|planned| wishes_of(&planned.job, planned.asks.iter().map(Ask::to_string)));
    commands.chain(["\n".to_owned()]).chain(wishes).collect()
}

pub fn of_requests(requests: &[Request<'_>]) -> String {
    let (asking, plain): (Vec<_>, Vec<_>) = requests
        .iter()
        .partition(|request| request.wishes().next().is_some());
    let mut text = String::new();
    for Request {
        job,
        fingerprint,
        state,
        as_staged,
        ..
    } in &asking
    {
        text += &title(job);
        text += &match state {
            State::Changed(difference) => format!(
                "  has changed since you trusted it:\n{}",
                quoted(difference)
            ),
            State::New => format!("  is not trusted yet:\n{}", quoted(&fingerprint.definition)),
            State::Approved => format!(
                "  is trusted as it is:\n{}",
                quoted(&fingerprint.definition)
            ),
        };
        if !fingerprint.files.is_empty() {
            text += &format!(
                "  names these files:\n{}",
                quoted(
                    &fingerprint
                        .files
                        .keys()
                        .map(|path| format!("{path}\n"))
                        .collect::<String>()
                )
            );
        }
        text.extend(as_staged.iter().map(|difference| {
            format!("  which differ as they are staged:\n{}", quoted(difference))
        }));
        text += &format!("  digest {}\n\n", fingerprint.digest().short());
    }
    if !plain.is_empty() {
        let changed = plain
            .iter()
            .filter(|request| matches!(request.state, State::Changed(_)))
            .count();
        let changed = if changed > 0 {
            format!(", of which {changed} changed since you trusted it")
        } else {
            String::new()
        };
        text += &format!(
            "asking for nothing, and staying in the sandbox: {}{changed}\n",
            count(plain.len(), "job")
        );
    }
    text.extend(
        asking
            .iter()
            .map(|request| wishes_of(request.job, request.wishes())),
    );
    text
}

pub fn as_json(requests: &[Request<'_>]) -> Value {
    let describe = |request: &Request<'_>| {
        let (state, difference) = match &request.state {
            State::New => ("new", None),
            State::Changed(difference) => ("changed", Some(difference)),
            State::Approved => ("approved", None),
        };
        json!({
            "name": request.job.name,
            "state": state,
            "asks": request.wishes().collect::<Vec<_>>(),
            "files": request.fingerprint.files.keys().collect::<Vec<_>>(),
            "digest": request.fingerprint.digest(),
            "difference": difference,
        })
    };
    requests.iter().map(describe).collect()
}

pub fn of_stance(stance: Stance) -> &'static str {
    match stance {
        Stance::Unknown => "this repository is not trusted: only jobs that ask for nothing run",
        Stance::Trusted => {
            "this repository is trusted: each job runs for as long as it stays as you approved it"
        }
        Stance::Always => "this repository is always trusted: its jobs run, whatever they become",
        Stance::Denied => "this repository is denied: none of its hooks run",
    }
}

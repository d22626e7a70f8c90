//! Logs and diffs. Of a log's escape codes only weight and the 16 named colours are kept, and the
//! style sheet chooses those, so that a job cannot make its text unreadable.

use maud::{Markup, html};

use crate::picture::label;
use crate::picture::logs::Excerpt;
use crate::record::{JobRecord, RunId};
use crate::text::{inert_lines, is_unsafe};

const LONGEST_DIFF: usize = 64 << 10;
const COLOURS: [&str; 8] = [
    "grey", "red", "green", "yellow", "blue", "magenta", "cyan", "",
];

pub fn log(run: &RunId, job: &JobRecord, excerpt: &Excerpt) -> Markup {
    html! {
        h3 { "Log" @if job.attempts > 1 { " of attempt " (excerpt.attempt) } }
        @if excerpt.left_out > 0 {
            p.omission {
                (label::size(excerpt.left_out)) " of this log is left out. "
                code { (log_command(run, job, excerpt.attempt)) } " prints all of it."
            }
        }
        // The box starts scrolled to its end, where a failure is.
        div.log tabindex="0" role="group" aria-label="Log" { pre {
            (coloured(&excerpt.head))
            @if excerpt.left_out > 0 { span.cut { (label::size(excerpt.left_out)) " left out" } }
            (coloured(&excerpt.tail))
        } }
    }
}

/// It is there to be pasted, so a name that shells would not all quote alike is left off.
fn log_command(run: &RunId, job: &JobRecord, attempt: u32) -> String {
    let name = job.name.as_str();
    let is_awkward = name.starts_with('-')
        || name.contains(|part| is_unsafe(part) || matches!(part, '\'' | '\\' | '!'))
        || label::line(name) != name;
    match (is_awkward, job.attempts) {
        (true, _) => format!("pinfold logs {run}"),
        (false, 1) => format!("pinfold logs {run} '{name}'"),
        (false, _) => format!("pinfold logs {run} '{name}' --attempt {attempt}"),
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Pen {
    colour: &'static str,
    is_bold: bool,
}

impl Pen {
    fn apply(&mut self, parameters: &str) {
        let mut codes = parameters.split(';').map(|code| match code {
            "" => Some(0),
            _ => code.parse::<usize>().ok(),
        });
        while let Some(code) = codes.next() {
            match code {
                Some(0) => *self = Self::default(),
                Some(code @ (1 | 22)) => self.is_bold = code == 1,
                Some(code @ (30..=37 | 90..=97)) => self.colour = COLOURS[code % 10],
                Some(39) => self.colour = "",
                Some(code @ (38 | 48 | 58)) => {
                    let is_numbered = codes.next() == Some(Some(5));
                    let last = codes.nth(if is_numbered { 0 } else { 2 }).flatten();
                    if code == 38 {
                        let named = last.filter(|number| is_numbered && *number < 16);
                        self.colour = named.map_or("", |number| COLOURS[number % 8]);
                    }
                }
                _ => {}
            }
        }
    }
}

fn coloured(text: &str) -> Markup {
    let (mut pen, mut runs) = (Pen::default(), Vec::<(Pen, String)>::new());
    for (number, piece) in text.split("\x1b[").enumerate() {
        let after_codes = piece.trim_start_matches(|part| matches!(part, '0'..=';'));
        let shown = match after_codes.strip_prefix('m') {
            Some(rest) if number > 0 => {
                pen.apply(&piece[..piece.len() - after_codes.len()]);
                inert_lines(rest)
            }
            _ => inert_lines(piece),
        };
        match runs.last_mut() {
            Some((last, text)) if *last == pen => *text += &shown,
            _ if shown.is_empty() => {}
            _ => runs.push((pen, shown.into_owned())),
        }
    }
    html! {
        @for (pen, text) in runs {
            @if pen == Pen::default() { (text) } @else { span.(pen.colour).bold[pen.is_bold] { (text) } }
        }
    }
}

pub fn diff(run: &RunId, diff: &str) -> Markup {
    let shown = &diff[..diff.floor_char_boundary(LONGEST_DIFF)];
    let colour = |line: &str| match line.as_bytes() {
        [b'+', ..] => "green",
        [b'-', ..] => "red",
        [b'@', ..] => "grey",
        _ => "",
    };
    html! {
        @if shown.len() < diff.len() {
            p.omission {
                (label::size((diff.len() - shown.len()) as u64)) " of this diff is left out. "
                code { "pinfold show " (run) } " prints all of it."
            }
        }
        @if !shown.is_empty() {
            div.diff tabindex="0" role="group" aria-label="Diff" { pre {
                @for line in shown.lines() { span.(colour(line)) { (inert_lines(line)) "\n" } }
            } }
        }
    }
}

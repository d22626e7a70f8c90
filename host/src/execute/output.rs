//! Takes a job's output as it comes: counts it, hides secrets, makes it harmless, and hands on whole lines.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::attempt::Attempt;
use super::capture::MOST_CAPTURED;
use super::{Assignment, Purpose, Streams};
use crate::policy::Share;
use crate::record::Observer;
use crate::sandbox::{Brake, Halt, Output, Stream};
use crate::store::LogWriter;
use crate::sync::Unpoisoned;
use crate::text::{EscapeFilter, Mask, Masker, Renamer};
use crate::units::ByteSize;
use crate::workflow::JobName;

/// A longer line is broken, so that memory stays bounded.
const LONGEST_LINE: usize = 64 * 1024;

pub struct JobOutput {
    job: JobName,
    observer: Arc<dyn Observer>,
    streams: Streams,
    limit: Option<ByteSize>,
    mask: Mask,
    /// Logs take disk too.
    share: Option<Share>,
    brake: Brake,
    state: Mutex<State>,
}

struct State {
    written: u64,
    /// For standard output and standard error.
    channels: [Channel; 2],
    log: Log,
}

struct Log {
    writer: LogWriter,
    /// Takes its place in a worker.
    assignment: Option<Arc<Assignment>>,
    /// All of it, while that is wanted and not too long.
    transcript: Option<String>,
}

struct Channel {
    masker: Masker,
    renamer: Renamer,
    filter: EscapeFilter,
    unfinished_line: String,
    heard: Heard,
}

/// What is kept of a step's output, beside its log.
#[derive(Default)]
struct Heard {
    /// The last one that is not blank.
    last_line: String,
    whole: Option<String>,
}

/// Turns the paths of a job's directories in pinfold's cache into the ones that the user knows.
pub fn renamer(attempt: &Attempt<'_>, directory: &Path, home: &Path) -> Renamer {
    let checkout = &attempt.run.setting.checkout;
    let levels = checkout
        .repository
        .as_ref()
        .map_or(0, |repository| repository.prefix().components().count());
    let tops = directory
        .ancestors()
        .zip(checkout.root.ancestors())
        .nth(levels)
        .filter(|(view, real)| view != real);
    let bytes = |path: &Path| path.as_os_str().as_encoded_bytes().to_vec();
    Renamer::new(
        tops.into_iter()
            .chain([(home, Path::new("~"))])
            .map(|(old, new)| (bytes(old), bytes(new)))
            .collect(),
    )
}

impl JobOutput {
    pub fn new(
        attempt: &Attempt<'_>,
        limit: Option<ByteSize>,
        directory: &Path,
        home: &Path,
    ) -> Self {
        let run = attempt.run;
        let channel = |()| Channel {
            masker: attempt.secrets.mask.stream(),
            heard: Heard::default(),
            renamer: renamer(attempt, directory, home),
            filter: EscapeFilter::default(),
            unfinished_line: String::new(),
        };
        let log = match run.options.purpose {
            Purpose::Jobs if run.options.rehearsal.is_none() && attempt.assignment.is_none() => {
                LogWriter::new(&run.setting.dirs, run.id, attempt.position, attempt.number)
            }
            Purpose::Jobs | Purpose::Conditions => LogWriter::Closed,
        };
        Self {
            job: attempt.name.clone(),
            observer: Arc::clone(&run.observer),
            streams: run.options.streams,
            mask: attempt.secrets.mask.clone(),
            brake: attempt.brake.clone(),
            share: attempt.budget().map(|budget| budget.disk.share()),
            state: Mutex::new(State {
                written: 0,
                channels: [(); 2].map(channel),
                log: Log {
                    writer: log,
                    assignment: attempt.assignment.clone(),
                    transcript: None,
                },
            }),
            limit,
        }
    }

    /// Ends a step's output, and returns the last line of its standard output.
    pub fn finish(&self) -> String {
        let State { channels, log, .. } = &mut *self.state.unpoisoned();
        for (channel, stream) in channels.iter_mut().zip([Stream::Stdout, Stream::Stderr]) {
            let mut rest = String::new();
            let held = channel.renamer.whole(&channel.masker.finish());
            channel.filter.push(&held, &mut rest);
            channel.filter.finish(&mut rest);
            self.pass_through(stream, &held, &rest);
            let line = std::mem::take(&mut channel.unfinished_line) + &rest;
            if !line.is_empty() {
                self.emit(line + "\n", log, &mut channel.heard);
            }
        }
        std::mem::take(&mut channels[Stream::Stdout as usize].heard.last_line)
    }

    pub fn keep_transcript(&self) {
        self.state.unpoisoned().log.transcript = Some(String::new());
    }

    /// Nothing if it has grown too long.
    pub fn take_transcript(&self) -> Option<String> {
        self.state.unpoisoned().log.transcript.take()
    }

    /// Returns what has been captured of the two streams, and from here on captures them or not.
    pub fn capture(&self, is_wanted: bool) -> [String; 2] {
        let channels = &mut self.state.unpoisoned().channels;
        channels.each_mut().map(|channel| {
            std::mem::replace(&mut channel.heard.whole, is_wanted.then(String::new))
                .unwrap_or_default()
        })
    }

    fn emit(&self, mut lines: String, log: &mut Log, heard: &mut Heard) {
        let plain = |text: &str| anstream::adapter::strip_str(text).to_string();
        // Codes inside a secret, as from `grep --color`, have hidden it from the masker.
        if !self.mask.is_empty() {
            let (as_it_reads, mut masked) = (plain(&lines), plain(&lines));
            self.mask.hide_in(&mut masked);
            lines = if masked == as_it_reads { lines } else { masked };
        }
        if let Some(line) = lines
            .lines()
            .rev()
            .map(plain)
            .find(|line| !line.trim().is_empty())
        {
            heard.last_line = line.trim().to_owned();
        }
        if let Some(whole) = heard
            .whole
            .as_mut()
            .filter(|whole| (whole.len() as u64) < MOST_CAPTURED.0)
        {
            whole.push_str(&plain(&lines));
        }
        log.writer.write(&lines);
        log.assignment
            .as_ref()
            .inspect(|assignment| assignment.print(&lines));
        log.transcript
            .take_if(|transcript| (transcript.len() + lines.len()) as u64 > MOST_CAPTURED.0);
        log.transcript
            .iter_mut()
            .for_each(|transcript| transcript.push_str(&lines));
        self.observer.job_printed(&self.job, &lines);
    }

    /// A pipe or a file gets the very bytes, and a terminal only what has passed the filter.
    fn pass_through(&self, stream: Stream, raw: &[u8], filtered: &str) {
        fn send(mut to: impl Write + IsTerminal, raw: &[u8], filtered: &str) -> io::Result<()> {
            to.write_all(if to.is_terminal() {
                filtered.as_bytes()
            } else {
                raw
            })?;
            to.flush()
        }
        let sent = match (self.streams, stream) {
            (Streams::Captured, _) => Ok(()),
            (Streams::PassedThrough, Stream::Stdout) => send(io::stdout().lock(), raw, filtered),
            (Streams::PassedThrough, Stream::Stderr) => send(io::stderr().lock(), raw, filtered),
        };
        if sent.is_err() {
            self.brake.pull(Halt::OutputClosed);
        }
    }
}

impl Output for JobOutput {
    fn write(&self, stream: Stream, mut bytes: &[u8]) {
        let State {
            written,
            channels,
            log,
        } = &mut *self.state.unpoisoned();
        if let Some(limit) = self
            .limit
            .filter(|limit| *written + bytes.len() as u64 > limit.0)
        {
            bytes = &bytes[..(limit.0 - *written) as usize];
            self.brake.pull(Halt::Output(limit));
        }
        *written += bytes.len() as u64;
        if let Some(Err(size)) = self.share.as_ref().map(|share| share.set(*written)) {
            return self.brake.pull(Halt::Budget("disk", size.to_string()));
        }
        let Channel {
            masker,
            renamer,
            filter,
            heard,
            unfinished_line: line,
        } = &mut channels[stream as usize];
        for piece in bytes.chunks(LONGEST_LINE) {
            let piece = &renamer.push(&masker.push(piece));
            let start = line.len();
            filter.push(piece, line);
            self.pass_through(stream, piece, &line[start..]);
            if let Some(newline) = line[start..].rfind('\n') {
                let rest = line.split_off(start + newline + 1);
                self.emit(std::mem::replace(line, rest), log, heard);
            }
            if line.len() >= LONGEST_LINE {
                self.emit(std::mem::take(line) + "\n", log, heard);
            }
        }
    }
}

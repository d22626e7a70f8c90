//! Makes text from a repository fit a picture: on one line, with no controls, and of bounded length.

use std::time::Duration;

use unicode_width::UnicodeWidthStr;

use crate::text::inert;

const LONGEST_LINE: usize = 200;
const LONGEST_SENTENCE: usize = 2000;

/// For a name or a path.
pub fn line(text: &str) -> String {
    shortened(text, LONGEST_LINE)
}

/// For a reason or a message.
pub fn sentence(text: &str) -> String {
    shortened(text, LONGEST_SENTENCE)
}

/// Keeps both ends, since the cells of a matrix differ at the end. Never reads the rest.
fn shortened(text: &str, most: usize) -> String {
    let kept = if text.chars().nth(most).is_none() {
        inert(text).into_owned()
    } else {
        let mut starts = text.char_indices().map(|(start, _)| start);
        let head = starts.nth((most - 1) / 2).unwrap_or(0);
        let tail = starts.nth_back((most / 2).saturating_sub(1));
        let tail = &text[tail.unwrap_or(text.len())..];
        format!("{}…{}", inert(&text[..head]), inert(tail))
    };
    // XML has no way to write these two, so Graphviz would make an unreadable file.
    kept.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// At most this many columns of a fixed-width font.
pub fn fitted(text: &str, columns: usize) -> String {
    let safe = line(text);
    (2..=columns)
        .rev()
        .map(|most| shortened(&safe, most))
        .find(|short| short.width() <= columns)
        .unwrap_or_default()
}

/// To three digits or so, which is what a timeline's axis needs.
pub fn duration(time: Duration) -> String {
    match time.as_millis() {
        0..10 => format!("{} ms", (time.as_micros() / 100) as f64 / 10.0),
        milliseconds @ 10..1000 => format!("{milliseconds} ms"),
        milliseconds @ 1000..10_000 => format!("{} s", (milliseconds / 10) as f64 / 100.0),
        milliseconds @ 10_000..60_000 => format!("{} s", (milliseconds / 100) as f64 / 10.0),
        _ => match time.as_secs() {
            seconds @ ..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
            seconds => format!("{} h {} min", seconds / 3600, seconds % 3600 / 60),
        },
    }
}

pub fn size(bytes: u64) -> String {
    match bytes {
        0..0x400 => format!("{bytes} B"),
        0x400..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MiB", bytes as f64 / 1024.0 / 1024.0),
    }
}

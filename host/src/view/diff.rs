//! Changes as a unified diff, for the user to read.

use super::blobs::Blobs;
use super::version::{Change, Version};
use crate::text::inert_lines;

/// Past this, further files are only named.
const MOST_BYTES: usize = 64 * 1024;

/// Safe for a terminal.
pub fn of_changes<'a>(changes: impl IntoIterator<Item = &'a Change>, blobs: &Blobs) -> String {
    let text_of = |version: &Option<Version>| match version {
        None | Some(Version::Directory) => Some(Vec::new()),
        Some(Version::Symlink { target }) => Some(format!("link to {target}\n").into_bytes()),
        Some(version) => blobs.text(version.digest()?),
    };
    let mut diff = String::new();
    for Change {
        path,
        before,
        after,
        ..
    } in changes
    {
        let name = |side, version: &Option<_>| {
            version
                .as_ref()
                .map_or("/dev/null".to_owned(), |_| format!("{side}/{path}"))
        };
        diff += &format!("--- {}\n+++ {}\n", name("a", before), name("b", after));
        match [before, after].map(|version| version.as_ref().is_some_and(Version::is_executable)) {
            [false, true] => diff += "(now executable)\n",
            [true, false] if after.is_some() => diff += "(no longer executable)\n",
            _ => {}
        }
        let texts = (diff.len() < MOST_BYTES)
            .then(|| text_of(before).zip(text_of(after)))
            .flatten();
        let hunks = texts
            .map(|(before, after)| of_texts(&before, &after))
            .filter(|hunks| hunks.len() < MOST_BYTES);
        diff += hunks
            .as_deref()
            .unwrap_or("(binary, or too much to show)\n");
    }
    diff
}

/// The hunks alone. Safe for a terminal.
pub fn of_texts(before: &[u8], after: &[u8]) -> String {
    let (before, after) = (
        String::from_utf8_lossy(before),
        String::from_utf8_lossy(after),
    );
    // A diff can take time in the square of the lines.
    if [&before, &after]
        .iter()
        .any(|text| text.lines().count() > super::blobs::MOST_LINES)
    {
        let lines = [('-', before), ('+', after)].map(|(sign, text)| {
            text.lines()
                .map(|line| format!("{sign}{line}\n"))
                .collect::<String>()
        });
        return inert_lines(&lines.concat()).into_owned();
    }
    let patch = diffy::create_patch(&before, &after).to_string();
    inert_lines(patch.splitn(3, '\n').nth(2).unwrap_or_default()).into_owned()
}

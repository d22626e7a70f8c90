//! Sorts pip's requirements files, keeping each comment with the requirement below it.

use memchr::memmem;

use crate::checks::rule::{Rule, Verdict};
use crate::checks::text;

/// `pip freeze` wrote these on Debian, and no index has them.
const BOGUS_PINS: [&[u8]; 2] = [b"pkg-resources==0.0.0\n", b"pkg_resources==0.0.0\n"];

pub fn is_requirements_file(path: &str) -> bool {
    path.ends_with(".txt") && (path.contains("requirements") || path.contains("constraints"))
}

pub fn sort() -> Rule {
    Rule::fixer(|_, content| {
        let (bom, body) = text::split_bom(content);
        if text::is_blank(body) {
            return Verdict::Clean;
        }
        let mut body = body.to_vec();
        if !body.ends_with(b"\n") {
            body.push(b'\n');
        }
        let mut sorted = bom.to_vec();
        let mut lines = text::lines(&body).peekable();
        let mut open = Entry::default();

        // Comments that open the file and end at a blank line are about the file: they stay.
        while let Some(line) = lines.next_if(|line| is_comment(line)) {
            if text::is_blank(line) && open.comments.starts_with(b"#") {
                sorted.append(&mut open.comments);
                sorted.push(b'\n');
                break;
            }
            open.comments.extend_from_slice(line);
        }

        let mut entries = Vec::new();
        for line in lines {
            if is_comment(line) {
                open.comments.extend_from_slice(line);
                continue;
            }
            open.requirement.extend_from_slice(line);
            if !text::trim_end(line, text::is_line_break).ends_with(b"\\") {
                entries.push(std::mem::take(&mut open));
            }
        }
        if !open.requirement.is_empty() {
            entries.push(std::mem::take(&mut open));
        }
        entries.retain(|entry| !BOGUS_PINS.contains(&entry.requirement.as_slice()));
        // Of two duplicates the commented one goes first, so that it is the one that is kept.
        entries.sort_by_cached_key(|entry| (name(&entry.requirement), entry.comments.is_empty()));

        let mut previous = None;
        for Entry {
            comments,
            requirement,
        } in &entries
        {
            sorted.extend_from_slice(comments);
            if previous.replace(requirement) != Some(requirement) {
                sorted.extend_from_slice(requirement);
            }
        }
        sorted.append(&mut open.comments);
        Verdict::rewrite(content, sorted, "sorted the requirements")
    })
}

#[derive(Default)]
struct Entry {
    /// The comments and blank lines above it.
    comments: Vec<u8>,
    /// Its line, and those that backslashes join to it.
    requirement: Vec<u8>,
}

fn is_comment(line: &[u8]) -> bool {
    matches!(text::trim_start(line), [] | [b'#', ..])
}

/// What a requirement sorts by: a URL's `egg`, or else all before the version or marker.
fn name(requirement: &[u8]) -> Vec<u8> {
    let egg = [b"#egg=", b"&egg="]
        .iter()
        .find_map(|egg| Some(memmem::find(requirement, *egg)? + egg.len()));
    if let Some(start) = egg {
        return requirement[start..].to_ascii_lowercase();
    }
    let line = text::trim_start(requirement);
    let ends_name = |&offset: &usize| {
        text::is_space(line[offset])
            || matches!(
                line[offset..],
                [b';' | b'<' | b'>', ..] | [b'=' | b'!' | b'~', b'=', ..]
            )
    };
    line[..(0..line.len()).find(ends_name).unwrap_or(line.len())].to_ascii_lowercase()
}

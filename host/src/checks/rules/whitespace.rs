//! Fixers for what cannot be seen: blanks, line endings and the byte-order mark.
//!
//! They run on nearly every file, so none allocates for a clean one.

use memchr::{memchr, memchr2};

use crate::checks::options::{OptionError, Options};
use crate::checks::rule::{Problem, Rule, Verdict};
use crate::checks::text::{self, is_line_break, is_space};

pub fn trailing(options: &Options) -> Result<Rule, OptionError> {
    const KEY: &str = "markdown-linebreak-ext";
    let mut extensions = Vec::new();
    for given in options.comma_list(KEY) {
        let extension = given.trim_start_matches('.');
        if extension.contains(['.', '/', '\\', ':']) || options.list(KEY).any(str::is_empty) {
            let reason = format!("takes extensions such as `md`, or `*`, and not `{given}`");
            return Err(OptionError::invalid(KEY, reason));
        }
        extensions.push(extension.to_lowercase());
    }
    let characters = options.single("chars").map(str::to_owned);
    Ok(Rule::fixer(move |path, content| {
        let is_markdown = |wanted: &String| {
            wanted == "*" || text::extension(path).is_some_and(|own| own.to_lowercase() == *wanted)
        };
        let keep_breaks = extensions.iter().any(is_markdown);
        match &characters {
            None => trim_lines(content, keep_breaks, |line| {
                text::trim_end(line, is_space).len()
            }),
            Some(characters) => trim_characters(content, keep_breaks, characters),
        }
    }))
}

/// Trims whole characters only. In a legacy encoding any byte but a blank may be half of one.
fn trim_characters(content: &[u8], keep_breaks: bool, characters: &str) -> Verdict {
    let is_utf8 = str::from_utf8(content).is_ok();
    trim_lines(content, keep_breaks, |line| match str::from_utf8(line) {
        Ok(line) if is_utf8 => line.trim_end_matches(|c| characters.contains(c)).len(),
        _ => text::trim_end(line, |byte| {
            is_space(byte) && characters.contains(char::from(byte))
        })
        .len(),
    })
}

fn trim_lines(content: &[u8], keep_breaks: bool, kept_length: impl Fn(&[u8]) -> usize) -> Verdict {
    let mut fixed = Vec::new();
    let (mut copied, mut line_start) = (0, 0);
    for line in text::lines(content) {
        let mut body = text::split_ending(line).0;
        // Two spaces after text are a hard line break in Markdown.
        if keep_breaks && !text::is_blank(body) {
            body = body.strip_suffix(b"  ").unwrap_or(body);
        }
        let kept = kept_length(body);
        if kept < body.len() {
            fixed.extend_from_slice(&content[copied..line_start + kept]);
            copied = line_start + body.len();
        }
        line_start += line.len();
    }
    if copied == 0 {
        return Verdict::Clean;
    }
    fixed.extend_from_slice(&content[copied..]);
    Verdict::Rewrite(fixed, "removed trailing white space")
}

pub fn final_newline() -> Rule {
    Rule::fixer(|_, content| {
        let body = text::trim_end(content, is_line_break);
        let kept = match &content[body.len()..] {
            _ if body.is_empty() => 0,
            [] => {
                return Verdict::Rewrite([content, b"\n"].concat(), "added the last line's ending");
            }
            [b'\r', b'\n', ..] => body.len() + 2,
            _ => body.len() + 1,
        };
        if kept == content.len() {
            return Verdict::Clean;
        }
        Verdict::Rewrite(content[..kept].to_vec(), "removed blank lines at the end")
    })
}

pub fn byte_order_mark() -> Rule {
    Rule::fixer(|_, content| match content.strip_prefix(text::UTF8_BOM) {
        Some(rest) => Verdict::Rewrite(rest.to_vec(), "removed the byte-order mark"),
        None => Verdict::Clean,
    })
}

/// In the order that settles a tie.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Lf,
    CrLf,
    Cr,
}

impl Ending {
    fn bytes(self) -> &'static [u8] {
        match self {
            Self::Lf => b"\n",
            Self::CrLf => b"\r\n",
            Self::Cr => b"\r",
        }
    }

    fn change(self) -> &'static str {
        match self {
            Self::Lf => "changed line endings to LF",
            Self::CrLf => "changed line endings to CRLF",
            Self::Cr => "changed line endings to CR",
        }
    }
}

pub fn line_endings(options: &Options) -> Result<Rule, OptionError> {
    let always = |wanted| Rule::fixer(move |_, content| convert_endings(content, wanted));
    Ok(match options.single("fix").unwrap_or("auto") {
        "lf" => always(Ending::Lf),
        "crlf" => always(Ending::CrLf),
        "cr" => always(Ending::Cr),
        "auto" => Rule::fixer(|_, content| convert_endings(content, commonest_ending(content))),
        "no" => Rule::reader(|_, content| {
            match first_other_ending(content, commonest_ending(content)) {
                Some(line) if text::is_editable(content) => {
                    Err(Problem::on_line(line, "mixed line endings"))
                }
                _ => Ok(()),
            }
        }),
        other => {
            let reason = format!("must be auto, no, lf, crlf or cr, and not `{other}`");
            return Err(OptionError::invalid("fix", reason));
        }
    })
}

/// Each line's text and ending. Only the last can lack one.
fn ended_lines(mut content: &[u8]) -> impl Iterator<Item = (&[u8], Option<Ending>)> {
    std::iter::from_fn(move || {
        let (body, rest) =
            content.split_at(memchr2(b'\r', b'\n', content).unwrap_or(content.len()));
        let (ending, rest) = match rest {
            [b'\r', b'\n', rest @ ..] => (Some(Ending::CrLf), rest),
            [b'\r', rest @ ..] => (Some(Ending::Cr), rest),
            [_, rest @ ..] => (Some(Ending::Lf), rest),
            [] if body.is_empty() => return None,
            [] => (None, rest),
        };
        content = rest;
        Some((body, ending))
    })
}

fn commonest_ending(content: &[u8]) -> Ending {
    if memchr(b'\r', content).is_none() {
        return Ending::Lf;
    }
    let mut counts = [0_usize; 3];
    for ending in ended_lines(content).filter_map(|(_, ending)| ending) {
        counts[ending as usize] += 1;
    }
    let more_common = |best: Ending, other: Ending| {
        if counts[other as usize] > counts[best as usize] {
            other
        } else {
            best
        }
    };
    [Ending::CrLf, Ending::Cr]
        .into_iter()
        .fold(Ending::Lf, more_common)
}

/// The number of the first line that has some other ending.
fn first_other_ending(content: &[u8], wanted: Ending) -> Option<usize> {
    if wanted == Ending::Lf && memchr(b'\r', content).is_none() {
        return None;
    }
    let index =
        ended_lines(content).position(|(_, ending)| ending.is_some_and(|own| own != wanted))?;
    Some(index + 1)
}

/// A file that is rewritten also gets an ending on its last line.
fn convert_endings(content: &[u8], wanted: Ending) -> Verdict {
    if first_other_ending(content, wanted).is_none() {
        return Verdict::Clean;
    }
    let mut fixed = Vec::with_capacity(content.len());
    for (body, _) in ended_lines(content) {
        fixed.extend_from_slice(body);
        fixed.extend_from_slice(wanted.bytes());
    }
    Verdict::Rewrite(fixed, wanted.change())
}

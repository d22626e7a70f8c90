//! Keeps text from a job or a repository from driving the terminal.
//!
//! Colour passes through a job's output, and ends with its line. Other control sequences are
//! dropped when they are complete and short. Everything else is shown as text, so that an
//! unterminated sequence cannot swallow what follows it.

use std::borrow::Cow;

const RESET: &str = "\x1b[0m";
const LONGEST_SEQUENCE: usize = 64;

/// Control characters, and those that reorder or break the text around them.
pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        )
}

fn escape_except<'a>(text: &'a str, kept: &[char]) -> Cow<'a, str> {
    let needs_escape = |character| is_unsafe(character) && !kept.contains(&character);
    if !text.chars().any(needs_escape) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if needs_escape(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

/// `text` as a single line with no effect on a terminal.
pub fn inert(text: &str) -> Cow<'_, str> {
    escape_except(text, &[])
}

/// As [`inert`], but lines and tabs stay.
pub fn inert_lines(text: &str) -> Cow<'_, str> {
    escape_except(text, &['\n', '\t'])
}

/// JSON that is also safe to print: the encoder leaves some control characters as they are.
pub fn json(value: &impl serde::Serialize) -> String {
    let encoded = serde_json::to_string(value).expect("reports have only text for keys");
    let mut safe = String::with_capacity(encoded.len());
    for character in encoded.chars() {
        if is_unsafe(character) {
            safe.push_str(&format!("\\u{:04x}", u32::from(character)));
        } else {
            safe.push(character);
        }
    }
    safe
}

/// Filters one stream of output, however it is cut into writes.
#[derive(Default)]
pub struct EscapeFilter {
    /// The start of a character or a sequence whose end has not come yet.
    pending: Vec<u8>,
    coloured: bool,
    after_return: bool,
}

enum Sequence {
    Colour(usize),
    Other(usize),
    Unfinished,
    Malformed,
}

/// Classifies the sequence at the start of `text`, which begins with an escape character.
fn sequence(text: &str) -> Sequence {
    let body = match text.as_bytes() {
        [_] | [_, b'('] => return Sequence::Unfinished,
        // `tput sgr0` selects the default character set.
        [_, b'(', b'B', ..] => return Sequence::Other(3),
        [_, b'[', body @ ..] => &body[..body.len().min(LONGEST_SEQUENCE)],
        _ => return Sequence::Malformed,
    };
    match body.iter().position(|byte| !(0x20..0x40).contains(byte)) {
        Some(end) if body[end] == b'm' && is_colour(&text[2..2 + end]) => Sequence::Colour(end + 3),
        Some(end) if (0x40..0x7f).contains(&body[end]) => Sequence::Other(end + 3),
        None if body.len() < LONGEST_SEQUENCE => Sequence::Unfinished,
        _ => Sequence::Malformed,
    }
}

/// Colours and emphasis, but not blinking, hidden text or other fonts.
fn is_colour(parameters: &str) -> bool {
    if !parameters.bytes().all(|byte| matches!(byte, b'0'..=b';')) {
        return false;
    }
    let mut parameters = parameters.split(';');
    while let Some(parameter) = parameters.next() {
        let (code, inline_arguments) = parameter.split_once(':').unzip();
        let code = code.unwrap_or(parameter);
        match code.parse::<u8>() {
            Ok(38 | 48 | 58) if inline_arguments.is_none() => match parameters.next() {
                Some("5") => drop(parameters.next()),
                Some("2") => drop(parameters.nth(2)),
                _ => return false,
            },
            Ok(0..=4 | 7 | 9 | 21..=49 | 58 | 59 | 90..=107) => {}
            _ if code.is_empty() => {}
            _ => return false,
        }
    }
    true
}

impl EscapeFilter {
    pub fn push(&mut self, bytes: &[u8], output: &mut String) {
        let mut input = std::mem::take(&mut self.pending);
        input.extend_from_slice(bytes);
        let mut chunks = input.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            let unfinished = self.filter(chunk.valid(), output);
            let invalid = chunk.invalid();
            if chunks.peek().is_none() && invalid.first().is_none_or(|lead| *lead >= 0xc2) {
                self.pending = [unfinished.as_bytes(), invalid].concat();
            } else {
                output.push_str(&inert(unfinished));
                output.push(char::REPLACEMENT_CHARACTER);
                self.after_return = false;
            }
        }
    }

    pub fn finish(&mut self, output: &mut String) {
        output.push_str(&inert(&String::from_utf8_lossy(&self.pending)));
        self.pending.clear();
        self.end_colour(output);
    }

    /// Returns the tail of `text` that starts a sequence without ending it.
    fn filter<'a>(&mut self, mut text: &'a str, output: &mut String) -> &'a str {
        while let Some(character) = text.chars().next() {
            let mut length = character.len_utf8();
            match character {
                '\x1b' => match sequence(text) {
                    Sequence::Colour(end) => {
                        output.push_str(&text[..end]);
                        self.coloured = !matches!(&text[..end], RESET | "\x1b[m");
                        length = end;
                    }
                    Sequence::Other(end) => length = end,
                    Sequence::Unfinished => return text,
                    Sequence::Malformed => output.extend(character.escape_default()),
                },
                '\n' if self.after_return => {}
                // A bare return would overwrite the line, so it starts a new one.
                '\n' | '\r' => {
                    self.end_colour(output);
                    output.push('\n');
                }
                '\t' => output.push('\t'),
                _ if is_unsafe(character) => output.extend(character.escape_default()),
                _ => {
                    length = text.find(is_unsafe).unwrap_or(text.len());
                    output.push_str(&text[..length]);
                }
            }
            self.after_return = character == '\r';
            text = &text[length..];
        }
        text
    }

    fn end_colour(&mut self, output: &mut String) {
        if std::mem::take(&mut self.coloured) {
            output.push_str(RESET);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn filtered<'a>(writes: impl IntoIterator<Item = &'a [u8]>) -> String {
        let (mut filter, mut output) = (EscapeFilter::default(), String::new());
        for write in writes {
            filter.push(write, &mut output);
        }
        filter.finish(&mut output);
        output
    }

    #[test]
    fn colour_passes_and_ends_with_its_line() {
        let output = filtered([b"\x1b[1;38;5;8mgrey\nplain".as_slice()]);
        assert_eq!(output, "\x1b[1;38;5;8mgrey\x1b[0m\nplain");
    }

    #[test]
    fn other_sequences_are_dropped_or_shown_as_text() {
        for (input, expected) in [
            ("a\x1b[2J\x1b[Hb", "ab"),
            ("\x1b[8mhidden", "hidden"),
            ("\x1b[>4;2mkeys", "keys"),
            ("\x1b]52;c;eA==\x07x", r"\u{1b}]52;c;eA==\u{7}x"),
            ("\u{9b}2J\u{202e}", r"\u{9b}2J\u{202e}"),
            ("fail\rok\r\n", "fail\nok\n"),
            ("cut\x1b[3", r"cut\u{1b}[3"),
        ] {
            assert_eq!(filtered([input.as_bytes()]), expected);
        }
    }

    proptest! {
        #[test]
        fn only_colour_survives_however_the_writes_are_cut(
            bytes in prop::collection::vec(prop::sample::select(b"\x1b\x1b[[](B;:013m8Jx\r\n\x07\xc2\x9b\xe2\x80\xae\xff".to_vec()), 0..60),
            size in 1..8_usize,
        ) {
            let output = filtered([bytes.as_slice()]);
            prop_assert_eq!(&filtered(bytes.chunks(size)), &output);
            for (position, character) in output.char_indices().filter(|(_, c)| is_unsafe(*c)) {
                let after_digits = output[position..].strip_prefix("\x1b[")
                    .map(|rest| rest.trim_start_matches(|c| matches!(c, '0'..=';')));
                prop_assert!(character == '\n' || after_digits.is_some_and(|rest| rest.starts_with('m')));
            }
        }
    }
}

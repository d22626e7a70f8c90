//! Lines, positions and blanks in bytes of any ASCII-compatible encoding.

use memchr::{memchr, memchr_iter, memrchr};

pub const UTF8_BOM: &[u8] = b"\xEF\xBB\xBF";

/// The lines with their `\n`. A lone `\r` ends none.
pub fn lines(mut content: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = memchr(b'\n', content).map_or(content.len(), |end| end + 1);
        content.split_off(..length).filter(|line| !line.is_empty())
    })
}

/// A line's text and its ending, which is `\r\n`, `\n` or nothing.
pub fn split_ending(line: &[u8]) -> (&[u8], &[u8]) {
    match line {
        [.., b'\r', b'\n'] => line.split_at(line.len() - 2),
        [.., b'\n'] => line.split_at(line.len() - 1),
        _ => (line, &[]),
    }
}

/// The UTF-8 byte-order mark, or nothing, and the rest.
pub fn split_bom(content: &[u8]) -> (&[u8], &[u8]) {
    content.split_at(if content.starts_with(UTF8_BOM) {
        UTF8_BOM.len()
    } else {
        0
    })
}

/// The text with every kind of line ending turned into `\n`.
pub fn with_lf_endings(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// ASCII white space with the vertical tab, which `u8::is_ascii_whitespace` leaves out.
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

pub fn is_line_break(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

pub fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().copied().all(is_space)
}

pub fn trim_start(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|&&byte| is_space(byte)).count()..]
}

pub fn trim_end(bytes: &[u8], unwanted: impl Fn(u8) -> bool) -> &[u8] {
    &bytes[..bytes
        .iter()
        .rposition(|&byte| !unwanted(byte))
        .map_or(0, |last| last + 1)]
}

pub fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// A control character that text does not use. Bell, backspace and escape occur in logs.
pub fn is_binary_byte(byte: u8) -> bool {
    matches!(byte, 0..=6 | 14..=26 | 28..=31 | 127)
}

/// Whether a byte that looks like a blank or a line ending really is one. It is in UTF-8 and in
/// the legacy encodings that extend ASCII, and it is not in UTF-16, UTF-32, EBCDIC or binary data.
pub fn is_editable(content: &[u8]) -> bool {
    let wide = content.starts_with(b"\xFF\xFE") || content.starts_with(b"\xFE\xFF");
    !wide
        && memchr(0, content).is_none()
        && (str::from_utf8(content).is_ok() || !content.iter().copied().any(is_binary_byte))
}

/// The line and column of an offset, both from 1.
pub fn position(content: &[u8], offset: usize) -> (usize, usize) {
    let before = &content[..offset.min(content.len())];
    let line_start = memrchr(b'\n', before).map_or(0, |end| end + 1);
    let characters = before[line_start..]
        .iter()
        .filter(|&&byte| byte & 0xC0 != 0x80)
        .count();
    (memchr_iter(b'\n', before).count() + 1, characters + 1)
}

/// Gives the lines of many offsets, counting only the stretch from one to the next.
pub struct LineCounter<'a> {
    content: &'a [u8],
    offset: usize,
    line: usize,
}

impl<'a> LineCounter<'a> {
    pub fn new(content: &'a [u8]) -> Self {
        Self {
            content,
            offset: 0,
            line: 1,
        }
    }

    pub fn line_at(&mut self, offset: usize) -> usize {
        let offset = offset.min(self.content.len());
        if offset >= self.offset {
            self.line += memchr_iter(b'\n', &self.content[self.offset..offset]).count();
        } else {
            self.line -= memchr_iter(b'\n', &self.content[offset..self.offset]).count();
        }
        self.offset = offset;
        self.line
    }
}

/// The start of the first line, short enough to quote in a message.
pub fn excerpt(bytes: impl AsRef<[u8]>) -> String {
    const LIMIT: usize = 200;
    let line = split_ending(lines(bytes.as_ref()).next().unwrap_or_default()).0;
    let shown = String::from_utf8_lossy(&line[..line.len().min(LIMIT)]);
    if line.len() > LIMIT {
        format!("{}…", shown.trim_end_matches(char::REPLACEMENT_CHARACTER))
    } else {
        shown.into_owned()
    }
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// What follows the name's last dot. The dots that start a name do not count.
pub fn extension(path: &str) -> Option<&str> {
    Some(file_name(path).trim_start_matches('.').rsplit_once('.')?.1)
}

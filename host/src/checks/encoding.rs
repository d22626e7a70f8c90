//! Turns a file's bytes into text for a parser. Nothing decoded here is ever written back.

use std::borrow::Cow;

use crate::checks::rule::Problem;
use crate::checks::text;

pub fn utf8(content: &[u8]) -> Result<&str, Problem> {
    str::from_utf8(content)
        .map_err(|error| Problem::at(content, error.valid_up_to(), "not valid UTF-8"))
}

/// Decodes UTF-16 or UTF-32, known by a byte-order mark or by the zeros of a first character in
/// ASCII. `None` for anything else.
pub fn wide(content: &[u8]) -> Option<Result<String, Problem>> {
    let (width, big_endian) = match content {
        [0, 0, ..] => (4, true),
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => (4, false),
        [0xFE, 0xFF, ..] | [0, _, ..] => (2, true),
        [0xFF, 0xFE, ..] | [_, 0, ..] => (2, false),
        _ => return None,
    };
    let push = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
    let units = content.chunks(width).map(|bytes| {
        if big_endian {
            bytes.iter().fold(0, push)
        } else {
            bytes.iter().rev().fold(0, push)
        }
    });
    let decoded: Option<String> = if width == 4 {
        units.map(char::from_u32).collect()
    } else {
        char::decode_utf16(units.map(|unit| unit as u16))
            .map(Result::ok)
            .collect()
    };
    Some(match decoded {
        Some(mut text) if content.len().is_multiple_of(width) => {
            if text.starts_with('\u{FEFF}') {
                text.remove(0);
            }
            Ok(text)
        }
        _ => Err(Problem::in_file(format!("not valid UTF-{}", width * 8))),
    })
}

/// An ASCII-compatible encoding that a file declares, known only as well as syntax requires.
#[derive(Clone, Copy, PartialEq)]
pub enum Declared {
    Utf8,
    Ascii,
    /// A byte above 127 is all or part of a character, and a byte below is always ASCII.
    HighBytes,
    /// A byte above 127 is followed by one that may look like ASCII, such as a backslash.
    Pairs,
    /// Pairs, except for the half-width katakana.
    ShiftJis,
}

impl Declared {
    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase().replace(['-', '_'], "");
        // Emacs appends the kind of line ending.
        let name = ["unix", "dos", "mac"]
            .iter()
            .find_map(|end| name.strip_suffix(end))
            .unwrap_or(&name);
        let numbered = |family: &str| {
            name.strip_prefix(family)
                .is_some_and(|number| number.parse::<u32>().is_ok())
        };
        Some(match name {
            "utf8" | "utf8sig" | "u8" | "utf" | "cp65001" => Self::Utf8,
            "ascii" | "usascii" | "646" => Self::Ascii,
            "shiftjis" | "sjis" | "cp932" | "ms932" | "mskanji" | "windows31j" => Self::ShiftJis,
            "gbk" | "gb18030" | "cp936" | "big5" | "big5hkscs" | "cp950" | "cp949" | "uhc" => {
                Self::Pairs
            }
            "latin" | "eucjp" | "ujis" | "euckr" | "euccn" | "gb2312" | "koi8r" | "koi8u"
            | "koi8t" | "tis620" | "macroman" | "macintosh" | "maccyrillic" | "macgreek"
            | "maclatin2" | "macturkish" | "cyrillic" | "greek" | "hebrew" | "arabic" => {
                Self::HighBytes
            }
            _ if ["iso8859", "latin", "isolatin", "l", "cp", "windows", "ibm"]
                .into_iter()
                .any(numbered) =>
            {
                Self::HighBytes
            }
            _ => return None,
        })
    }

    /// In a legacy encoding each character beyond ASCII becomes some letter. A parser needs
    /// no more, and the module needs no tables.
    pub fn decode(self, content: &[u8]) -> Result<Cow<'_, str>, Problem> {
        let content = text::split_bom(content).1;
        if self == Self::Utf8 || content.is_ascii() {
            return utf8(content).map(Cow::Borrowed);
        }
        let mut decoded = String::with_capacity(content.len());
        let mut bytes = content.iter().copied().enumerate();
        while let Some((offset, byte)) = bytes.next() {
            match (self, byte) {
                (_, 0..=127) => {
                    decoded.push(char::from(byte));
                    continue;
                }
                (Self::Ascii, _) => {
                    return Err(Problem::at(content, offset, "not ASCII, as it declares"));
                }
                (Self::ShiftJis, 0xA1..=0xDF) => {}
                (Self::ShiftJis | Self::Pairs, _) => drop(bytes.next()),
                _ => {}
            }
            // Latin-1's letters stay apart, so that names which differ still do.
            decoded.push(
                Some(char::from(byte))
                    .filter(|c| *c >= 'À' && c.is_alphabetic())
                    .unwrap_or('é'),
            );
        }
        Ok(Cow::Owned(decoded))
    }
}

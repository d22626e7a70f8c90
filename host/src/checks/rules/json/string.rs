//! A JSON string as it stands in the file, decoded only when needed.

use std::borrow::Cow;

/// The text between the quotes. The parser has checked its escapes.
#[derive(Clone, Copy)]
pub struct RawString<'a>(pub &'a str);

impl<'a> RawString<'a> {
    /// Numbers and not `char`s, because a surrogate may stand alone.
    pub fn code_points(self) -> impl Iterator<Item = u32> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            if let Some((unit, after)) = unicode_escape(rest) {
                rest = after;
                if let (0xD800..0xDC00, Some((low @ 0xDC00..0xE000, after))) =
                    (unit, unicode_escape(after))
                {
                    rest = after;
                    return Some(0x10000 + ((unit - 0xD800) << 10) + (low - 0xDC00));
                }
                return Some(unit);
            }
            let mut characters = rest.chars();
            let c = match characters.next()? {
                '\\' => match characters.next()? {
                    'b' => '\x08',
                    'f' => '\x0C',
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    itself => itself,
                },
                c => c,
            };
            rest = characters.as_str();
            Some(c.into())
        })
    }

    /// The string in UTF-8, extended to surrogates. These bytes compare as the code points do.
    pub fn decoded(self) -> Cow<'a, [u8]> {
        if !self.0.contains('\\') {
            return Cow::Borrowed(self.0.as_bytes());
        }
        let mut bytes = Vec::with_capacity(self.0.len());
        for code in self.code_points() {
            match char::from_u32(code) {
                Some(c) => bytes.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
                None => bytes.extend([
                    0xED,
                    0x80 | (code >> 6 & 0x3F) as u8,
                    0x80 | (code & 0x3F) as u8,
                ]),
            }
        }
        Cow::Owned(bytes)
    }
}

/// The value of a leading `\uXXXX`, and what follows.
pub fn unicode_escape(text: &str) -> Option<(u32, &str)> {
    let (digits, rest) = text.strip_prefix("\\u")?.split_at_checked(4)?;
    let unit = digits
        .chars()
        .try_fold(0, |unit, digit| Some(unit << 4 | digit.to_digit(16)?))?;
    Some((unit, rest))
}

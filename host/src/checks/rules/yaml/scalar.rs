//! What a scalar means to a safe loader: enough to tell whether it loads, and whether two keys are
//! the same value.

#[derive(Hash, PartialEq)]
pub enum Scalar<'a> {
    Null,
    /// Booleans and whole floats too, since Python takes `true`, `1.0` and `1` for one key.
    Integer(i128),
    FloatBits(u64),
    Text(&'a str),
    Timestamp(&'a str),
    /// `<<`, which can only be a key.
    Merge,
    /// `=`, which can only be a key.
    Equals,
}

impl<'a> Scalar<'a> {
    /// The value of a scalar with neither quotes nor tag.
    pub fn plain(text: &'a str) -> Result<Self, String> {
        Ok(match text {
            "" | "~" | "null" | "Null" | "NULL" => Self::Null,
            "true" | "True" | "TRUE" => Self::Integer(1),
            "false" | "False" | "FALSE" => Self::Integer(0),
            "<<" => Self::Merge,
            "=" => Self::Equals,
            _ if !text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) => {
                Self::Text(text)
            }
            _ => match timestamp_exists(text) {
                Some(true) => Self::Timestamp(text),
                Some(false) => {
                    return Err(format!(
                        "`{text}` is no real date or time; quote it if it is text"
                    ));
                }
                None => integer(text)
                    .or_else(|| float(text))
                    .unwrap_or(Self::Text(text)),
            },
        })
    }

    /// The value of a scalar with the tag `!!name`.
    pub fn tagged(name: &str, text: &'a str) -> Option<Self> {
        match name {
            "str" => Some(Self::Text(text)),
            "null" => Some(Self::Null),
            "merge" => Some(Self::Merge),
            "int" => integer(text),
            "float" => float(text),
            "bool" => match &*text.to_ascii_lowercase() {
                "true" | "yes" | "y" | "on" => Some(Self::Integer(1)),
                "false" | "no" | "n" | "off" => Some(Self::Integer(0)),
                _ => None,
            },
            "timestamp" => timestamp_exists(text)?.then_some(Self::Timestamp(text)),
            "binary" => is_base64(text).then_some(Self::Text(text)),
            _ => None,
        }
    }
}

fn integer(text: &str) -> Option<Scalar<'_>> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (radix, digits) = match digits.split_at_checked(2) {
        Some(("0x", rest)) => (16, rest),
        Some(("0o", rest)) => (8, rest),
        Some(("0b", rest)) => (2, rest),
        _ => (10, digits),
    };
    let mut value = Some(0_i128);
    for digit in digits.chars().filter(|&c| c != '_') {
        let digit = digit.to_digit(radix)?;
        value = value.and_then(|value| value.checked_mul(radix.into())?.checked_add(digit.into()));
    }
    digits.contains(|c| c != '_').then(|| match value {
        Some(value) => Scalar::Integer(if text.starts_with('-') { -value } else { value }),
        None => Scalar::Text(text),
    })
}

fn float(text: &str) -> Option<Scalar<'_>> {
    let value = match text.strip_prefix(['+', '-']).unwrap_or(text) {
        ".inf" | ".Inf" | ".INF" if text.starts_with('-') => f64::NEG_INFINITY,
        ".inf" | ".Inf" | ".INF" => f64::INFINITY,
        ".nan" | ".NaN" | ".NAN" => f64::NAN,
        digits if digits.starts_with(|c: char| c.is_ascii_digit() || c == '.') => {
            text.replace('_', "").parse().ok()?
        }
        _ => return None,
    };
    let is_whole = value.fract() == 0.0 && value.abs() < 1e30;
    Some(if is_whole {
        Scalar::Integer(value as i128)
    } else {
        Scalar::FloatBits(value.to_bits())
    })
}

/// Python skips what is not in the alphabet, and then wants whole groups of four.
fn is_base64(text: &str) -> bool {
    let symbols = text
        .bytes()
        .filter(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(byte));
    let padding = text.matches('=').count();
    text.is_ascii() && matches!((symbols.count() % 4, padding), (0, _) | (2, 2..) | (3, 1..))
}

/// Whether the calendar has this moment, or `None` if the text is not shaped like a timestamp.
fn timestamp_exists(text: &str) -> Option<bool> {
    let (year, rest) = number(text, 4, 4)?;
    let (month, rest) = number(rest.strip_prefix('-')?, 1, 2)?;
    let (day, rest) = number(rest.strip_prefix('-')?, 1, 2)?;
    let is_leap_year = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let days = match month {
        2 => 28 + u32::from(is_leap_year),
        4 | 6 | 9 | 11 => 30,
        1..=12 => 31,
        _ => 0,
    };
    let date_exists = year > 0 && (1..=days).contains(&day);
    if rest.is_empty() {
        return (text.len() == "2000-01-01".len()).then_some(date_exists);
    }
    let time = match rest.strip_prefix(['T', 't']) {
        Some(time) => time,
        None => rest.strip_prefix([' ', '\t'])?.trim_start(),
    };
    Some(time_exists(time)? && date_exists)
}

fn time_exists(text: &str) -> Option<bool> {
    let (hour, rest) = number(text, 1, 2)?;
    let (minute, rest) = number(rest.strip_prefix(':')?, 2, 2)?;
    let (second, rest) = number(rest.strip_prefix(':')?, 2, 2)?;
    let zone = rest.strip_prefix('.').map_or(rest, |rest| {
        rest.trim_start_matches(|c: char| c.is_ascii_digit())
    });
    let zone_hours = match zone.trim_start() {
        "" | "Z" => 0,
        zone => match number(zone.strip_prefix(['+', '-'])?, 1, 2)? {
            (hours, "") => hours,
            (hours, rest) => number(rest.strip_prefix(':')?, 2, 2)?
                .1
                .is_empty()
                .then_some(hours)?,
        },
    };
    Some(hour < 24 && minute < 60 && second < 60 && zone_hours < 24)
}

/// A leading number of so many digits, and the rest.
fn number(text: &str, shortest: usize, longest: usize) -> Option<(u32, &str)> {
    let length = text.bytes().take_while(u8::is_ascii_digit).count();
    let (digits, rest) = (shortest..=longest)
        .contains(&length)
        .then(|| text.split_at(length))?;
    Some((digits.parse().ok()?, rest))
}
